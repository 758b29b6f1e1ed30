"""Exact numbers, spans, formulas and their signs."""
