"""No law on a coarse lattice has a severity's local moments. How near can one come, and with a limit on P(X = 0)?"""

import cvxpy as cp

import sharpbounds as sb

severity = sb.Discrete(
    [0, 7, 12, 17, 21, 23, 28, 39, 46, 53, 67], [0.05, 0.1, 0.15, 0.05, 0.05, 0.05, 0.1, 0.1, 0.1, 0.15, 0.1]
)
law = sb.arithmetize.nearest_moments(severity, span=10, moments=3, solver="cvxpy")
print(f"The errors are {', '.join(f'{error:.4f}' for error in law.deviations)}, with P(X = 0) = {law.masses[0]:.4f}")

print("With P(X = 0) at most 0.05:")
for goal in law.to_cvxpy()[:3]:
    limited = cp.Problem(goal.objective, [*goal.constraints, goal.masses[0] <= 0.05])
    goal.optimum.value = limited.solve(solver=cp.HIGHS)  # the later goals keep this one at its optimum
    print(f"  {goal.title} is {limited.value:.4f}")

print(f"\n{law.cross_check()}")
