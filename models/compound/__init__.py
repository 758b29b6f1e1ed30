"""Compound losses with a guaranteed bracket (Gerber)."""
