"""The guard of the closed forms that stay with their models."""

from sharpbounds.lp.formulas.conditions import require

__all__ = ["require"]
