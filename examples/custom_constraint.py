"""What is the worst premium among the laws that lie close to a fitted one?"""

import cvxpy as cp
import numpy as np
from scipy import stats

import sharpbounds as sb

fitted = sb.arithmetize.round_nearest(stats.gamma(2, scale=10), span=2, stop=120)


def kullback_leibler(points, masses):
    return [cp.sum(cp.rel_entr(masses, fitted.masses)) <= 0.02]


def wasserstein(points, masses):
    return [np.diff(points) @ cp.abs(cp.cumsum(masses - fitted.masses)[:-1]) <= 1]


target = sb.stop_loss(40)
print(f"The fitted law says {fitted.evaluate(target):.4f}")
risk = sb.Risk(sb.Points(fitted.points), sb.E(sb.X) == fitted.moment(1))
for ball in (kullback_leibler, wasserstein):
    print(f"{ball.__name__}: {risk.given(sb.convex(ball)).bounds(target)}")

# The model itself can be taken and extended too.
model = risk.to_cvxpy(target)
capped = cp.Problem(model.objective, [*model.constraints, model.masses <= 2 * fitted.masses])
print(f"With no point more than twice as likely as fitted, at most {capped.solve(solver=cp.HIGHS):.4f}")
