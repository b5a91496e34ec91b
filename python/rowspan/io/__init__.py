"""Sources of rows: files and block streams."""
