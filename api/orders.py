"""Test whether one known law precedes another, and measure how far apart they are.

>>> sb.orders.increasing_convex([1, 1], [0, 2])
True
"""

from sharpbounds.models.orders import gerber, gerber_distance, increasing_convex, s_convex

__all__ = ["gerber", "gerber_distance", "increasing_convex", "s_convex"]
