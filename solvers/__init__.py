"""Programs in, solutions out. Nothing here knows of insurance."""
