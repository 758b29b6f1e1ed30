"""Three moments of a claim count are known. How large can the fourth be, and what if ten claims are rare?"""

import cvxpy as cp

import sharpbounds as sb

count = sb.Risk(sb.Lattice(0, 10), sb.raw_moments([1.145, 3.8554, 17.4884]))
extrema = sb.s_convex_extrema(count, solver="cvxpy")

least, greatest = extrema.to_cvxpy()
print(f"{greatest}\nis {greatest.solve(solver=cp.HIGHS):.4f}")

rare = cp.Problem(greatest.objective, [*greatest.constraints, greatest.masses[10] <= 0.001])
print(f"With P(X = 10) at most 0.001, it is {rare.solve(solver=cp.HIGHS):.4f}\n")

print(extrema.cross_check())
