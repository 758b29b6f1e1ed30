"""Some hundreds of problems, whose answers are recorded at each release so that a later one can be held to them.

python recorded.py > answers.jsonl      records the answers of the installed release
python recorded.py OLD.jsonl NEW.jsonl  lists what got worse or reads differently, and compares the times
"""

import json
import math
import sys
import time
from fractions import Fraction

import numpy as np
from scipy import stats

import sharpbounds as sb
from sharpbounds import E, P, X

ROUNDING = 1e-9  # relative: a range that is wider by less is the same range
# Such a range was that for unknown dependence. The narrower one that uses independence is found in floats.
IGNORED = "independence was not used"
CLAIMS = np.random.default_rng(1).lognormal(1.2, 0.7, 60).round(1)
TWO = sb.moments(mean=4, sd=3)
SHORT, LONG = sb.Risk(sb.Lattice(0, 12), TWO), sb.Risk(sb.Interval(0, 40), TWO)
BANDS = sb.Bands([0, 3, 8], [3, 8, 30], [50, 40, 10], mean=[1.5, 5, 13])
RISKS = {
    "lattice": SHORT,
    "interval": LONG,
    "half-line": sb.Risk((0, math.inf), TWO),
    "line": sb.Risk((-math.inf, math.inf), TWO),
    "endless lattice": sb.Risk(sb.Lattice(0, math.inf), E(X) == 4),
    "points": sb.Risk(sb.Points([0, 1, 2, 5, 10, 50]), TWO),
    "four moments": sb.Risk(sb.Lattice(0, 60, 0.5), sb.moments_of(CLAIMS, 4)),
    "range of sds": sb.Risk((0, 40), sb.moments(mean=4, sd=(2, 3))),
    "range of means": sb.Risk(sb.Lattice(0, 12), sb.moments(mean=(3.5, 4), sd=3)),
    "unimodal": LONG.given(sb.unimodal(2)),
    "symmetric": sb.Risk(sb.Lattice(0, 12), sb.symmetric(5), E(X**2) <= 34),
    "quantiles": sb.Risk((0, 100), E(X) == 4, sb.VaR(0.5) == 3, sb.VaR(0.9) == 9),
    "probabilities": LONG.given(P(X > 10) <= 0.04, sb.stop_loss(5) == 0.8),
    "decreasing": sb.Risk((0, 100), E(X) == 4, sb.decreasing(5)),
    "Pareto tail": sb.Risk((0, math.inf), E(X) == 4, P(X > 6) == 0.2, sb.pareto_tail(6, (2.5, math.inf))),
    "sample": sb.Risk((0, 50), sb.sampled(CLAIMS)),
    "ball": sb.Risk(sb.Lattice(0, 20), sb.wasserstein_ball([1, 2, 2, 5, 9], 0.5)),
    "convex": sb.Risk(sb.Lattice(0, 12), sb.convex(lambda points, masses: [masses <= 0.2])),
    "bands": BANDS,
    "counted bands": sb.Bands([0, 3, 8], [3, 8, 30], [50, 40, 10], confidence=0.9),
}
SUMS = {
    "sum on a lattice": sb.Sum([SHORT, SHORT, [0, 1, 1, 6]]),
    "sum with a variance": sb.Sum([SHORT, SHORT], sb.moments(mean=8, variance=(0, 18))),
    "sum on intervals": sb.Sum([LONG, RISKS["half-line"]]),
    "sum with bands": sb.Sum([BANDS, [0, 2.5, 7.25]]),
    "sum of known risks": sb.Sum([stats.lognorm(0.8, scale=3), stats.gamma(2, scale=2), stats.poisson(1)]),
    "independent on a lattice": sb.Sum([SHORT, SHORT], independent=True),
    "independent on an interval": sb.Sum([LONG, stats.gamma(2, scale=2)], independent=True),
    "independent known risks": sb.Sum([stats.lognorm(0.8, scale=3), [0, 1, 1, 6]], independent=True),
}
COMPOUNDS = {
    "compound lognormal": sb.Compound(stats.poisson(3), stats.lognorm(0.8, scale=2)),
    "compound sample": sb.Compound(stats.nbinom(4, 0.6), CLAIMS),
    "compound layer": sb.Compound(stats.poisson(6), stats.lomax(2.5, scale=5), each=sb.layer(2, 6)),
    "compound on a lattice": sb.Compound(stats.poisson(2), SHORT),
    "compound on an interval": sb.Compound(stats.binom(4, 0.5), LONG, each=sb.minimum(X, 8)),
    "compound bands": sb.Compound(stats.poisson(2), BANDS),
}
OF_ANY = [sb.stop_loss(7), sb.stop_loss(13.5), sb.layer(6, 5), sb.exceedance(9), sb.VaR(0.9), sb.TVaR(0.95)]
OF_SUMS = [E(X), P(X >= 9), P((X > 4) & (X <= 11)), E(sb.minimum(X, 9)), E(abs(X - 8)), 2 * sb.stop_loss(7) + 1]
OF_RISKS = [
    *(sb.variance(), E(X - 6, given=X > 6), sb.layer(6, 5) / E(1 + (X > 2)), sb.TVaR(0.9) - E(X)),
    *(sb.VaR(Fraction(3, 4), of=sb.minimum(X, 5)), 1 - 2 * sb.VaR(0.5)),
]


def problems():
    """By name, a call that gives a Bounds or a DataFrame."""
    groups = (
        (RISKS, OF_ANY + OF_SUMS + OF_RISKS),
        (SUMS, OF_ANY + OF_SUMS),
        (COMPOUNDS, [*OF_ANY, sb.exponential_premium(0.05, 7)]),
    )
    found = {}
    for models, targets in groups:
        for name, model in models.items():
            for target in targets:
                found[f"{name}: {target!r}"] = lambda model=model, target=target: model.bounds(target)
            found[f"{name}: curve"] = lambda model=model: model.curve(sb.stop_loss, [4, 8, 16])
            found[f"{name}: table"] = lambda model=model: model.table(["5 xs 5", "VaR(0.8)"])
    return found


def answer(call):
    start = time.process_time()
    try:
        result = call()
    except sb.SharpBoundsError as error:
        return {"error": str(error)}
    seconds = round(time.process_time() - start, 4)
    if isinstance(result, sb.Bounds):
        flags, notes = (bool(result.proved), bool(result.sharp)), result.notes
    else:
        flags, notes = (bool(np.all(result.get(name, True))) for name in ("proved", "sharp")), result.attrs["notes"]
    ends = {name: np.ravel(getattr(result, name)).tolist() for name in ("lower", "upper")}
    return ends | dict(zip(("proved", "sharp"), flags), notes=list(notes), printed=repr(result), seconds=seconds)


def losses(old, new):
    """How the new answer is worse than the old."""
    if "error" in old or "error" in new:
        return [new["error"]] if "error" not in old else []
    size = max((abs(x) for x in old["lower"] + old["upper"] if math.isfinite(x)), default=0.0)
    found = [f"no longer {flag}" for flag in ("proved", "sharp") if old[flag] and not new[flag]]
    if any(IGNORED in note for note in old["notes"]) and not any(IGNORED in note for note in new["notes"]):
        found = [loss for loss in found if loss != "no longer proved"]
    for name, way in (("lower", -1), ("upper", 1)):
        pairs = zip(old[name], new[name], strict=True)
        found += [f"{name} went from {a} to {b}" for a, b in pairs if way * b > way * a + ROUNDING * size]
    return found


def read(path):
    with open(path, encoding="utf-8") as lines:
        return dict(map(json.loads, lines))


def compare(old, new):
    for name in old:
        for loss in losses(old[name], new[name]):
            print(f"WORSE {name}: {loss}")
        before, after = (each[name].get("printed", each[name].get("error")) for each in (old, new))
        if before != after:
            print(f"reads differently, {name}:\n{before}\n{after}\n")
    both = [name for name in old if "seconds" in old[name] and "seconds" in new[name]]
    ratios = [new[name]["seconds"] / old[name]["seconds"] for name in both]
    totals = [sum(each[name]["seconds"] for name in both) for each in (old, new)]
    print(
        f"{len(old)} problems; median ratio of times {np.median(ratios):.2f}; {totals[0]:.1f} s, then {totals[1]:.1f} s"
    )


if __name__ == "__main__":
    if sys.argv[1:]:
        compare(*map(read, sys.argv[1:]))
    else:
        for name, call in problems().items():
            print(json.dumps([name, answer(call)]), flush=True)
