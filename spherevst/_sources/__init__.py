"""From counts to a list of sources."""
