"""Putting a law on a lattice (Courtois & Denuit; Vilar; Gerber)."""
