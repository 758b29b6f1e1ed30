"""Extremal laws in the s-convex and stop-loss orders, and what they bound (Tian & Jiao; Courtois & Denuit)."""
