"""Closed forms that bound a target, and where each applies. They solve no program, and so can check one."""
