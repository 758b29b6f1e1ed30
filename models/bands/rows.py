"""The rows of a portfolio vary freely of each other, so a sum over them is bounded by a linear program for each."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Number, Q, outward, to_float
from sharpbounds.lp.closed_forms.findings import Finding
from sharpbounds.lp.closed_forms.table import FORMULAS
from sharpbounds.lp.language.functions import Function, X
from sharpbounds.lp.language.supports import Interval
from sharpbounds.lp.language.targets import E
from sharpbounds.lp.proof.certificate import Certificate, combined
from sharpbounds.lp.results.answer import answer_of
from sharpbounds.lp.results.bounds import Bounds, Source
from sharpbounds.lp.results.cross_check import CrossCheck, cvxpy_check, exact_check, formula_check
from sharpbounds.lp.risk import Risk
from sharpbounds.lp.search.cvxpy_answers import FloatBound, cvxpy_bound
from sharpbounds.lp.search.oracle import failure_notes
from sharpbounds.lp.search.sides import Side

MAX_PROGRAMS = 300  # pairs, for one answer: that many take about a second


class PortfolioRow(NamedTuple):
    low: Q
    high: Number
    mean: Q


class WeightedBounds(NamedTuple):
    """A weight of at least zero, times a mean that is bounded for one row."""

    weight: Q
    bounds: Bounds

    @property
    def sides(self) -> tuple[Side, Side]:
        return answer_of(self.bounds).solved()


def terms_of(
    rows: Sequence[PortfolioRow], weights: Sequence[Q], payoff: Callable[[PortfolioRow], Function], solver: str
) -> list[WeightedBounds]:
    solved = {
        row: Risk(Interval(row.low, row.high), E(X) == row.mean).bounds(E(payoff(row)), solver) for row in set(rows)
    }
    return [WeightedBounds(weight, solved[row]) for row, weight in zip(rows, weights)]


def range_of(terms: Sequence[WeightedBounds], known: Q | int = 0) -> tuple[float, float]:
    """Added up exactly, and rounded outward once."""

    def end(direction: int) -> float:
        total = Q(known)
        for term in filter(lambda term: term.weight, terms):
            if (bound := term.sides[direction > 0].found.bound) is None:
                return direction * math.inf
            total += term.weight * bound
        return outward(total, direction)

    return end(-1), end(1)


def solver_notes(terms: Sequence[WeightedBounds], solver: str) -> list[str]:
    return failure_notes(solver, any(side.fell_back for term in terms for side in term.sides))


@dataclass
class RowSum(Source):
    """Of bounds on a part that the table fixes, plus a weighted sum of the variances within rows."""

    terms: Sequence[WeightedBounds]  # none if the formula answered
    formula: tuple[float, float]  # the lower end is the fixed part

    def certificate(self, bounds: Bounds) -> Certificate:
        """The proof of the range of the variance within each row. The bounds are a weighted sum of those."""
        return combined([term.bounds.certificate() for term in self._solved("certificate")])

    def cross_check(self, bounds: Bounds) -> CrossCheck:
        terms = [term for term in self._solved("cross-check") if term.weight]
        ends = [self._by_cvxpy(terms, direction) for direction in (-1, 1)]
        found, name = Finding(*self.formula, sharp_lower=True, sharp_upper=True), "variance_bound"
        by_formula = formula_check(name, FORMULAS[name][0], found, bounds)
        return CrossCheck([exact_check(bounds), cvxpy_check(ends, bounds), by_formula])

    def _by_cvxpy(self, terms: Sequence[WeightedBounds], direction: int) -> FloatBound:
        ends = [cvxpy_bound(answer_of(t.bounds).question.target, t.sides, direction) for t in terms]
        return FloatBound(
            self.formula[0] + sum(to_float(term.weight) * end.value for term, end in zip(terms, ends)),
            any(end.sampled for end in ends),
            any(end.may_fall_short for end in ends),
            failure=next((end.failure for end in ends if end.failure), ""),
        )

    def _solved(self, what: str) -> Sequence[WeightedBounds]:
        if not self.terms:
            raise InputError(
                f"the formulas gave these bounds, so they have no {what}; take at most {MAX_PROGRAMS:,} rows at a time"
            )
        return self.terms
