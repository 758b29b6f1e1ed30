"""Where a formula is negative, zero and positive."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

from flint import arb, fmpq_poly

from .balls import precision
from .enclosures import floor_on, halves, tail_sign
from .errors import InputError
from .forms import Form, Value
from .rationals import ONE, TWO, ZERO, Q, approximate, sign, simplest
from .spans import Span

_BLUR = TWO**-190  # relative: `approximate` keeps 200 bits
_MAX_BOXES = 5_000


def split(form: Form, span: Span) -> list[tuple[Span, int]]:
    """The span in order, cut into parts on each of which the formula has one sign."""
    if not form.terms and form.poly.degree() <= 1:
        return _split_line(form.poly, span)
    with precision():
        roots = _smooth_roots(form, span) if form.terms else _polynomial_roots(form.poly)
        if span.grid is not None:
            roots = [(x, ZERO) for root, _ in roots for x in span.near(root)]
        parts: list[tuple[Span, int]] = []
        rest: Span | None = span
        for root, blur in sorted(roots):
            if rest is None or not rest.covers(root):
                continue
            rest = rest.blurred(blur)
            if (before := rest.below(root, strict=True)) is not None:
                parts.append((before, sign_of(form.at(before.inner()))))
            if (point := rest.between(root, root)) is not None:
                parts.append((point, 0 if blur else sign_of(form.at(root))))
            rest = rest.above(root, strict=True)
        if rest is not None:
            parts.append((rest, sign_of(form.at(rest.inner()))))
        return parts


def sign_of(value: Value) -> int:
    """A ball that 96 digits cannot tell from zero, such as log(exp(2)) - 2, counts as zero."""
    return (value > 0) - (value < 0)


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
    # Sturm's theorem counts the roots above the lower end, up to and with the upper.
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
    return changes[0] - changes[1] == (span.high is not None and odd(span.high) == 0)


def _split_line(line: fmpq_poly, span: Span) -> list[tuple[Span, int]]:
    slope = sign(line[1])
    if not slope:
        return [(span, sign(line[0]))]
    root = -line[0] / line[1]
    parts = (span.below(root, True), -slope), (span.between(root, root), 0), (span.above(root, True), slope)
    return [(part, side) for part, side in parts if part is not None]


def _polynomial_roots(poly: fmpq_poly) -> list[tuple[Q, Q]]:
    """Each root with how far off it may be. Linear factors give the rational ones exactly."""
    roots = []
    for factor, _ in poly.factor()[1]:
        if factor.degree() == 1:
            roots.append((-factor[0] / factor[1], ZERO))
        else:
            roots += [(x, abs(x) * _BLUR) for x in map(approximate, real_roots(factor))]
    return roots


def _smooth_roots(form: Form, span: Span) -> list[tuple[Q, Q]]:
    """Bisects until each box has one sign, or is a point, or is too narrow to matter."""
    core: Span | None = span
    for direction in (-1, 1):
        if span.end(direction) is None and core is not None:
            start, side = tail_sign(form, span, direction)
            if not side:
                raise _undecided()
            core = core.below(start) if direction > 0 else core.above(start)
    slivers: list[list[Q]] = []
    boxes, negated = [core] if core is not None else [], form * -1
    for _ in range(_MAX_BOXES):
        if not boxes:
            return [_sliver_root(form, low, high) for low, high in slivers]
        box = boxes.pop()
        low, high = box.ends()[0], box.ends()[-1]
        if box.single or (box.grid is None and high - low < max(abs(low), TWO**-100) * TWO**-220):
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


def _sliver_root(form: Form, low: Q, high: Q) -> tuple[Q, Q]:
    plain = simplest(low, high)
    if low == high or form.at(plain) == 0:
        return plain, ZERO
    root = approximate(arb(low))
    return root, max(abs(root), ONE * TWO**-100) * _BLUR + high - low


def _undecided() -> InputError:
    return InputError("cannot find where a function changes sign; compare X with a number instead")
