"""Finds bounds by solving programs."""
