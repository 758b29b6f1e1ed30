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
    def __init__(self, points, raw):
        self.x = np.linspace(0, 150, points)
        rows, self.moments = standardised(self.x, raw)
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
        return self.bounds(np.maximum(self.x - t, 0), sd_ratio)

    def exceedance(self, t):
        return self.bounds(1.0 * (self.x > t + 1e-9))
