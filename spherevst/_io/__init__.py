"""Reading and writing: one file per family of formats."""
