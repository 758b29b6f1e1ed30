"""Checks a certificate. It poses the stated problem afresh, and solves nothing.

The whole argument is weak duality. If cost(x) - y . rows(x) >= 0 at every point of the support, and y >= 0
on each inequality, then every law that fits the facts has E cost >= y . rhs. `Program.admits` checks the
premise in exact or ball arithmetic, and `claims_for` says which such bounds imply a bound on the target.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from typing import Any

from sharpbounds.lp.base.errors import InputError, VerificationError
from sharpbounds.lp.base.numbers import Q, brief, exact, outward, short, to_float
from sharpbounds.lp.language.facts import Fact, Window, window_of
from sharpbounds.lp.language.functions import Function, Opaque, X
from sharpbounds.lp.language.measures import Variance
from sharpbounds.lp.language.moments import stated_variance
from sharpbounds.lp.language.parser import parse_fact, parse_number, parse_target
from sharpbounds.lp.language.quantities import Claim, claims_for, mean_of, value_of
from sharpbounds.lp.language.supports import support_kind
from sharpbounds.lp.language.targets import Conditional
from sharpbounds.lp.posing.mixtures import Part
from sharpbounds.lp.posing.problem import Problem

FORMAT, VERSION = "sharpbounds certificate", 1
_FIT = Q(1, 10**30)  # how closely a law must fit, where its atoms or a function's values are irrational


def verify(content: dict[str, Any]) -> str:
    try:
        _require(bool(content["proofs"]), "the certificate holds no proof")
        return "\n\n".join(_Checker(p["problem"]).claim(p["lower"], p["upper"]) for p in content["proofs"])
    except InputError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"the certificate is malformed ({type(error).__name__}: {brief(str(error))})") from None


class _Checker:
    def __init__(self, stated: dict[str, Any]) -> None:
        arguments = {name: _argument(value) for name, value in stated["support"].items() if name != "kind"}
        self.support = support_kind(stated["support"]["kind"])(**arguments)
        self.tables = {name: self._table(name, values) for name, values in stated["tables"].items()}
        calls: dict[str, Callable[..., Any]] = {"function": lambda name: self.tables[name]}
        self.facts: list[Fact] = [parse_fact(words, calls) for words in stated["facts"]]
        self.target = parse_target(stated["target"], calls)
        self.widening = _number(stated["widening"])
        _require(0 <= self.widening <= Q(1, 10**12), "the widening is not a rounding error")

    def claim(self, lower: dict[str, Any], upper: dict[str, Any]) -> str:
        (low, below), (high, above) = self._side(lower, -1), self._side(upper, 1)
        gap = max(below, above)
        lines = [f"Proved: for every law on {brief(self.support) if self.tables else self._support()}"]
        lines[0] += " with" if self.facts else ""
        lines += [f"  {fact!r}" for fact in self.facts]
        if self.widening:
            lines.append(f"(each widened by {short(self.widening)} of its size)")
        lines.append(f"it holds that {low!r} <= {self.target!r} <= {high!r}.")
        if self.tables:
            lines.append("Each function(...) is the table of values that the certificate holds.")
        if math.isfinite(gap):
            reach = f"come within {gap:.3g} of" if gap else "reach"
            lines.append(f"The laws in the certificate fit the facts, and {reach} these bounds.")
        return "\n".join(lines)

    def _support(self) -> str:
        return repr(self.support) if len(repr(self.support)) < 200 else str(self.support)

    def _side(self, side: dict[str, Any], direction: int) -> tuple[float, float]:
        """The bound that is proved, and how far the law falls short of it."""
        name = "lower" if direction < 0 else "upper"
        if not side["cases"] and side["bound"] == ("-inf" if direction < 0 else "inf"):
            return direction * math.inf, 0.0
        window = window_of(self.facts)
        if side["cases"]:
            windows = [case["mean"] and tuple(_numbers(case["mean"])) for case in side["cases"]]
            _require(_covers(windows, window), f"the cases of the {name} bound do not cover every mean")
            bounds = [self._case(case, part, direction, name) for case, part in zip(side["cases"], windows)]
        else:
            bounds = [stated_variance(self.facts, direction) if isinstance(self.target, Variance) else None]
        proved = [direction * bound for bound in bounds if bound is not None]
        _require(bool(proved), f"nothing proves the {name} bound")
        bound = outward(direction * max(proved), direction)
        _require(float(side["bound"]) == bound, f"the {name} bound that is proved is {bound!r}, not the one stated")
        if side["law"] is None:
            return bound, math.inf
        reached = to_float(self._law(side["law"], window, name))
        return bound, 0.0 if reached == bound else abs(reached - bound)

    def _case(self, case: dict[str, Any], window: Window | None, direction: int, name: str) -> Q | None:
        problem = Problem(self.support, self.facts, window, self.widening)

        def prove(claim: Claim, multipliers: list[Q]) -> None:
            program = problem.program(claim.function)
            _require(program.rigorous, "this problem cannot be checked exactly")
            _require(program.admits(multipliers), f"the multipliers of the {name} bound are not feasible")
            value = program.value(multipliers)
            enough = value > claim.least if claim.strict else value >= claim.least
            _require(enough, f"the multipliers do not reach the {name} bound")

        for multipliers in map(_numbers, case["confinements"]):
            prove(Claim(0 * X, Q(0)), multipliers)
            problem.confine(multipliers)
        if "empty" in case:
            prove(Claim(0 * X, Q(0), strict=True), _numbers(case["empty"]))
            return None
        if "chanceless" in case and isinstance(self.target, Conditional):
            prove(Claim(-self.target.given, Q(0)), _numbers(case["chanceless"]))
            return None
        bound = _number(case["bound"])
        try:
            claims = claims_for(self.target, direction, bound, _numbers(case["hints"]))
        except (ValueError, IndexError):
            raise VerificationError(f"the hints of the {name} bound do not fit its target") from None
        _require(
            len(claims) == len(case["multipliers"]),
            f"the {name} bound needs {len(claims)} sets of multipliers",
        )
        for claim, multipliers in zip(claims, case["multipliers"]):
            prove(claim, _numbers(multipliers))
        return bound

    def _law(self, written: list[dict[str, Any]], window: Window | None, name: str) -> Q:
        """The target's value under a law, which must fit the facts."""
        parts = [Part(part["family"], _number(part["at"]), _number(part["mass"])) for part in written]
        problem = Problem(self.support, self.facts, window, self.widening)
        table = problem.contributions(parts)
        _require(bool(table) and all(part.mass > 0 for part in parts), f"the {name} law is not one on the support")
        if window is not None:
            mean = mean_of(problem.mixture(parts), X)
            _require(window[0] - _FIT <= mean <= window[1] + _FIT, f"the {name} law does not fit the mean")
            problem = Problem(self.support, self.facts, (mean, mean), self.widening)
            table = problem.contributions(parts)
        for row, terms in zip(problem.rows, zip(*table or ())):
            excess, slack = sum(terms, Q(0)) - row.rhs, _FIT * (sum(map(abs, terms), Q(0)) + abs(row.rhs))
            _require(
                excess >= -slack and (excess <= slack or not row.equality),
                f"the {name} law does not fit the facts",
            )
        return value_of(self.target, problem.mixture(parts))

    def _table(self, name: str, written: list[str]) -> Function:
        span, values = self.support.span, _numbers(written)
        _require(span.size == len(values), f"the table {name!r} does not match the support")
        return Function("function", (), _Stored(name, dict(zip(map(str, span.points()), values))))


class _Stored(Opaque):
    def __init__(self, name: str, values: dict[str, Q]) -> None:
        self.name, self._values = name, values

    def at(self, x: Q) -> Q:
        return self._values[str(x)]


def _covers(windows: list[Any], whole: Window | None) -> bool:
    if whole is None:
        return windows == [None]
    edges = [whole[0], *(high for _, high in windows)]
    return edges[-1] == whole[1] and all(low == edge and low <= high for (low, high), edge in zip(windows, edges))


def _require(condition: bool, failure: str) -> None:
    if not condition:
        raise VerificationError(failure)


def _number(words: str) -> Q:
    """Multipliers may be longer than any number that users can state."""
    return Q(words) if re.fullmatch(r"-?[0-9]+(/[0-9]+)?", words) else exact(parse_number(words))


def _numbers(written: list[str]) -> list[Q]:
    if not isinstance(written, list):
        raise TypeError("expected a list of numbers")
    return [_number(words) for words in written]


def _argument(value: Any) -> Any:
    if isinstance(value, list):
        return [_argument(item) for item in value]
    return None if value is None else float(value) if value in ("inf", "-inf") else _number(value)
