"""A separate LP in floats on a fine grid. It shares no code with sharpbounds, and takes only its functions' values."""

import numpy as np
from scipy.optimize import linprog

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


class Grid:
    """Laws that mix atoms at the points; or with a mode, uniform laws from it to the points.

    Each fact is (f, low, high) for a vectorised f, which must be a polynomial between neighbouring points.
    """

    def __init__(self, points, facts, mode=None, on_lattice=False):
        self.x, self.mode, self.on_lattice = np.unique(points), mode, on_lattice
        one = np.ones(len(self.x))
        rows = [(self.column(f), low, high) for f, low, high in facts]
        self.equal = np.array([row - low for row, low, high in rows if low == high]).reshape(-1, len(one))
        limits = [(way, row, limit) for row, *ends in rows if ends[0] != ends[1] for way, limit in zip((-1, 1), ends)]
        below = [way * (row - limit) for way, row, limit in limits if np.isfinite(limit)]
        if on_lattice and mode is not None:
            below += [self.column(lambda x, y=mode + way: 1.0 * (x == y) - (x == mode)) for way in (-1, 1)]
        self.below = np.array(below).reshape(-1, len(one))
        self.sizes = np.abs(np.vstack([one, self.equal, self.below])).max(axis=0) ** 0.5

    def column(self, f):
        """The mean of f under each component."""
        x, values = self.x, f(self.x) + 0.0
        if self.mode is None:
            return values
        m = int(np.searchsorted(x, self.mode))
        if self.on_lattice:
            left, right = values[:m][::-1], values[m + 1 :]
            widths = np.ones(len(left)), np.ones(len(right))
        else:
            nodes = (x[:-1, None] + x[1:, None]) / 2 + np.diff(x)[:, None] / 2 * _NODES
            cells = (f(nodes) + 0.0) @ _WEIGHTS / 2 * np.diff(x)
            left, right, widths = cells[:m][::-1], cells[m:], (np.diff(x)[:m][::-1], np.diff(x)[m:])
        means = [np.cumsum(side) / np.cumsum(width) for side, width in zip((left, right), widths)]
        return np.concatenate([means[0][::-1], values[m : m + 1], means[1]])

    def extreme(self, f, way, given=np.ones_like):
        """The least (-1) or greatest (+1) E f / E given, by Charnes and Cooper's change of variable. None if unsure."""
        result = linprog(
            -way * self.column(f) / self.sizes,
            A_ub=self.below / self.sizes,
            b_ub=np.zeros(len(self.below)),
            A_eq=np.vstack([self.column(given), self.equal]) / self.sizes,
            b_eq=np.eye(len(self.equal) + 1)[0],
        )
        return -way * result.fun if result.status == 0 else None
