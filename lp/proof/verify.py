"""Checks a certificate. It poses the stated problem afresh, and solves nothing.

The whole argument is weak duality. If cost(x) - y . rows(x) >= 0 at every point of the support, and y >= 0
on each inequality, then every law that fits the facts has E cost >= y . rhs. `Program.admits` checks the
premise in exact or ball arithmetic, and `inequalities_for` says which such bounds imply a bound on the target.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from copy import copy
from itertools import groupby
from typing import Any

from sharpbounds.lp.base.errors import InputError, VerificationError
from sharpbounds.lp.base.numbers import Q, brief, exact, short, text
from sharpbounds.lp.formulation.mixtures import Part
from sharpbounds.lp.formulation.problem import Problem
from sharpbounds.lp.formulation.shifting import ignores_shifts, shifted_problem
from sharpbounds.lp.language.beliefs import modes_of, with_modes
from sharpbounds.lp.language.facts import Fact, Window, as_facts, check_facts, constraints_of, window_of, written
from sharpbounds.lp.language.functions import Function, Opaque, X
from sharpbounds.lp.language.laws import Discrete
from sharpbounds.lp.language.measures import Variance, stated_limit
from sharpbounds.lp.language.moments import stated_variance
from sharpbounds.lp.language.parser import CALLS, parse, parse_target
from sharpbounds.lp.language.quantiles import is_strict
from sharpbounds.lp.language.quantities import Inequality, evident_range, inequalities_for
from sharpbounds.lp.language.supports import support_kind
from sharpbounds.lp.language.targets import Conditional, Target, stops_at_zero
from sharpbounds.lp.language.transport import WassersteinBall
from sharpbounds.solvers.algebra.rationals import distinct
from sharpbounds.solvers.algebra.signs import Undecided

from .reading import Fields, read_proofs
from .sums import check_sum, is_sum
from .witnesses import Witness, check_law, check_stated, describe, require, side_name

FORMAT, VERSION = "sharpbounds certificate", 1

_LONGER = 20  # times the limit on typed text, since a ball lists every point of its centre


def verify(content: dict[str, Any]) -> list[str]:
    """The claim of each proof."""
    try:
        proofs = read_proofs(content)
        require(bool(proofs), "the certificate holds no proof")
        return [
            check_sum(p, _Checker) if is_sum(p) else _Checker(p["problem"]).claim(p["lower"], p["upper"])
            for p in proofs
        ]
    except Undecided as error:
        raise VerificationError(f"this problem cannot be checked exactly: {error}") from None
    except InputError:
        raise
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise InputError(f"the certificate is malformed ({type(error).__name__}: {brief(str(error))})") from None


class _Checker:
    """For a proof about one risk. `Checker` in sums.py describes the methods that a proof about a sum calls."""

    def __init__(self, stated: Fields) -> None:
        arguments = {name: value for name, value in stated["support"].items() if name != "kind"}
        self.support = support_kind(stated["support"]["kind"])(**arguments)
        self.tables = {name: self._table(name, values) for name, values in stated["tables"].items()}
        calls: dict[str, Callable[..., Any]] = {"function": self._function}
        self.facts: list[Fact] = [_fact(words, calls) for words in stated["facts"]]
        self.target = parse_target(stated["target"], calls)
        check_facts(self.facts, self.support.span)
        self.widening = stated["widening"]
        require(0 <= self.widening <= Q(1, 10**12), "the widening is not a rounding error")
        if self.widening:
            posed = window_of(self.facts) is None and any(c.size for c in constraints_of(self.facts))
            require(posed, "the certificate states a widening that does not apply to its facts")

    def claim(self, lower: Fields, upper: Fields) -> str:
        (low, below), (high, above) = self._side(lower, -1), self._side(upper, 1)
        lines = [f"Proved: for every law on {self.support!r}" + " with" * bool(self.facts)]
        lines += self.premises()
        lines.append(f"it holds that {low!r} <= {self.target!r} <= {high!r}.")
        return "\n".join([*lines, *self.tabulations(), *describe(below, above)])

    def premises(self) -> list[str]:
        return [*(f"  {words}" for words in written(self.facts)), *self._qualifications()]

    def tabulations(self) -> list[str]:
        lines = []
        for table in self.tables.values():
            values = ", ".join(text(table.value.at(x)) for x in self.support.span.points())
            lines.append(f"At the points of the support, {table!r} is [{values}].")
        return lines

    def _qualifications(self) -> list[str]:
        """Where the laws that were checked are not just those that the facts name."""
        problem = Problem(self.support, self.facts, window_of(self.facts), self.widening)
        lines = [f"and no mass at {text(x)}, where a fact has no value," for x in problem.excluded_ends()]
        if self.widening:
            lines.append(f"where these limits, widened by {short(self.widening)} of their size, replace those stated:")
            for f, low, high, size, *_ in constraints_of(self.facts):
                margin = self.widening * (size or 0)
                least, most = None if low is None else low - margin, None if high is None else high + margin
                lines.append(f"  {text(least, -1)} <= E({f!r}) <= {text(most)}")
        return lines

    def about(self, target: Target, more: Sequence[Fact] = ()) -> _Checker:
        other = copy(self)
        other.target, other.facts = target, [*self.facts, *more]
        return other

    def proved(self, cases: list[Fields], stated: Q | float, direction: int) -> Q | None:
        name = side_name(direction)
        if not cases and isinstance(stated, float) and stated == direction * math.inf:
            return None
        window = window_of(self.facts)
        if cases:
            bounds = []
            for facts, some in self._by_mode(cases, name):
                windows = [case["mean"] and tuple(case["mean"]) for case in some]
                require(_covers(windows, window), f"the cases of the {name} bound do not cover every mean")
                bounds += [self._case(facts, case, part, direction, name) for case, part in zip(some, windows)]
        elif (limit := stated_limit(self.facts, self.target, direction)) is not None:
            bounds = [limit]
        elif isinstance(self.target, Variance) and not self.widening:
            bounds = [stated_variance(self.facts, direction)]
        else:
            bounds = [evident_range(self.target, self.support.span.low)[direction > 0]]
            if bounds[0] is None and stops_at_zero(self.target, self.support.span, direction):
                bounds = [Q(0)]
        proved = [direction * bound for bound in bounds if bound is not None]
        require(bool(proved), f"nothing proves the {name} bound")
        return direction * max(proved)

    def _side(self, side: Fields, direction: int) -> tuple[float, Witness | None]:
        """The bound that is proved, and what its law shows."""
        name = side_name(direction)
        bound = check_stated(side["bound"], self.proved(side["cases"], side["bound"], direction), direction)
        if side["law"] is None or math.isinf(bound):
            return bound, None
        parts = [Part(part["family"], part["at"], part["mass"]) for part in side["law"]]
        facts = self.facts
        if (modes := modes_of(facts, self.support.span)) is not None:
            mode = side["mode"]
            require(modes[0] <= mode <= modes[1], f"the mode of the {name} law is outside its range")
            facts = with_modes(facts, self.support.span, mode, mode, mode)
        problem = Problem(self.support, facts, window_of(self.facts), self.widening)
        return bound, check_law(problem, parts, self.target, exact(bound), name)

    def _by_mode(self, cases: list[Fields], name: str) -> list[tuple[list[Fact], list[Fields]]]:
        """The cases for each part of a range of modes, with its facts. Each part needs both its ends as anchors."""
        span = self.support.span
        if (modes := modes_of(self.facts, span)) is None:
            return [(self.facts, cases)]
        groups = [(key, list(group)) for key, group in groupby(cases, lambda case: tuple(case["mode"]))]
        parts = [(part, [key[2] for key, _ in same]) for part, same in groupby(groups, lambda group: group[0][:2])]
        anchored = all(anchors == distinct(part) and all(map(span.holds, part)) for part, anchors in parts)
        require(
            anchored and _covers([part for part, _ in parts], modes),
            f"the cases of the {name} bound do not cover every mode",
        )
        return [(with_modes(self.facts, span, *key), group) for key, group in groups]

    def _case(self, facts: list[Fact], case: Fields, window: Window | None, direction: int, name: str) -> Q | None:
        problem = Problem(self.support, facts, window, self.widening, knots=case.get("knots", []))
        if case.get("shifted"):
            require(window is not None and ignores_shifts(self.target), "this problem cannot be shifted")
            assert window is not None
            problem = shifted_problem(self.support, facts, window)
            facts = list(problem.facts)

        def prove(claim: Inequality, multipliers: list[Q]) -> None:
            program = problem.program(claim.function)
            require(program.rigorous, "this problem cannot be checked exactly")
            require(program.admits(multipliers), f"the multipliers of the {name} bound are not feasible")
            value = program.value(multipliers)
            enough = value > claim.least if is_strict(claim, facts) else value >= claim.least
            require(enough, f"the multipliers do not reach the {name} bound")

        for multipliers in case["confinements"]:
            prove(Inequality(0 * X, Q(0)), multipliers)
            problem.confine(multipliers)
        if "empty" in case:
            prove(Inequality(0 * X, Q(0), strict=True), case["empty"])
            return None
        if "chanceless" in case and isinstance(self.target, Conditional):
            prove(Inequality(-self.target.given, Q(0)), case["chanceless"])
            return None
        bound: Q = case["bound"]
        try:
            claims = inequalities_for(self.target, direction, bound, case["hints"])
        except (ValueError, IndexError):
            raise VerificationError(f"the hints of the {name} bound do not fit its target") from None
        require(
            len(claims) == len(case["multipliers"]),
            f"the {name} bound needs {len(claims)} sets of multipliers",
        )
        for claim, multipliers in zip(claims, case["multipliers"]):
            prove(claim, multipliers)
        return bound

    def _function(self, name: str) -> Function:
        if name not in self.tables:
            raise InputError(f"the certificate has no table of the function {brief(name)}")
        return self.tables[name]

    def _table(self, name: str, values: list[Q]) -> Function:
        span = self.support.span
        require(span.size == len(values), f"the table {name!r} does not match the support")
        return Function("function", (), _Stored(name, dict(zip(map(str, span.points()), values))))


class _Stored(Opaque):
    def __init__(self, name: str, values: dict[str, Q]) -> None:
        self.name, self._values = name, values

    def at(self, x: Q) -> Q:
        return self._values[str(x)]


def _fact(words: str, calls: dict[str, Callable[..., Any]]) -> Fact:
    def ball(centre: Discrete, radius: Q) -> Fact:
        return WassersteinBall(centre, radius)

    known: dict[str, Callable[..., Any]] = {"Discrete": Discrete, "wasserstein_ball": ball}
    return as_facts([[parse(words, {**CALLS, **calls, **known}, _LONGER)]])[0]


def _covers(windows: list[Any], whole: Window | None) -> bool:
    if whole is None:
        return windows == [None]
    edges = [whole[0], *(high for _, high in windows)]
    return edges[-1] == whole[1] and all(low == edge and low <= high for (low, high), edge in zip(windows, edges))
