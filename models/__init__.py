"""Actuarial models that stand on the linear program, each with its closed forms beside it."""
