"""A support and facts in, a program out."""
