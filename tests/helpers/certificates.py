"""Seeded certificates of cheap, varied problems, and copies of them with one thing changed."""

import json
import math
import random
import re
from fractions import Fraction
from functools import reduce
from operator import getitem

import sharpbounds as sb
from sharpbounds import E, P, X
from sharpbounds.lp.language.gini import gini

TOKEN = re.compile(r"[0-9]+(?:\.[0-9]+)?|[A-Za-z_]+|[<>=!]=|[<>&|]")
CLOSED = ["both", "left", "right", "neither"]
ONCE_FOR_A_KEY = [10**20 + 1, -(10**400), "-1e400", "1e999999999", "1/0", math.nan, True, None]
KIN = [
    CLOSED,
    ["E", "P"],
    ["VaR", "TVaR", "stop_loss", "exceedance"],
    ["maximum", "minimum"],
    ["mean", "sd", "variance", "skewness", "kurtosis"],
    ["Points", "Lattice", "Interval", "Banded"],
    ["<", "<=", "==", "!=", ">=", ">"],
    ["&", "|"],
]


def _support(rng, atoms):
    """A support that holds the atoms, and whether it is small enough to tabulate."""
    low, high = min(atoms) - rng.randint(0, 2), max(atoms) + rng.randint(0, 4)
    small = [sb.Points([*atoms, low, high, Fraction(7, 3)]), sb.Lattice(low, high), sb.Lattice(low, high, 0.5)]
    large = [sb.Lattice(low, 10**12), sb.Lattice(low, math.inf), sb.Lattice(-math.inf, math.inf)]
    large += [sb.Interval(low, high)] * 3 + [sb.Interval(low, math.inf), sb.Interval(-math.inf, high)]
    return (rng.choice(small), True) if rng.random() < 0.4 else (rng.choice(large), False)


def _bands(rng, law):
    lower, upper, means = [], [], []
    for x, after in zip(law, [*list(law)[1:], None]):
        lower.append(rng.choice([upper[-1], x]) if upper else x - 1)
        upper.append(rng.choice([x + 3, math.inf]) if after is None else rng.choice([Fraction(x + after, 2), after]))
        means.append(rng.choice([None, x, (x - 1, x + Fraction(1, 4))]))
    counts = list(law.values())
    if rng.random() < 0.3:
        lower, upper, counts, means = [lower[0] - 2, *lower], [lower[0], *upper], [0, *counts], [None, *means]
    closed = rng.choice(["both", "left", "right", [rng.choice(CLOSED) for _ in counts]])
    return sb.Bands(lower, upper, counts, mean=means, step=rng.choice([None, None, 1, 0.5]), closed=closed)


def _event(rng):
    a, b = sorted(rng.sample(range(-1, 11), 2))
    simple = [X > a, X >= b, X <= b, X < Fraction(2 * b + 1, 2), X == a, X != b]
    return rng.choice([*simple, (X > a) & (X <= b), (X < a) | (X >= b), ~(X > b), (X - a) * (X - b) <= 0])


def _function(rng, small):
    a = rng.randint(0, 8)
    if small and rng.random() < 0.25:
        return sb.function(lambda x: x * x // 3 % (a + 2))
    branched = [abs(X - a), sb.minimum(X, a), sb.maximum(X - a, 0) ** 2, sb.maximum(X**2, a * X, 0), X * _event(rng)]
    return rng.choice([X, X**2, (X - a) ** 3 / 7, -X + 1, *branched])


def _moments(rng, law):
    total = sum(law.values())
    raw = [Fraction(sum(n * x**k for x, n in law.items()), total) for k in range(1, 6)]
    mean = raw[0]
    var, third, fourth = (sum(n * (x - mean) ** k for x, n in law.items()) / total for k in (2, 3, 4))
    choices = [
        sb.moments(mean=mean),
        sb.moments(mean=(mean - 1, mean + 1)),
        sb.moments(mean=mean, variance=var),
        sb.moments(mean=mean, sd=(0, math.isqrt(int(var)) + 1)),
        sb.moments(mean=(mean - Fraction(1, 8), mean), variance=(var / 2, var + 1)),
        sb.moments(mean=(mean - 2, mean + 1), variance=var),
        sb.raw_moments(raw[: rng.randint(1, 3)]),
        sb.raw_moments([None, (raw[1] - 1, raw[1])]),
        sb.raw_moments([float(moment) for moment in raw]),  # these two may need a widening
        sb.moments(mean=float(mean), variance=float(var)),
    ]
    if var:
        skewness = round(third / var**1.5, 2)
        choices.append(sb.moments(mean=mean, variance=var, skewness=rng.choice([skewness, (skewness - 1, math.inf)])))
        choices.append(sb.moments(mean=mean, variance=var, kurtosis=(1, fourth / var**2)))
    return rng.choice(choices)


def _quantile(rng, law):
    level, total = rng.choice([0.5, 0.75]), sum(law.values())
    x = min(x for x in law if sum(n for y, n in law.items() if y <= x) >= level * total)
    return rng.choice([sb.VaR(level) == x, sb.VaR(level) <= x, sb.VaR(level) >= x, sb.VaR(level).between(x - 1, x)])


def _statement(rng, law, small):
    if rng.random() < 0.2:
        return _quantile(rng, law)
    f, given = rng.choice([_function(rng, small), _event(rng)]), _event(rng)
    conditional = rng.random() < 0.25 and any(given(x) for x in law)
    weights = {x: n for x, n in law.items() if not conditional or given(x)}
    value = sum(n * Fraction(float(f(x))).limit_denominator(100) for x, n in weights.items()) / sum(weights.values())
    target, slack = E(f, given=given) if conditional else E(f), Fraction(1, 10)
    return rng.choice([target == value, target <= value + slack, target >= value, target.between(value - slack, value)])


def _target(rng, small):
    f, a, level = _function(rng, small), rng.randint(0, 8), rng.choice([0.5, 0.75, 0.9])
    means = [E(f), P(_event(rng)), sb.stop_loss(a), sb.layer(a, 2), sb.exceedance(a), 2 * E(f) - sb.stop_loss(a) + 1]
    conditional = [E(f, given=_event(rng)), P(_event(rng), given=_event(rng))]
    plain = rng.choice([*means, *conditional, sb.VaR(level), sb.TVaR(level), sb.variance()])
    if rng.random() < 0.5:
        return plain
    of = rng.choice([X, abs(X - a), sb.minimum(X, a), -X + 1, f if small else X])  # with rational breakpoints
    measure, over = (
        rng.choice([sb.VaR, sb.TVaR])(level, of=of),
        rng.choice([E(abs(X) + 1), sb.exceedance(a), E(-(X**2))]),
    )
    sums = [measure, sb.variance(of=of), measure + rng.choice(means), 3 - 2 * measure - E(X), 1 - plain / 2]
    return rng.choice([*sums, rng.choice(means) / over, measure / E(abs(X) + 1), gini()])


def generated(seed):
    """A proof about facts that a small hidden law fits. A problem that has no proof is drawn again."""
    rng = random.Random(seed)
    while True:
        law = {x: rng.randint(1, 4) for x in sorted(rng.sample(range(-2, 10), rng.randint(1, 4)))}
        try:
            if rng.random() < 0.2:
                risk, small = _bands(rng, law), False
            else:
                support, small = _support(rng, list(law))
                risk = sb.Risk(support, _moments(rng, law))
            risk = risk.given(*(_statement(rng, law, small) for _ in range(rng.choice([0, 0, 1, 2]))))
            target = _target(rng, small)
            # A search over the mean round another search can take minutes.
            slow = r"VaR.*[-+/]|[-+].*(VaR|variance)|of=" + ("" if small else "|TVaR|given|/")
            if not re.search(rf"mean=\(.*variance.*; .*({slow})", f"{risk.facts}; {target!r}"):
                return json.loads(risk.bounds(target).certificate().to_json())["proofs"][0]
        except sb.SharpBoundsError:
            continue


def _leaves(node, path=()):
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield from _leaves(node[key], (*path, key))
    elif node is not None:
        yield path


def _changed(rng, value):
    if not isinstance(value, str):
        nudged = value + 2 if isinstance(value, int) else math.nextafter(value, rng.choice([-math.inf, math.inf]))
        return rng.choice([value + 1, value - 1, nudged])
    if re.fullmatch(r"[-0-9./e]+", value):
        old = Fraction(value)
        return str(
            rng.choice([old + 1, old - 1, -old or 1, old / 2 or -1, old + Fraction(rng.choice([-1, 1]), 10**40)])
        )
    token = rng.choice(list(TOKEN.finditer(value)))
    if token[0][0].isdigit():
        new = str(rng.choice([int(float(token[0])) + 1, float(token[0]) / 2 or 2]))
    else:
        new = rng.choice([word for kin in KIN if token[0] in kin for word in kin if word != token[0]] or ["3", "Y"])
    return value[: token.start()] + new + value[token.end() :]


def altered(proof, seed):
    """A copy with one number, name or index changed. Each part of the proof is as likely as another to be hit."""
    rng, parts = random.Random(seed), {}
    for path in _leaves(proof):
        parts.setdefault(tuple(key for key in path if isinstance(key, str)), []).append(path)
    path = rng.choice(rng.choice(list(parts.values())))
    return replaced(proof, [path], _changed(rng, _at(proof, path)))


def _at(proof, path):
    return reduce(getitem, path, proof)


def replaced(proof, paths, value):
    result = json.loads(json.dumps(proof))
    for *parents, key in paths:
        _at(result, parents)[key] = value
    return result


def numbers_in(proof):
    """The path and the exact value of each finite number, whether it is written as text or not."""
    written = ((path, str(_at(proof, path))) for path in _leaves(proof))
    return [(path, Fraction(words)) for path, words in written if re.fullmatch(r"-?[0-9][-+0-9./e]*", words)]


def retyped(proof, parts):
    """Copies in which one number of those parts has another type or size. Equal numbers of a key also change as one."""
    alike, keys = {}, set()
    for path, number in numbers_in(proof):
        if path[0] in parts:
            alike.setdefault((number, tuple(key for key in path if isinstance(key, str))), []).append(path)
    for (number, key), paths in alike.items():
        below = math.ceil(number) - 1  # from 2**53 up, this is the same float
        for some in [[path] for path in paths] + [paths] * (len(paths) > 1):
            values = [below, float(number), str(number), 1e20, "1e20", *([] if key in keys else ONCE_FOR_A_KEY)]
            keys.add(key)
            fresh = {repr(value): value for value in values if repr(value) != repr(_at(proof, some[0]))}
            yield from ((some[0], value, replaced(proof, some, value)) for value in fresh.values())
