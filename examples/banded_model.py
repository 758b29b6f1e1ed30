"""Sums insured are whole thousands, known by band. What is their greatest second moment, and if few are alike?"""

import cvxpy as cp

import sharpbounds as sb

bands = sb.Bands(lower=[1, 10, 50], upper=[10, 50, 200], count=[60, 30, 10], mean=[4, 22, 90], step=1)
target = sb.E(sb.X**2)
bounds = bands.bounds(target, solver="cvxpy")

model = bands.to_cvxpy(target)
print(f"{model}\nis {model.solve(solver=cp.HIGHS):.2f}")

spread = cp.Problem(model.objective, [*model.constraints, model.masses <= 0.15])
print(f"With at most 15% of the policies on any one amount, it is {spread.solve(solver=cp.HIGHS):.2f}\n")

print(bounds.cross_check())
