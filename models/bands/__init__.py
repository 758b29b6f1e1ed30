"""Grouped tables: a count, and perhaps a total, for each band (Reitano and his discussants)."""
