"""How much stock to order, and how much of a loss to keep, if only a mean and an sd are known? Each is one TVaR."""

import math

import sharpbounds as sb
from sharpbounds import E, X


def threshold(risk: sb.Risk, level: float) -> float:
    """The t at which the worst case of t + E max(X - t, 0) / (1 - level) is least: midway between two atoms."""
    return float(risk.bounds(sb.TVaR(level)).maximizer.points.mean())


# Scarf's newsvendor pays 4 for each unit short and 1 for each unit over. That cost is the TVaR's loss, less X.
SHORT, OVER = 4, 1
demand = sb.Risk(sb.Interval(0, math.inf), sb.moments(mean=100, sd=30))
level = SHORT / (SHORT + OVER)
cost = demand.bounds(OVER * (sb.TVaR(level) - E(X))).upper
order = threshold(demand, level)
check = demand.bounds(SHORT * sb.stop_loss(order) + OVER * E(sb.maximum(order - X, 0))).upper
print(f"Order {order:.3f}. No order has a worst cost below {cost:.4f}, and this one has {check:.4f}.")

# An insurer holds the TVaR at 95% of what it keeps, and pays 1.5 times the mean of what it cedes.
# As long as this level is below 95%, the best retention is the threshold of the TVaR at it.
LOADING = 0.5
loss = sb.Risk(sb.Interval(0, 100), sb.moments(mean=20, sd=10))
level = LOADING / (1 + LOADING)
cost = loss.bounds(sb.TVaR(level)).upper
retention = threshold(loss, level)
check = loss.bounds(sb.TVaR(0.95, of=sb.minimum(X, retention)) + (1 + LOADING) * sb.stop_loss(retention)).upper
print(f"Retain {retention:.3f}. No retention has a worst cost below {cost:.4f}, and this one has {check:.4f}.")
