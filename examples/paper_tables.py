"""The figures that the papers print, beside ours. docs/sources.md explains those that differ."""

import math

import pandas as pd
from scipy import stats

import sharpbounds as sb


def show(title, rows):
    print(f"\n{title}\n{pd.DataFrame(rows, columns=['', 'printed', 'ours']).to_string(index=False)}")


offspring = [0.4982, 0.2103, 0.1270, 0.0730, 0.0418, 0.0241, 0.0132, 0.0069, 0.0035, 0.0015, 0.0005]
rows = []
for s, printed in {3: (0.8414716, 0.8868653), 4: (0.8791374, 0.8807095), 5: (0.8796994, 0.8797986)}.items():
    ours = sb.extinction_bounds(sb.Risk(sb.Lattice(0, 10), sb.moments_of(range(11), s - 1, offspring)))
    rows += [(f"s = {s}, {side}", str(a), f"{b:.7f}") for side, a, b in zip(("lower", "upper"), printed, ours)]
show("Tian & Jiao, Table 1: extinction", rows)

claims = sb.Discrete(range(1, 12), offspring)
printed = {0: 0.7633, 1: 0.6842, 5: 0.4338, 10: 0.2425, 50: 0.0023}
show(
    "Tian & Jiao, Table 2: ruin",
    [(f"surplus {u}", p, round(sb.ruin_probabilities(claims, 0.4, u), 4)) for u, p in printed.items()],
)

severity = sb.Discrete(
    [0, 7, 12, 17, 21, 23, 28, 39, 46, 53, 67], [0.05, 0.1, 0.15, 0.05, 0.05, 0.05, 0.1, 0.1, 0.1, 0.15, 0.1]
)
printed = {1: False, 5: False, 16.7499: False, 16.75: True, 19.7532: True, 19.7533: False}
rows = [
    (f"span {span}", p, sb.arithmetize.admissibility(severity, span, moments=2).admissible)
    for span, p in printed.items()
]
show("Courtois & Denuit, Table 10: admissible with two moments", rows)

threshold = next(a / 10_000 for a in range(7960, 8000) if sb.orders.gerber([2], stats.expon(), (a + 1) / 10_000))
show("Gerber, section 5: where an atom at 2 starts to precede the exponential law", [("a", 0.7968, threshold)])

weibull = stats.weibull_min(1.5, scale=1 / math.gamma(5 / 3))
rows = []
for m, (count, distance) in {3: (298, 0.0042), 4: (577, 0.0020), 5: (1010, 0.0007)}.items():
    fits = sb.erlang_fits([weibull.moment(k) for k in range(1, m + 1)], 20)
    rows += [(f"m = {m}, fits", str(count), str(len(fits)))]
    rows += [(f"m = {m}, distance", f"{distance:.4f}", f"{fits.best(weibull).ks_distance(weibull):.4f}")]
show("Cossette et al., Example 1: Weibull", rows)

portfolio = sb.Risk(
    sb.Erlangs(1, 20, min_order=0), sb.raw_moments([1.2, 4.15159327, 20.98678286]), sb.P(sb.X == 0) == 0.3332982021
)
target, sides = sb.TVaR(0.99), ("lower", "upper")
theirs = [law.evaluate(target) for law in sb.stop_loss_extrema(portfolio)]
rows = [(side, p, round(ours, 6)) for side, p, ours in zip(sides, (7.911982, 9.675684), theirs)]
rows += [(f"sharp {side}", "", round(ours, 6)) for side, ours in zip(sides, portfolio.bounds(target))]
show("Cossette et al., portfolio: TVaR(0.99) from three moments", rows)

printed = {0.5: 33.97, 0.1: 3.70, 0.05: 2.48, 0.01: 1.49, 0.005: 1.33}
show(
    "Reitano, Table 1: band ratio",
    [(f"tolerance {e}", r, round(sb.design_bands(1, 1e4, e).ratio, 2)) for e, r in printed.items()],
)
