"""Where a formula is negative, zero and positive. A ball that holds zero is no answer: it may hide either sign."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from flint import arb, arb_series, fmpq_poly

from .balls import BALL_BITS, precision
from .enclosures import core_of, floor_on, halves
from .errors import InputError
from .forms import Form
from .growth import Approach
from .rationals import TWO, ZERO, Q, approximate, exact_range, sign, simplest, to_float
from .spans import Root, Span

_MORE_BITS = (2**11, 2**15)  # the last is over twice the longest number that users can state

_ROOT_BITS = 200  # as many as a column keeps of any other irrational number
_MAX_ROOT_BITS = 2**16  # several times the longest number that users can state
_BLUR_BITS = 10  # the blur is this many bits wider than the rounding
_SLIVER, _NEAR_ZERO = (
    TWO**-220,
    TWO**-100,
)  # a box this narrow, relative to its place or to that, holds the root's digits
_STURM_UP_TO = 16  # in degree: beyond it, the numbers in Sturm's chain make isolating the roots far quicker
_FIRST_BITS = 64  # for that, which mostly needs no more
_MAX_BOXES = 5_000  # a simple root takes about 450


class Undecided(InputError):
    """A sign could not be settled."""


def sign_at(form: Form, x: Q) -> int:
    """The sign at one point. Raises Undecided rather than guess."""
    if not form.terms:
        return sign(form.poly(x))
    for bits in (BALL_BITS, *_MORE_BITS):
        with precision(bits):
            value = form.at(x)
            if value > 0 or value < 0 or value == 0:
                return (value > 0) - (value < 0)
            # Numbers that agree to 600 digits are likely to be equal, which no precision can show.
            if bits == _MORE_BITS[0] and arb(value).is_finite() and _cancels(form, x):
                return 0
    raise Undecided(
        f"cannot tell which of two functions is larger at X = {to_float(x):.10g}; compare X with a number instead"
    )


def _cancels(form: Form, x: Q) -> bool:
    """Whether identities such as log(8) = 3 log(2) reduce the value to zero."""
    import sympy

    return bool(sympy.expand(sympy.expand_log(form.symbolic(x), factor=True)) == 0)


def split(form: Form, span: Span) -> list[tuple[Span, int]]:
    """The span in order, cut into parts on each of which the formula has one sign. It may raise Undecided."""
    if not form.terms and form.poly.degree() <= 1 and not span.roots:
        return _split_line(form.poly, span)
    with precision():
        roots = _smooth_roots(form, span) if form.terms else _polynomial_roots(form.poly, span)
    if span.grid is not None:  # the points beside each root are looked at one by one
        roots = [Root(x, ZERO, "") for root in roots for x in span.near(root.at)]
    parts: list[tuple[Span, int]] = []
    for stretch, at_irrational_root in _stretches(roots):
        if (part := span.meet(stretch)) is not None:
            parts.append((part, 0 if at_irrational_root else sign_at(form, part.inner())))
    return parts


def _stretches(roots: list[Root]) -> Iterator[tuple[Span, bool]]:
    """The line as the roots and the open intervals between them. A rational root has no blur."""
    low: Q | None = None
    behind: tuple[Root, ...] = ()
    for root in sorted(roots, key=lambda root: root.at):
        if root.at != low:
            here = (root,) if root.blur else ()
            yield Span(low, root.at, None, low is not None, True, behind + here), False
            yield Span(root.at, root.at, roots=here), bool(here)
            low, behind = root.at, here
    yield Span(low, None, None, low is not None, False, behind), False


def real_roots(poly: fmpq_poly) -> list[arb]:
    """A ball round each distinct real root, at the working precision."""
    roots: list[Any] = poly.numer().complex_roots()  # pairs of a root and its multiplicity, whatever the stubs say
    return [root.real for root, _ in roots if root.imag.is_zero()]


def nonnegative(poly: fmpq_poly, span: Span) -> bool:
    """Proves that a polynomial is at least zero all over an interval: it changes sign only at odd roots."""
    if poly.is_zero():
        return True
    constant, factors = poly.factor_squarefree()
    odd = fmpq_poly([constant])
    for factor, multiplicity in factors:
        if multiplicity % 2:
            odd *= factor
    if odd(span.inner()) <= 0:
        return False
    return not (_isolates_root(odd, span) if odd.degree() > _STURM_UP_TO else _counts_root(odd, span))


def _isolates_root(odd: fmpq_poly, span: Span) -> bool:
    """Whether a root lies strictly between the ends. Each gets digits until it is on one side of them."""
    for end in span.ends():
        odd = odd // fmpq_poly([-end, 1]) if odd(end) == 0 else odd
    bits = _FIRST_BITS
    while True:
        with precision(bits):
            ranges = [exact_range(ball) for ball in real_roots(odd)]
        if not any(low <= end <= high for low, high in ranges for end in span.ends()):
            return any(span.covers(low) for low, _ in ranges)
        bits *= 2


def _counts_root(odd: fmpq_poly, span: Span) -> bool:
    """The same by Sturm's theorem, which counts the roots above the lower end, up to and with the upper."""
    chain = [odd.numer(), odd.numer().derivative()]
    while chain[-1].degree() > 0:
        above, below = chain[-2:]
        remainder = above * -(abs(below.leading_coefficient()) ** (above.degree() - below.degree() + 1)) % below
        chain.append(remainder // remainder.content())
    changes = []
    for direction in (-1, 1):
        end = span.end(direction)
        values = [p.leading_coefficient() * direction ** (p.degree() % 2) if end is None else p(end).p for p in chain]
        signs = [value > 0 for value in values if value]
        changes.append(sum(a != b for a, b in pairwise(signs)))
    return changes[0] - changes[1] != (span.high is not None and odd(span.high) == 0)


def _split_line(line: fmpq_poly, span: Span) -> list[tuple[Span, int]]:
    slope = sign(line[1])
    if not slope:
        return [(span, sign(line[0]))]
    root = -line[0] / line[1]
    parts = (span.below(root, True), -slope), (span.between(root, root), 0), (span.above(root, True), slope)
    return [(part, side) for part, side in parts if part is not None]


def _polynomial_roots(poly: fmpq_poly, span: Span) -> list[Root]:
    """Linear factors give the rational roots. The others get digits until they stand apart from every other cut."""
    factors = [factor / factor.leading_coefficient() for factor, _ in poly.factor()[1]]
    rational = [Root(-factor[0], ZERO, "") for factor in factors if factor.degree() == 1]
    bits = _ROOT_BITS
    while True:
        with precision(bits + BALL_BITS - _ROOT_BITS):
            found = [
                (factor, approximate(x, bits)) for factor in factors if factor.degree() > 1 for x in real_roots(factor)
            ]
        roots = rational + [Root(x, abs(x) * TWO ** (_BLUR_BITS - bits), str(factor), factor) for factor, x in found]
        if all(_stands_apart(root, roots, span) for root in roots if root.blur):
            return roots
        if (bits := 2 * bits) > _MAX_ROOT_BITS:
            raise _undecided()


def _stands_apart(root: Root, roots: list[Root], span: Span) -> bool:
    if span.grid is not None:
        return span.grid.floor(root.at + root.blur) < span.grid.ceil(root.at - root.blur)
    cuts = [other.at for other in roots if other is not root] + [x for x in span.ends() if span.root_at(x) is None]
    return all(abs(x - root.at) > 2 * root.blur for x in cuts)


def _smooth_roots(form: Form, span: Span) -> list[Root]:
    """Bisects until each box has one sign, or is a point, or is a sliver too narrow to cut."""
    core, tails = core_of(form, span.widened() if span.roots else span)
    if not all(tails):
        raise _undecided()
    slivers: list[list[Q]] = []
    boxes, negated = [Span(core.low, core.high, core.grid)], form * -1
    for _ in range(_MAX_BOXES):
        if not boxes:
            return [root for low, high in slivers for root in _sliver_roots(form, low, high, core)]
        box = boxes.pop()
        low, high = box.ends()[0], box.ends()[-1]
        if box.single or (box.grid is None and high - low < max(abs(low), _NEAR_ZERO) * _SLIVER):
            if slivers and slivers[-1][1] == low:
                slivers[-1][1] = high
            else:
                slivers.append([low, high])
        elif not (floor_on(form, low, high)[0] > 0 or floor_on(negated, low, high)[0] > 0):
            left, right = halves(box)
            boxes += [right, left]
            if box.grid is not None:  # the sign may change between the halves, where there is no point
                boxes.insert(-1, Span(left.high, left.high, box.grid))
    raise _undecided()


def _sliver_roots(form: Form, low: Q, high: Q, whole: Span) -> list[Root]:
    """The root in a sliver, if it has one. It must be shown to have no more."""
    if low == high:
        return [Root(low, ZERO, "")]
    monotone = _is_monotone(form, low, high)
    for x in (simplest(low, high), *(end for end in (low, high) if end in whole.ends())):
        if sign_at(form, x) == 0 and (monotone or _is_lone_zero(form, x, low, high)):
            return [Root(x, ZERO, "")]
    if not monotone:
        raise _undecided()
    if sign_at(form, low) == sign_at(form, high):
        return []
    at = approximate(arb(low), _ROOT_BITS)
    blur = max(abs(at), _NEAR_ZERO) * TWO ** (_BLUR_BITS - _ROOT_BITS)
    if max(at - low, high - at) > blur:
        raise _undecided()
    first = min(form.terms, key=lambda term: term.key)
    return [Root(at, blur, (form * (1 / form.terms[first].leading_coefficient())).key)]


def _is_monotone(form: Form, low: Q, high: Q) -> bool:
    try:
        slope = form.series(arb_series([arb(low).union(arb(high)), 1], prec=2))[1]
    except (ValueError, ZeroDivisionError):
        return False
    return bool(slope > 0 or slope < 0)


def _is_lone_zero(form: Form, x: Q, low: Q, high: Q) -> bool:
    """Whether the formula keeps a sign from each end of the sliver up to x, as sqrt(x) and x**2 exp(x) do at 0."""
    approaches = [Approach(way, x, 1 / abs(x - end)) for way, end in ((1, low), (-1, high)) if end != x]
    factors = (form.growth(approach).factor for approach in approaches)
    return all(factor > 0 or factor < 0 for factor in factors)


def _undecided() -> Undecided:
    return Undecided("cannot find where a function changes sign; compare X with a number instead")
