"""A hundred lognormal claims a year are expected. What does cover above 200 cost, for certain?"""

from scipy import stats

import sharpbounds as sb

count, claims, target = stats.poisson(100), stats.lognorm(1), sb.stop_loss(200)

for moments in (1, 2):
    lattice = sb.arithmetize.nearest_moments(claims, span=1, moments=moments, stop=1000)
    premium = sb.Compound(count, lattice).bounds(target).upper
    print(f"A span of 1 that keeps {moments} moments gives {premium:.6f}; its cut tail held {lattice.lost_mean:.1e}")

print("The true law:", sb.Compound(count, claims).bounds(target, tolerance=1e-5))

known = sb.Risk(sb.Lattice(0, 60, 0.5), sb.raw_moments([claims.moment(k) for k in (1, 2, 3)]))
print("Three moments alone:", sb.Compound(count, known).bounds(target))
