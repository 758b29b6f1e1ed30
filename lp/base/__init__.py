"""Numbers, errors, limits, files and display."""
