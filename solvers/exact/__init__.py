"""The rational simplex and column generation."""
