"""Pictures of results and source lists."""
