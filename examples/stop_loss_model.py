"""What is the greatest stop-loss premium for a mean and a variance, and what if no amount is very likely?"""

import cvxpy as cp

import sharpbounds as sb

risk = sb.Risk(sb.Lattice(0, 20), sb.moments(mean=5, sd=3))
extrema = sb.stop_loss_extrema(risk, solver="cvxpy")

least, greatest = extrema.to_cvxpy(retentions=[8])
print(f"{greatest}\nis {greatest.solve(solver=cp.HIGHS):.4f}")

spread = cp.Problem(greatest.objective, [*greatest.constraints, greatest.masses <= 0.2])
print(f"With no mass above 0.2, it is {spread.solve(solver=cp.HIGHS):.4f}\n")

print(extrema.cross_check())
