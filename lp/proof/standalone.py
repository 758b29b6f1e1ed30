"""A second checker of sharpbounds certificates, on the standard library alone: python standalone.py proof.json

It exits with 0 if it vouches for every proof, 1 if one fails, 2 if the file is malformed, and 3 if one is beyond it.
It shares no code with the rest of the package, on purpose, so that one fault cannot fool both checkers.

Each fact gives rows E g(X) = b or >= b. If multipliers y, not negative on inequalities, leave c - sum(y g) >= 0 on the
whole support, then every law that fits has E c(X) >= sum(y b). A bound on a target follows from a few such claims.
"""

import ast
import json
import math
import re
import sys
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from functools import cache, partial, reduce
from itertools import accumulate, groupby, pairwise, zip_longest
from operator import add, eq, ge, gt, le, lt, mul, ne, sub, truediv
from pathlib import Path
from typing import Any, NamedTuple, Self

End = Any  # a Fraction, or an infinite float
Range = tuple[End, End]
Poly = tuple[Fraction, ...]  # from the constant term up, with no zero at the top
Cut = tuple[End, int]  # (x, 0) lies just before x, and (x, 1) just after it
INF, ZERO, ONE = math.inf, Fraction(0), Fraction(1)
NEAR_MISS = Fraction(1, 10**30)  # a law with rounded atoms may miss a row by this share of its size
STRICT = Fraction(1, 10**300)  # a law that clears a strict limit by less is not vouched for
MAX_DEGREE, MAX_BITS = 200, 10**6  # of a product, so that a short text cannot ask for endless work
MAX_SPLIT = 2**4096  # of either part of a fraction at which a stretch is bisected, for the same reason
FAILED, BEYOND, MALFORMED = "failed", "beyond", "malformed"
WORDS = {FAILED: "fails", BEYOND: "is beyond this checker", MALFORMED: "is malformed"}


class Refusal(Exception):
    """Holds a verdict and its reason."""


def require(condition: object, reason: str, verdict: str = FAILED) -> None:
    if not condition:
        raise Refusal(verdict, reason)


def number(text: str) -> End:
    found = isinstance(text, str) and re.fullmatch(r"-?[0-9]+(/0*[1-9][0-9]*|(\.[0-9]+)?(e[-+]?[0-9]{1,4})?)", text)
    require(found, f"{text!a:.60} is not a number in the form that its place takes", MALFORMED)
    return reduce(truediv, (Fraction(Decimal(part)) for part in text.split("/")))  # int would limit the digits


def numbers(texts: Any, infinite: bool = False) -> list[End]:
    require(isinstance(texts, list), "a list of numbers is needed", MALFORMED)
    return [float(text) if infinite and text in ("inf", "-inf") else number(text) for text in texts]


def rounded(text: str) -> float:
    """A stated bound, as JSON writes it. It must lose no digit on becoming a float."""
    require(number(text.lower()) == Fraction(repr(float(text))), f"the number {text:.60} is no float")
    return float(text)


def keyed_once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    require(len(dict(pairs)) == len(pairs), "an object repeats a key", MALFORMED)
    return dict(pairs)


def as_range(value: Any) -> Range:
    low, high = value if isinstance(value, list) else (value, value)
    require(low <= high and low < INF and high > -INF, "a range is empty", MALFORMED)
    return low, high


def show(x: End) -> str:
    return str(x) if abs(x) == INF else f"{Decimal(x.numerator)}/{Decimal(x.denominator)}".removesuffix("/1")


def plus(p: Poly, q: Poly, weight: Fraction = ONE) -> Poly:
    terms = [a + weight * b for a, b in zip_longest(p, q, fillvalue=ZERO)]
    return tuple(terms[: max((k + 1 for k, c in enumerate(terms) if c), default=0)])


def times(p: Poly, q: Poly) -> Poly:
    bits = max((c.numerator.bit_length() + c.denominator.bit_length() for c in p + q), default=0)
    require(len(p) + len(q) - 2 <= MAX_DEGREE and bits <= MAX_BITS, "so large a product", BEYOND)
    return reduce(lambda result, c: plus((ZERO, *result), p, c), reversed(q), Poly())


def divide(p: Poly, q: Poly, quotient: Poly = ()) -> tuple[Poly, Poly]:
    while len(p) >= len(q):
        shift, factor = (ZERO,) * (len(p) - len(q)), p[-1] / q[-1]
        quotient, p = plus(quotient, (*shift, factor)), plus(p, shift + q, -factor)
    return quotient, p


def evaluate(p: Poly, x: End) -> End:
    """At an infinite x it is a number with the sign that p has far out."""
    if p and abs(x) == INF:
        return p[-1] * (1 if x > 0 else -1) ** (len(p) - 1)
    return reduce(lambda result, c: result * x + c, reversed(p[:-1]), p[-1]) if p else ZERO


def root_counter(p: Poly) -> Callable[[End, End], int]:
    """Counts the distinct roots strictly between two numbers, by Sturm's theorem."""
    if len(p) <= 2:
        return lambda a, b: int(evaluate(p, a) * evaluate(p, b) < 0)
    chain = [p, tuple(k * c for k, c in enumerate(p))[1:]]
    while remainder := divide(chain[-2], chain[-1])[1]:
        chain.append(plus((), remainder, -1 / abs(remainder[-1])))
    chain = [divide(q, chain[-1])[0] for q in chain]  # with no common factor, it holds at a multiple root too
    changes = cache(lambda x: sum(u * v < 0 for u, v in pairwise(filter(None, (evaluate(q, x) for q in chain)))))
    return lambda a, b: changes(a) - changes(b) - int(evaluate(p, b) == 0)


class Grid(NamedTuple):
    """The values from low to high: those listed, or those whole steps from the origin, or else all."""

    low: End
    high: End
    step: Fraction | None = None
    origin: Fraction = ZERO
    listed: list[Fraction] | None = None

    def holds(self, x: End) -> bool:
        inside = abs(x) != INF and self.low <= x <= self.high and not (self.step and (x - self.origin) % self.step)
        return bool(inside and (not self.listed or self.listed[bisect_left(self.listed, x)] == x))

    def between(self, a: End, b: End) -> Any:
        """A central value strictly between a and b, or None. Towards an infinite end it doubles."""
        reach = 2 * (1 + size(a, b) + (self.step or 0))
        a, b = (min(max(end, -reach), reach) for end in (a, b))
        if self.listed:
            first, last = bisect_right(self.listed, a), bisect_left(self.listed, b) - 1
            return self.listed[(first + last) // 2] if first <= last else None
        if self.step:
            first, last = math.floor((a - self.origin) / self.step) + 1, math.ceil((b - self.origin) / self.step) - 1
            return self.origin + (first + last) // 2 * self.step if first <= last else None
        return (a + b) / 2 if a < b else None

    def signs(self, p: Poly, start: Cut, stop: Cut, exact: bool = True) -> Iterator[tuple[Cut, Cut, End]]:
        """Splits a stretch by bisection into parts on which p has one sign, and gives each with a value of p.

        If it need not be exact, a part may hold a lone root between positive values, where p only touches zero.
        """
        for x in {start[0], stop[0]}:
            if start <= (x, 0) < stop and self.holds(x):
                yield (x, 0), (x, 1), evaluate(p, x)
        roots, todo = root_counter(p), [(start[0], stop[0])]
        while todo:
            a, b = todo.pop()
            if (x := self.between(a, b)) is None:
                continue
            if roots(a, b) <= (1 if not exact and evaluate(p, a) > 0 and evaluate(p, b) > 0 else 0):
                yield (a, 1), (b, 0), evaluate(p, x)
                continue
            if len(p) == 2:
                x = -p[0] / p[1]  # the root of a line
            elif exact and not self.listed and not self.step:  # every rational root is a multiple of this step
                step = Fraction(1, math.lcm(*((c / p[-1]).denominator for c in p)))
                require(step.denominator < MAX_SPLIT, "so long a bisection", BEYOND)
                x = Grid(a, b, step).between(a, b)
                require(x is not None, "a breakpoint or a confinement at an irrational number", BEYOND)
            require(len(p) == 2 or max(abs(x.numerator), x.denominator) < MAX_SPLIT, "so long a bisection", BEYOND)
            if self.holds(x):
                yield (x, 0), (x, 1), evaluate(p, x)
            todo += [(a, x), (x, b)]


class Function:
    """A function of X: each polynomial holds from its cut to the next. It means nothing off the grid."""

    def __init__(self, grid: Grid, pieces: Iterable[tuple[Cut, Poly]], is_event: bool = False) -> None:
        merged = [next(run) for _, run in groupby(sorted(pieces), lambda piece: piece[1])]
        self.cuts, self.polys, self.grid, self.is_event = [c for c, _ in merged], [p for _, p in merged], grid, is_event

    def after(self, cut: Cut) -> Poly:
        return self.polys[max(bisect_right(self.cuts, cut) - 1, 0)]

    def pieces(self, start: Cut, stop: Cut) -> Iterator[tuple[Poly, Cut, Cut]]:
        inner = self.cuts[bisect_right(self.cuts, start) : bisect_left(self.cuts, stop)]
        return ((self.after(first), first, last) for first, last in pairwise([start, *inner, stop]))

    def lift(self, f: Any) -> Self:
        require(isinstance(f, Function | Fraction), "an operand that is no finite number or function of X", BEYOND)
        return f if isinstance(f, type(self)) else type(self)(self.grid, [((self.grid.low, 0), plus((), (f,)))])

    def add(self, terms: Iterable[tuple[Fraction, "Function"]]) -> "Function":
        """This plus a weighted sum, in one sweep over the places where any of them changes."""
        jumps: dict[Cut, Poly] = {}
        for weight, f in [(ONE, self), *terms]:
            for cut, before, p in zip(f.cuts, [(), *f.polys], f.polys):
                jumps[cut] = plus(jumps.get(cut, ()), plus(p, before, -ONE), weight)
        cuts = sorted(jumps)
        return Function(self.grid, zip(cuts, accumulate((jumps[cut] for cut in cuts), plus)))

    def __add__(self, other: Any) -> "Function":
        return self.add([(ONE, self.lift(other))])

    def __sub__(self, other: Any) -> "Function":
        return self.add([(-ONE, self.lift(other))])

    def __mul__(self, other: Any) -> "Function":
        f = self.lift(other)
        return Function(self.grid, ((c, times(self.after(c), f.after(c))) for c in {*self.cuts, *f.cuts}))

    def __truediv__(self, other: Any) -> "Function":
        f = self.lift(other)
        require(all(len(p) == 1 for p in f.polys), "a division by zero or by a function of X", BEYOND)
        return self * Function(self.grid, zip(f.cuts, ((1 / p[0],) for p in f.polys)))

    def __pow__(self, k: Any) -> "Function":
        require(k in range(MAX_DEGREE + 1), "a power that is no polynomial, or too high", BEYOND)
        return reduce(mul, [self] * int(k), self.lift(ONE))

    def where(self, relation: Callable[[Any, Any], bool], other: Any) -> "Function":
        """The event that this function has that relation to the other."""
        pieces = (self - other).pieces((self.grid.low, 0), (self.grid.high, 1))
        parts = (part for piece in pieces for part in self.grid.signs(*piece))
        return Function(self.grid, ((cut, (ONE,) if relation(value, 0) else ()) for cut, _, value in parts), True)

    def pick(self, relation: Callable[[Any, Any], bool], *others: Any) -> "Function":
        """The maximum for gt, and the minimum for lt."""
        return reduce(lambda f, g: f.where(relation, g) * (f - g) + g, others, self)

    def layer(self, start: Any, width: End = INF) -> Any:
        return (self - start).pick(gt, ZERO).pick(lt, *([] if width == INF else [width]))

    def event(self) -> Self:
        require(self.is_event, "an event is needed", MALFORMED)
        return self

    def __str__(self) -> str:
        formulas = [" + ".join(f"{show(c)} * X**{k}" for k, c in enumerate(p) if c) or "0" for p in self.polys]
        starts = ["", *(f"; {'after' if side else 'from'} {show(x)}: " for x, side in self.cuts[1:])]
        return "".join(map(add, starts, formulas))


class Law:
    def __init__(self, atoms: Iterable[tuple[Fraction, Fraction]]) -> None:
        self.atoms = sorted(atoms)
        # Running totals of mass * x**k give a mean in one step for each piece, however many atoms there are.
        self.totals = cache(lambda k: [ZERO, *accumulate(mass * x**k for x, mass in self.atoms)])
        self.spread = sum(x * m * (2 * c + m - 1) for (x, m), c in zip(self.atoms, self.totals(0)))  # E|X - X'| / 2

    def mean(self, f: Function) -> Fraction:
        ranks = [*(bisect_left(self.atoms, cut, key=lambda atom: (atom[0], 0)) for cut in f.cuts), len(self.atoms)]
        pieces = zip(f.polys, ranks, ranks[1:])
        return sum((c * (self.totals(k)[j] - self.totals(k)[i]) for p, i, j in pieces for k, c in enumerate(p)), ZERO)

    def quantile(self, f: Function, level: Fraction) -> Fraction:
        values, masses = zip(*sorted((evaluate(f.after((x, 0)), x), mass) for x, mass in self.atoms))
        return Fraction(values[bisect_left(list(accumulate(masses)), level)])


class Row(NamedTuple):
    """E f has this relation to the limit: as a fact, or as a claim about every law that fits the facts."""

    f: Function
    limit: Fraction = ZERO
    relation: Callable[[Any, Any], bool] = ge
    band: int | None = None  # only this band's own mass counts
    doubt: Fraction = ZERO  # how far a law must exceed the limit, if that is irrational or strict
    says: Any = None  # the level and the lower bound, if it is the claim for the VaR of X


class Target(NamedTuple):
    value: Callable[[Law], Any]
    claims: Callable[[Fraction, Fraction, list[Fraction]], list[Row]]  # from the way (-1 is lower), bound and hints
    evident: Range = (-INF, INF)  # under every law on the support for which it is defined
    plus: Any = None  # from g, this target plus E g
    f: Any = None  # the function, if it is a mean
    given: Any = None
    name: Any = None  # by which a fact can state it: "variance" for that of X, or the level for its VaR


class Fact(NamedTuple):
    rows: Callable[[Any], list[Row]]  # that hold for the laws whose mean lies in a given part of `means`
    means: Range | None = None  # if the rows depend on the mean
    states: tuple[Any, Range] = ("", (-INF, INF))  # the name of a target, and its limits


def mean(x: Function, f: Any, given: Any = None) -> Target:
    f, evident = x.lift(f), (ZERO, ONE) if x.lift(f).is_event else (-INF, INF)
    plain = Target(lambda law: law.mean(f), lambda way, u, _: [Row(f * -way, u * -way)], evident, f=f)
    if given is None:
        return plain._replace(plus=lambda g: mean(x, f + g))
    ratio = plain._replace(value=lambda law: law.mean(f * given) / law.mean(given), given=given.event())
    return ratio._replace(claims=lambda way, u, _: [Row((f - u) * given * -way)])


def value_at_risk(f: Function, level: Fraction, g: Any = ZERO) -> Target:
    def claims(way: Fraction, u: Fraction, hints: list[Fraction]) -> list[Row]:
        if g is ZERO:  # VaR <= u if P(f <= u) >= level, and VaR >= u if P(f < u) < level
            says = (level, u) if f.polys == [(ZERO, ONE)] else None
            return [Row(f.where(le, u), level) if way > 0 else Row(f.where(ge, u), 1 - level, gt, says=says)]
        # For VaR + E g, let q = way * VaR. Then P(y >= q) >= c, so some term has a mean of at least q.
        (capped, last), cuts, y, c = hints[:2], hints[2::4], f * way, 1 - level if way > 0 else level
        terms, tail = [f.lift(cuts[0])], y.layer(cuts[-1]) / c + (y.where(gt, cuts[-1]) - c) * last
        for (a, b), *weights, slope in zip(pairwise(cuts), hints[3::4], hints[4::4], hints[5::4], strict=True):
            require(a < b and weights[0] >= 0 and 0 <= slope * (b - a) <= weights[1], "a hint is out of range")
            above, inside = y.where(gt, a) - c, y.where(gt, a) * y.where(lt, b) * slope  # for q in (a, b]
            terms += [above * weight + (y - t) * inside + t for t, weight in zip((a, b), weights)]
        require(last >= 0, "a hint is out of range")
        cap = value_at_risk(f, level).claims(way, way * cuts[-1], []) if capped else []
        return [Row(g * -way - term, u * -way) for term in terms + [tail + cuts[-1]] * (not capped)] + cap

    require(0 < level < 1, "a level is not between 0 and 1", MALFORMED)
    target = Target(lambda law: law.quantile(f, level) + law.mean(f.lift(g)), claims)
    return target._replace(plus=lambda more: value_at_risk(f, level, more + g))


def tail_value_at_risk(f: Function, level: Fraction, g: Any = ZERO) -> Target:
    def loss(t: Fraction, weight: Function | Fraction | None = None) -> Function:
        """TVaR + E g is its least mean over t. Any other weight from 0 to 1 gives less, and is linear in t."""
        return (f - t) * (weight or f.where(gt, t)) / (ONE - level) + t + f.lift(g)

    def claims(way: Fraction, u: Fraction, hints: list[Fraction]) -> list[Row]:
        if way > 0:
            return [Row(loss(*hints[:1]) * -ONE, -u)]
        last, n = ONE if g is ZERO else hints.pop(), 2 + (hints[0] >= 2)  # a flag, t0, n - 1 shares, t1, ...
        cuts, shares, reached = hints[1::n], hints[2::n] + hints[n::n], g is ZERO and hints[-1] >= u
        require((shares or reached or g) and last and all(0 <= s <= 1 for s in (*shares, last)), "a hint is wrong")
        # Up to the first cut, either the loss with weight 1 falls to no less than u, or the loss itself falls.
        result = [Row(loss(cuts[0], ONE), u) if hints[0] not in (0, 2) else Row(f.where(ge, cuts[0]), 1 - level)]
        for (a, b), p, q in zip(pairwise(cuts), hints[2::n], hints[n::n], strict=True):
            inside = f.where(gt, a) * f.where(lt, b) * ((f - a) * (q - p and (q - p) / (b - a)) + p)
            result += [Row(loss(t, f.where(ge, b) + inside), u) for t in (a, b)]
        # After the last cut, either the loss is at least t >= u, or with the last share as its weight it only rises.
        result += [] if reached else [Row(f.where(le, cuts[-1]), 1 - (1 - level) / last)]
        return result if g is ZERO else [*result, Row(loss(cuts[-1], f.where(gt, cuts[-1]) * last), u)]

    quantile, plus = value_at_risk(f, level).value, lambda more: tail_value_at_risk(f, level, more + g)
    return Target(lambda law: law.mean(loss(quantile(law))), claims, plus=plus)


def variance(f: Function) -> Target:
    def claims(way: Fraction, u: Fraction, hints: list[Fraction]) -> list[Row]:
        if way > 0 or u <= 0:
            return [Row((f - hints[0]) ** 2 * -ONE, -u)] if way > 0 else []  # 0 <= Var f <= E (f - t)**2
        cuts = hints[2:]  # after a flag for each end
        # Either no mean lies outside the cuts, or such a mean is further from each inner value than the cut is.
        ends = zip(hints, (f - cuts[0], f * -ONE + cuts[-1]))
        result = [Row(inward) if by_mean else Row(inward.layer(ZERO) ** 2, u) for by_mean, inward in ends]
        # With the mean m from a to b, E (f - a)(f - b) = Var f + (m - a)(m - b) <= Var f.
        return result + [Row((f - a) * (f - b), u) for a, b in pairwise(cuts if cuts[1:] else cuts * 2)]

    return Target(lambda law: law.mean(f**2) - law.mean(f) ** 2, claims, (ZERO, INF))


def gini(regions: list[Any], x: Function) -> Target:
    def claims(way: Fraction, u: Fraction, hints: list[Fraction]) -> list[Row]:
        """It is the integral of S (1 - S) over the mean, for S(t) = P(X > t). The hints are t, low, high, t, ..."""
        parts: Any = list(zip(hints[::3], [*hints[3::3], INF], hints[1::3], hints[2::3], strict=True))
        require(hints[0] == hints[-2] == 0 and all(a < b and (way < 0 or s == t) for a, b, s, t in parts), "bad hints")
        # From a to b, S (1 - S) exceeds S (1 - s - t) + s t by (S - s)(t - S).
        area = x.lift(sum((s * t * (b - a) for a, b, s, t in parts[:-1]), ZERO))
        area = area.add((1 - s - t, x.layer(a, b - a)) for a, b, s, t in parts)
        limits = [Row(x.where(ge, b), s) for _, b, s, _ in parts[:-1] if way < 0]
        limits += [Row(x.where(le, a), 1 - t) for a, _, _, t in parts if way < 0]
        return [Row(x.where(ge, ZERO), ONE), Row((x * u - area) * way), *limits]

    negative = any(value < 0 for _, a, b in regions for *_, value in x.grid.signs((ZERO, ONE), a, b))
    return Target(lambda law: law.spread / law.mean(x), claims, (-INF, INF) if negative else (ZERO, ONE))


def arithmetic(x: Function, op: Any, t: Any, s: Any) -> Target:
    """A target plus, times or over a number; or plus or over a mean, if it takes one."""
    if op is sub:
        return arithmetic(x, add, t, -s if isinstance(s, Fraction) else arithmetic(x, mul, s, -ONE))
    if op is not truediv and isinstance(s, Target) and (isinstance(t, Fraction) or t.f):
        t, s = s, t
    t, is_number = mean(x, t) if isinstance(t, Fraction) else t, isinstance(s, Fraction)
    if not is_number or (op is add and t.plus):
        g = x.lift(s if is_number else s.f)
        require(op in (add, truediv) and t.plus and (is_number or not s.given), "such a combination", BEYOND)
        return t.plus(g) if op is add else Target(lambda law: t.value(law) / law.mean(g), partial(ratio, t, g))
    require(op is not pow, "a power of a target", BEYOND)
    a, b = (ONE, s) if op is add else (op(ONE, s), ZERO)
    if t.f or not a:
        return mean(x, (t.f or x) * a + b, t.given)
    new = Target(lambda law: a * t.value(law) + b, lambda way, u, hints: t.claims(way * a / abs(a), (u - b) / a, hints))
    plus = t.plus and (lambda g: arithmetic(x, mul, t.plus(g / a), a))
    return new._replace(evident=as_range(sorted(a * end + b for end in t.evident)), plus=plus)


def ratio(t: Target, g: Function, way: Fraction, u: Fraction, hints: list[Fraction]) -> list[Row]:
    """The claims for t / E g. The first hint is the sign of E g; if that is always zero, there is nothing to bound."""
    require((sign := hints.pop(0)) in (-1, 0, 1), "a hint is no sign")
    return [Row(g * sign), *t.plus(g * -u).claims(way * sign, ZERO, hints)] if sign else [Row(g), Row(g * -ONE)]


def size(*limits: End) -> Any:
    return max((abs(limit) for limit in limits if abs(limit) != INF), default=ZERO)


def rows_within(f: Function, low: End, high: End, margin: Fraction = ZERO, band: int | None = None) -> list[Row]:
    if low == high and not margin:
        return [Row(f, low, eq, band)]
    return [Row(f * way, limit - margin, ge, band) for way, limit in ((ONE, low), (-ONE, -high)) if limit != -INF]


def statement(x: Function, widening: Fraction, target: Target, low: End, high: End) -> Fact:
    require(target.f or isinstance(target.name, Fraction), "a fact about a target that is no mean or VaR", BEYOND)
    require(as_range([low, high]) != (-INF, INF), "a range has no end", MALFORMED)
    if not target.f:  # VaR >= low is strict: P(X < low) < level
        rows = [Row(x.where(lt, low) * -ONE, -target.name, doubt=STRICT)] if low != -INF else []
        rows += [Row(x.where(le, high), target.name)] if high != INF else []
    elif target.given is None:
        rows = rows_within(target.f, low, high, widening * size(low, high))
    else:  # a limit c is one on the sign of E (f - c) 1_A
        sides = [(low, ZERO, ZERO)] if low == high else [(low, ZERO, INF), (high, -INF, ZERO)]
        parts = [((target.f - c) * target.given, a, b, widening * abs(c)) for c, a, b in sides if abs(c) != INF]
        rows = [row for part in parts for row in rows_within(*part)]
    return Fact(lambda _: rows, None, (target.name or "", (low, high)))


def raw_moments(widening: Fraction, x: Function, values: Any) -> Fact:
    facts = [statement(x, widening, mean(x, x**k), *as_range(v)) for k, v in enumerate(values, 1) if v is not None]
    return Fact(lambda means: [row for fact in facts for row in fact.rows(means)])


def moments(widening: Fraction, x: Function, **stated: Any) -> Fact:
    require(stated.keys() <= {"mean", "sd", "variance", "skewness", "kurtosis"}, "an unknown moment", BEYOND)
    means = as_range(stated["mean"])
    if len(stated) == 1:
        return Fact(lambda _: rows_within(x, *means, widening * size(*means)))
    ((name, spread),) = [(name, as_range(stated[name])) for name in ("sd", "variance") if name in stated]
    least, most = (v * v if name == "sd" and v > 0 else v for v in spread)
    even = (*spread, *as_range(stated.get("kurtosis", ZERO)))
    require(INF not in map(abs, means) and all(v >= 0 or v == -INF for v in even), "impossible moments", MALFORMED)
    require(len(stated) == 2 or (means[0] == means[1] and least == most > 0), "skewness with ranges", MALFORMED)
    unit = least if least > 0 else size(most)
    # The solver rounds an irrational sd. A coarser one in margins, and a finer one in limits, give rows inside its own.
    coarse, sd = (Fraction(math.isqrt(int(unit * n * n)), n) for n in (unit.denominator * 10**k for k in (40, 150)))
    fine = sd, sd if sd**2 == unit else sd + Fraction(1, unit.denominator * 10**150)

    def rows(part: Range) -> list[Row]:
        a, b = means if means[0] == means[1] else part
        if a < b:  # E (X - a)(X - b) <= Var X <= E (X - c)**2
            result = rows_within(x, a, b) + rows_within((x - a) * (x - b), -INF, most)
            return result + [Row((x - c) ** 2, least) for c in (a, (a + b) / 2, b) if least > 0]
        result = rows_within(x, a, a, widening * (size(a) + coarse))
        result += rows_within((x - a) ** 2, least, most, widening * unit)
        for name, k, scales, rough in (("skewness", 3, fine, coarse), ("kurtosis", 4, (unit,), unit)):
            limits = as_range(stated.get(name, [-INF, INF]))
            lows, highs = ([v if abs(v) == INF else v * unit * scale for scale in scales] for v in limits)
            margin, doubt = widening * unit * rough * (1 + size(limits[0])), size(*limits) * (scales[-1] - scales[0])
            outer = rows_within((x - a) ** k, min(lows), max(highs), margin)
            result += [row._replace(doubt=doubt * unit if row.limit else ZERO) for row in outer]
        return result

    return Fact(rows, means if means[0] < means[1] else None, ("variance", (least, most)))


CALLS: dict[str, Callable[..., Any]] = {  # each takes X first
    "E": mean,
    "P": lambda x, f, given=None: mean(x, f.event(), given),
    "exceedance": lambda x, t: mean(x, x.where(gt, t)),
    "stop_loss": lambda x, retention: CALLS["layer"](x, retention, INF),
    "layer": lambda x, attachment, limit: mean(x, x.layer(attachment, limit))._replace(evident=as_range([ZERO, limit])),
    "VaR": lambda x, level, *, of=None: value_at_risk(of or x, level)._replace(name=None if of else level),
    "TVaR": lambda x, level, *, of=None: tail_value_at_risk(of or x, level),
    "variance": lambda x, *, of=None: variance(of or x)._replace(name=None if of else "variance"),
    "maximum": lambda x, f, g, *more: x.lift(f).pick(gt, g, *more),
    "minimum": lambda x, f, g, *more: x.lift(f).pick(lt, g, *more),
    "abs": lambda x, f: x.lift(f).pick(gt, f * -ONE),
}
ARITHMETIC: dict[str, Any] = {"Add": add, "Sub": sub, "Mult": mul, "Div": truediv, "Pow": pow}
RELATIONS = {"Lt": lt, "LtE": le, "Gt": gt, "GtE": ge, "Eq": eq, "NotEq": ne}
COLUMNS = ("lower", "upper", "count", "mean")
OPEN = {"both": (0, 0), "left": (0, 1), "right": (1, 0), "neither": (1, 1)}  # the ends that are, by those that are held
CASE_KEYS = {"mean", "confinements", "empty", "chanceless", "bound", "hints", "multipliers"}
SUPPORTS = {"Points": ("values",), "Lattice": ("start", "stop", "step"), "Interval": ("low", "high")}


class Problem:
    """Reads the stated problem. Its text is parsed and never run. A plain support counts as one band."""

    def __init__(self, support: Any, facts: Any, target: str, widening: str, tables: Any, **unknown: Any) -> None:
        require(not unknown, f"a problem with {sorted(unknown)!a}", BEYOND)
        self.widening, self.lines = number(widening), list[str]()  # the lines are the claim in words
        self.read_support(**support)
        known = {name: self.read_table(name, numbers(values)) for name, values in tables.items()}
        self.calls = CALLS | {call.__name__: partial(call, self.widening) for call in (moments, raw_moments)}
        self.calls["function"] = lambda x, name: known[name]
        self.calls["gini"] = lambda x: gini(self.regions, x)
        self.facts, self.target = [self.read_text(text, Fact) for text in facts], self.read_text(target, Target)
        self.rows: Any = lambda means: self.own_rows + [row for fact in self.facts for row in fact.rows(means)]
        self.lines += [f"with {text}" for text in facts]
        ranges = [fact.means for fact in self.facts if fact.means]
        self.means = as_range([max(a for a, _ in ranges), min(b for _, b in ranges)]) if ranges else None
        if self.widening:
            require(0 < self.widening * 10**12 <= 1, "the widening is no rounding error")
            require(facts and not self.means, "a widening cannot be applied to no facts, or beside a range of means")
            self.lines.append(f"where the facts are widened by {widening} of their size, to")
            for row in self.rows(None)[len(self.own_rows) :]:
                self.lines.append(f"  E({row.f}) {'==' if row.relation is eq else '>='} {show(row.limit)}")

    def read_support(self, kind: str, **given: Any) -> None:
        keys = (*COLUMNS, "step", "closed") if kind == "Banded" else SUPPORTS.get(kind, ())
        require(keys and given.keys() <= set(keys), f"the support {kind!a} with {sorted(given)!a}", BEYOND)
        step, bands = number(given["step"]) if "step" in given else None, []
        require(step is None or step > 0, "the step is not positive", MALFORMED)
        if kind == "Banded":
            self.lines.append("on these bands, each with its count's share of the mass")
            self.lines += [f"in multiples of {given['step']}"] if step else []
            closed = given.get("closed", ["both"] * len(given["count"]))
            for low, high, count, means, held in zip(*(given[key] for key in COLUMNS), closed, strict=True):
                require(isinstance(count, str), "a count that is a range", BEYOND)
                (a, b), (left, right) = as_range(numbers([low, high], True)), OPEN[held if low != high else "both"]
                bands.append(((a, left), (b, 1 - right), number(count), means and as_range(numbers(means))))
                words = f"  {'over ' * left}{low} to {'under ' * right}{high}: count {count}"
                self.lines.append(words + (f", mean {' to '.join(means)}" if means else ""))
            ordered = all(a[1][0] <= b[0][0] for a, b in pairwise(bands)) and all(band[2] >= 0 for band in bands)
            require(ordered, "bands overlap or are out of order, or a count is negative", MALFORMED)
            bands = [band for band in bands if band[2]]
            self.grid = Grid(bands[0][0][0], bands[-1][1][0], step)
        else:
            texts = given["values"] if kind == "Points" else [given[key] for key in keys]
            points = sorted(set(numbers(texts))) if kind == "Points" else None
            ends = (points[0], points[-1]) if points else as_range(numbers(texts[:2], infinite=True))
            finite = [end for end in ends if abs(end) != INF]
            self.grid = Grid(*ends, step, finite[0] if finite else ZERO, points)
            require(all(map(self.grid.holds, finite)), "the steps miss the stop", MALFORMED)
            self.lines.append(("on Points([{1}])" if points else "on {0}({1})").format(kind, ", ".join(texts)))
        self.x = Function(self.grid, [((self.grid.low, 0), (ZERO, ONE))])
        self.regions = [(i, *b[:2]) for i, b in enumerate(bands)] or [(0, (self.grid.low, 0), (self.grid.high, 1))]
        require(all(any(self.grid.signs((), a, b)) for _, a, b in self.regions), "a band has no value", MALFORMED)
        self.own_rows, total = [Row(self.x.lift(ONE), ONE, eq)], sum(band[2] for band in bands)
        for i, ((low, _), (high, _), count, means) in enumerate(bands):
            least, most = as_range([max(means[0], low), min(means[1], high)]) if means else (-INF, INF)
            self.own_rows.append(Row(self.x.lift(ONE), count / total, eq, i))
            self.own_rows += rows_within(self.x, least * count / total, most * count / total, band=i)

    def read_table(self, name: str, values: list[Fraction]) -> Function:
        low, high, step, origin, points = self.grid
        if step and low != -INF and high != INF:
            first = low + (origin - low) % step
            points = [first + k * step for k in range(min((high - first) // step, len(values)) + 1)]
        table = dict(zip(points or [low], values, strict=True))
        require(points or low == high, "a table needs a finite support", MALFORMED)
        self.lines.append(f"where function({name!a}) is {', '.join(f'{show(table[x])} at {show(x)}' for x in table)}")
        return Function(self.grid, (((x, 0), plus((), (value,))) for x, value in table.items()))

    def read_text(self, text: str, kind: type) -> Any:
        # No comment, escape or line break can make the printed text say more than was read.
        require(re.fullmatch(r"[-\w .,()\[\]'<>=!&|~+*/]*", text, re.ASCII), f"the text {text!a:.60}", BEYOND)
        self.text, value = text, None
        with suppress(AttributeError, RecursionError, TypeError):  # such as an argument that is not known here
            value = self.read(ast.parse(text, mode="eval").body)
        require(isinstance(value, kind), f"{text:.60}", BEYOND)
        return value

    def read(self, node: ast.expr) -> Any:
        text = self.text[node.col_offset : node.end_col_offset]
        match node:
            case ast.Constant(value=value):
                return value if value is None or isinstance(value, str) else number(text)
            case ast.Name(id="X" | "inf"):
                return self.x if text == "X" else INF
            case ast.Tuple(elts=items) | ast.List(elts=items):
                return [self.read(item) for item in items]
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return -INF if text == "-inf" else self.combine("Mult", -ONE, self.read(operand))
            case ast.UnaryOp(op=ast.Invert(), operand=operand):
                return self.read(operand).event().where(eq, ZERO)
            case ast.BinOp(left=a, op=op, right=b) | ast.Compare(left=a, ops=[op], comparators=[b]):
                return self.combine(type(op).__name__, self.read(a), self.read(b))
            case ast.Call(func=ast.Attribute(value=target, attr="between"), args=[low, high], keywords=[]):
                return statement(self.x, self.widening, self.read(target), self.read(low), self.read(high))
            case ast.Call(func=ast.Name(id=head), args=args, keywords=keywords) if head in self.calls:
                named = {str(keyword.arg): self.read(keyword.value) for keyword in keywords}
                require(len(named) == len(keywords), "a keyword is repeated", MALFORMED)
                require(isinstance(named.get("of", self.x), Function), "of= with no function of X", BEYOND)
                return self.calls[head](self.x, *map(self.read, args), **named)
        raise Refusal(BEYOND, f"{text:.60}")

    def combine(self, op: str, a: Any, b: Any) -> Any:
        numeric = isinstance(a, Fraction), isinstance(b, Fraction)
        if isinstance(a, Target) and op in ("LtE", "GtE", "Eq") and numeric[1]:
            return statement(self.x, self.widening, a, -INF if op == "LtE" else b, INF if op == "GtE" else b)
        if (isinstance(a, Target) or isinstance(b, Target)) and op in ARITHMETIC:
            return arithmetic(self.x, ARITHMETIC[op], a, b)
        if op in RELATIONS and not all(numeric):
            return self.x.lift(a).where(RELATIONS[op], b)
        if op in ("BitAnd", "BitOr"):
            return (a.event() + b.event()).where(gt, ONE if op == "BitAnd" else ZERO)
        require(op in ARITHMETIC, f"this use of the operator {op}", BEYOND)
        return ARITHMETIC[op](a if all(numeric) and op != "Pow" else self.x.lift(a), b)


def prove(claim: Row, multipliers: Any, rows: list[Row], regions: list[Any]) -> list[tuple[int, Poly, Cut, Cut]]:
    """Checks one claim on some stretches of the bands, and gives the pieces of its reduced cost."""
    require(len(multipliers) == len(rows), "the multipliers do not match the rows")
    used = [(y, row) for y, row in zip(numbers(multipliers), rows) if y]
    require(all(y > 0 or row.relation is eq for y, row in used), "the multiplier of an inequality is negative")
    require(claim.relation(sum(y * row.limit for y, row in used), claim.limit), "the multipliers do not reach it")
    shared = claim.f.add((-y, row.f) for y, row in used if row.band is None)
    own: dict[Any, Poly] = {}
    for y, row in (pair for pair in used if pair[1].band is not None):
        own[row.band] = plus(own.get(row.band, ()), row.f.polys[0], -y)  # a band's rows have one piece
    pieces = [(i, plus(p, own.get(i, ())), a, b) for i, *stretch in regions for p, a, b in shared.pieces(*stretch)]
    values = (value for _, p, a, b in pieces for _, _, value in shared.grid.signs(p, a, b, exact=False))
    require(all(value >= 0 for value in values), "a reduced cost is negative somewhere")
    return pieces


def check_case(problem: Problem, case: dict[str, Any], means: Range | None, way: Fraction) -> list[Fraction]:
    """The bound for the laws with such a mean, or no bound if the target is defined for none of them."""
    rows, regions, nothing, given = problem.rows(means), problem.regions, problem.x.lift(ZERO), problem.target.given
    require(case.keys() <= CASE_KEYS, f"a case with {sorted(case.keys() - CASE_KEYS)!a:.60}", BEYOND)
    if means and any(name == "variance" and most <= 0 for *_, (name, (_, most)) in problem.facts):  # X is its mean
        regions = [(i, max(a, (means[0], 0)), min(b, (means[1], 1))) for i, a, b in regions]
        regions = [(i, a, b) for i, a, b in regions if a < b]
    for multipliers in case["confinements"]:
        # This reduced cost is never negative and has no positive mean, so every law lies on its zeros.
        pieces = prove(Row(nothing), multipliers, rows, regions)
        regions = [(piece[0], a, b) for piece in pieces for a, b, value in problem.grid.signs(*piece[1:]) if not value]
    for key, claim in (("empty", Row(nothing, ZERO, gt)), ("chanceless", given and Row(given * -ONE))):
        if key in case and claim:
            prove(claim, case[key], rows, regions)
            return []
    claims = problem.target.claims(way, bound := number(case["bound"]), numbers(case["hints"]))
    require(len(claims) == len(case["multipliers"]), "the sets of multipliers do not match the claims")
    for claim, multipliers in zip(claims, case["multipliers"]):
        stated = any(claim.says == (name, low) for *_, (name, (low, _)) in problem.facts)  # then a tie will do
        prove(claim._replace(relation=ge) if stated else claim, multipliers, rows, regions)
    return [bound]


def proved_bound(problem: Problem, cases: list[Any], way: Fraction) -> End:
    if not cases:
        require(problem.target.name != "variance" or not problem.widening, "a stated variance that is widened", BEYOND)
        ranges = [problem.target.evident, *(ends for *_, (name, ends) in problem.facts if name == problem.target.name)]
        f = problem.target.f if abs(problem.target.evident[way > 0]) == INF else None  # a mean may keep one sign
        if f and not any((f * way).where(gt, ZERO).polys):
            return ZERO
        return way * min(way * limits[way > 0] for limits in ranges)
    parts: list[Any] = [None if case["mean"] is None else as_range(numbers(case["mean"])) for case in cases]
    whole = problem.means
    covered = [whole[0], *(b for _, b in parts)] == [*(a for a, _ in parts), whole[1]] if whole else parts == [None]
    require(covered, "its cases do not cover every mean")
    bounds = [bound for case, part in zip(cases, parts) for bound in check_case(problem, case, part, way)]
    require(bounds, "no case holds a law")
    return way * max(way * bound for bound in bounds)


def check_law(problem: Problem, parts: list[Any], bound: Fraction) -> str:
    atoms: list[list[Any]] = [[] for _ in problem.regions]
    for part in parts:
        band, x, mass = part["family"], number(part["at"]), number(part["mass"])
        require(type(band) is int and 0 <= band < len(atoms) and mass > 0, "its law has a bad family or mass")
        _, start, stop = problem.regions[band]
        require(start <= (x, 0) < stop and problem.grid.holds(x), "its law leaves the support")
        atoms[band].append((x, mass))
    whole, bands, exact = Law(atom for band in atoms for atom in band), [Law(band) for band in atoms], True
    nearest = problem.means and min(max(whole.mean(problem.x), problem.means[0]), problem.means[1])
    for row in problem.rows((nearest, nearest)):
        law = whole if row.band is None else bands[row.band]
        excess = law.mean(row.f) - row.limit
        if not row.relation(excess, 0):
            scale = sum(abs(mass * evaluate(row.f.after((x, 0)), x)) for x, mass in law.atoms) + abs(row.limit)
            require(abs(excess) <= NEAR_MISS * scale, "its law does not fit the facts")
        exact = exact and row.relation(excess, row.doubt)
    require(not problem.target.given or whole.mean(problem.target.given), "its law gives the condition no chance")
    if not exact:
        return "Its law is not vouched for: it is shown to meet the facts only to within a relative 1e-30"
    value = problem.target.value(whole)
    return f"Its law fits the facts, and {'reaches it' if value == bound else f'gives {show(value)}'}"


def check_side(problem: Problem, side: dict[str, Any], way: Fraction) -> str:
    stated = float(end) if (end := side["bound"]) in ("inf", "-inf", INF, -INF) else rounded(json.dumps(end))
    if stated == way * INF and not side["cases"]:
        return "is infinite, which claims nothing"
    bound = proved_bound(problem, side["cases"], way)
    floats = stated, math.nextafter(stated, -way * INF)  # each is read both in binary and as it is printed
    readings = [(Fraction(x), Fraction(repr(x))) if math.isfinite(x) else (x,) for x in floats]
    safe = [all(way * x >= way * bound for x in reading) for reading in readings]
    require(safe == [True, False], f"{stated!r} is not the proved bound, rounded outward")
    law = "No law was checked" if side["law"] is None or math.isinf(stated) else check_law(problem, side["law"], bound)
    return f"is {show(bound)} before rounding. {law}"


def check(proof: Any) -> tuple[str, str]:
    """The verdict on one proof, which is "vouched", "failed", "beyond" or "malformed", and its text."""
    place, sides = "", ""
    try:
        problem = Problem(**proof["problem"])
        for name, way in (("lower", -ONE), ("upper", ONE)):
            place = f" at the {name} bound"
            sides += f"\nThe {name} bound {check_side(problem, proof[name], way)}."
    except Refusal as refusal:
        verdict, reason = refusal.args
        return verdict, f"The proof {WORDS[verdict]}{place}: {reason}."
    except Exception as error:  # whatever a file holds in place of a proof
        return MALFORMED, f"The proof is malformed{place}: {error!a:.200}."
    claim = f"{float(proof['lower']['bound'])} <= {proof['problem']['target']} <= {float(proof['upper']['bound'])}"
    claim += ", where its condition has a chance" if problem.target.given else ""
    return "vouched", "\n  ".join(["Proved: for every law", *problem.lines]) + f"\nit holds that {claim}.{sides}"


def main(arguments: list[str]) -> int:
    try:
        (path,) = arguments
        content = json.loads(Path(path).read_bytes(), parse_float=rounded, object_pairs_hook=keyed_once)
        require((content["format"], repr(content["version"])) == ("sharpbounds certificate", "1"), "another format")
        verdicts, texts = zip(*map(check, content["proofs"]))
        print("\n\n".join(texts))
    except (LookupError, MemoryError, OSError, RecursionError, Refusal, TypeError, ValueError) as error:
        print(f"Give one sharpbounds certificate of version 1, with a proof in it ({error!a:.200})", file=sys.stderr)
        return 2
    return 2 if MALFORMED in verdicts else 1 if FAILED in verdicts else 3 if BEYOND in verdicts else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
