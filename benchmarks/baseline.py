"""The model that a careful analyst would write by hand: CVXPY and HiGHS, standardised moments, Parameters."""

import math

import cvxpy as cp
import numpy as np


def standardised(x, raw):
    """The rows and right-hand side in the variable (x - mean) / sd."""
    moments = [1, *map(float, raw)]
    mean, sd = moments[1], math.sqrt(moments[2] - moments[1] ** 2)
    central = [
        sum(math.comb(k, j) * moments[j] * (-mean) ** (k - j) for j in range(k + 1)) for k in range(len(moments))
    ]
    return np.vander((x - mean) / sd, len(moments), increasing=True).T, np.array(central) / sd ** np.arange(
        len(moments)
    )


class HandWritten:
    """With a mode, each column is the uniform law between the mode and a point. `x` replaces the even points."""

    def __init__(self, points, raw, mode=None, x=None):
        self.x, self.mode = np.linspace(0, 150, points) if x is None else x, mode
        rows, self.moments = standardised(self.x, raw)
        if mode is not None:
            rule = zip(*np.polynomial.legendre.leggauss(len(raw)))
            rows = sum(w / 2 * standardised(mode + (self.x - mode) * (1 + u) / 2, raw)[0] for u, w in rule)
        masses, self.payoff, self.rhs = cp.Variable(points, nonneg=True), cp.Parameter(points), cp.Parameter(len(rows))
        self.problem = cp.Problem(cp.Maximize(self.payoff @ masses), [rows @ masses == self.rhs])

    def bounds(self, payoff, sd_ratio=1.0):
        self.rhs.value = self.moments * sd_ratio ** np.arange(len(self.moments))
        result = []
        for sign in (-1, 1):
            self.payoff.value = sign * payoff
            result.append(sign * self.problem.solve(solver=cp.HIGHS))
        return result

    def stop_loss(self, t, sd_ratio=1.0):
        payoff = np.maximum(self.x - t, 0)
        if self.mode is not None:
            area = (payoff**2 - max(self.mode - t, 0) ** 2) / 2
            payoff = np.divide(area, self.x - self.mode, out=payoff, where=self.x != self.mode)
        return self.bounds(payoff, sd_ratio)

    def exceedance(self, t):
        return self.bounds(1.0 * (self.x > t + 1e-9))


class HandWrittenTVaR:
    """The one linear program for the upper end: the law in two parts, of which the tail has the greatest mean."""

    def __init__(self, points, raw):
        x = np.linspace(0, 150, points)
        rows, moments = standardised(x, raw)
        body, tail, self.share = cp.Variable(points, nonneg=True), cp.Variable(points, nonneg=True), cp.Parameter()
        self.problem = cp.Problem(cp.Maximize(x @ tail), [rows @ (body + tail) == moments, cp.sum(tail) == self.share])

    def upper(self, level):
        self.share.value = 1 - level
        return self.problem.solve(solver=cp.HIGHS) / (1 - level)
