"""Three lines are each known only in part. What capital can their total need, and what would more knowledge save?"""

from scipy import stats

import sharpbounds as sb

lines = {
    "fire": sb.Risk(sb.Lattice(0, 40), sb.moments(mean=6, sd=4)),
    "flood": sb.Risk(sb.Lattice(0, 60), sb.moments(mean=3, sd=6), sb.P(sb.X > 30) <= 0.005),
    "theft": stats.binom(10, 0.2),
}
target = sb.TVaR(0.99)

worst = sb.Sum(lines).bounds(target)
print("Any dependence:", worst)
print("Its three largest floods come with\n", worst.maximizer.joint().sort_values("flood").tail(3))
print("With an sd of the total of at most 8:", sb.Sum(lines, sb.moments(mean=11, sd=(0, 8))).bounds(target))
print("Independent:", sb.Sum(lines, independent=True).bounds(target))
