"""The risks of a sum, known or partly known, behind one set of questions. Each holds the state of one call."""

from __future__ import annotations

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any, NamedTuple

from sharpbounds.lp.base.errors import InconsistentFacts, InputError
from sharpbounds.lp.base.notes import Code, Note, prefixed
from sharpbounds.lp.base.numbers import Q, exact, outward, to_float
from sharpbounds.lp.distributions.counted import Counted
from sharpbounds.lp.distributions.families import family_of, parameters
from sharpbounds.lp.distributions.measured import Measured
from sharpbounds.lp.distributions.sources import Continuous, Known, as_known, highest, lowest
from sharpbounds.lp.formulation.joint import Marginal, known_marginal, posed_marginal
from sharpbounds.lp.formulation.problem import Problem
from sharpbounds.lp.language.facts import Fact
from sharpbounds.lp.language.functions import X
from sharpbounds.lp.language.laws import Discrete, Law, atoms_of
from sharpbounds.lp.language.quantities import mean_of
from sharpbounds.lp.language.supports import Interval, Support
from sharpbounds.lp.language.targets import E, Target
from sharpbounds.lp.proof.ramps import Ramp
from sharpbounds.lp.proof.sums import MAX_ATOMS
from sharpbounds.lp.results.answer import why_unproved
from sharpbounds.lp.results.certifying import write_certificate
from sharpbounds.lp.results.reading import fact_notes
from sharpbounds.lp.results.witness import Margin
from sharpbounds.lp.risk import Risk, run_on
from sharpbounds.lp.search.sides import Found, Side
from sharpbounds.models.totals.smooth import law_of, quick_side
from sharpbounds.solvers.algebra.clock import require_time, should_wind_up
from sharpbounds.solvers.algebra.spans import Even, Listed, Span

from .profiles import Floating, Profile, profile_of

_MAX_TRIALS = 1_000  # of a law on whole numbers whose masses are worked out exactly
_EXPLORED = [Q(k, 2) for k in (-2, -1, 0, 1, 2, 3, 4, 6, 9, 14)]  # amounts, in scales from the centre
_SHORT_BITS = 64  # a bound this short may be a tie, and is kept exact


class Ceiling(NamedTuple):
    """The most that the mean of a ramp can be."""

    value: Q | None  # None if no finite one was found
    side: Side | None = None  # its proof, for a risk that is partly known
    law: Profile | None = None  # that comes close


class Summand(ABC):
    """One law or set of laws, which the risks in these `columns` each have."""

    span: Span
    pool: list[Profile]  # the laws seen so far
    proved: bool  # every ceiling so far is

    def __init__(self, name: str, columns: Sequence[int]) -> None:
        require_time()
        self.name, self.columns = name, columns

    def forget(self) -> None:  # noqa: B027  (a known law has nothing to forget)
        """So that no answer depends on what was asked before."""

    def explore(self, way: int) -> None:  # noqa: B027
        """Fills the pool with laws that are heavy in that tail, at amounts across the likely range."""

    @abstractmethod
    def ceiling(self, ramp: Ramp, shift: Q) -> Ceiling: ...

    @abstractmethod
    def bound(self, target: Target, direction: int) -> tuple[float, Law | None]:
        """Of this risk alone, with a law that comes close."""

    @abstractmethod
    def marginal(self, within: Span | None = None) -> Marginal | None:
        """Every law for the joint program, or some that lie on the lattice `within`."""

    @abstractmethod
    def margin(self, law: Law) -> Margin:
        """A distribution that a witness gives this risk, with what it must obey."""

    @abstractmethod
    def statement(self) -> dict[str, Any]:
        """For a certificate."""

    @abstractmethod
    def notes(self) -> list[str]: ...


class KnownSummand(Summand):
    def __init__(self, name: str, columns: Sequence[int], law: Known) -> None:
        super().__init__(name, columns)
        self.law, self.floating = law, Floating(law)
        self.proved, self.pool, self.span = _is_listed(law), [profile_of(law)], span_of(law)

    @property
    def _atoms(self) -> tuple[list[Q], list[Q]]:
        assert isinstance(self.law, Discrete)
        return atoms_of(self.law)

    def ceiling(self, ramp: Ramp, shift: Q) -> Ceiling:
        require_time()
        if self.proved:
            return Ceiling(mean_of(self.law, ramp.mean(shift).function), law=self.pool[0])
        law, way, t = self.floating, ramp.way, to_float(shift)
        if ramp.width is None:
            most = law.beyond(way, t)[1]
        elif ramp.slope:  # min(max(y, 0), width) - y = max(-y, 0) - max(y - width, 0)
            most = law.beyond(-way, t)[1] - law.beyond(way, to_float(shift + way * ramp.width))[0]
        else:
            most = law.layer(way, t, to_float(ramp.width))[1]
        return Ceiling(exact(most) if math.isfinite(most) else None, law=self.pool[0])

    def bound(self, target: Target, direction: int) -> tuple[float, Law | None]:
        return Measured(self.law).bracket(target)[direction > 0], self.law

    def marginal(self, within: Span | None = None) -> Marginal | None:
        return known_marginal(*self._atoms) if self.proved else None

    def margin(self, law: Law) -> Margin:
        """Its own mean and mean deviation stand for the whole of a known distribution."""
        own, facts = self.law, []
        if isinstance(own, Discrete) and law is not own:
            mean = float(own.points @ own.masses)
            facts = [E(X) == mean, E(abs(X - mean)) == float(abs(own.points - mean) @ own.masses)]
        return Margin(law, Interval(-math.inf, math.inf), facts)

    def statement(self) -> dict[str, Any]:
        return {name: [str(x) for x in column] for name, column in zip(("points", "masses"), self._atoms)}

    def notes(self) -> list[str]:
        why = "a SciPy law" if isinstance(self.law, Continuous | Counted) else f"a law on over {MAX_ATOMS:,} points"
        in_floats = Note(f"with {why}, the bounds are floats with an allowance for their error", Code.IN_FLOATS)
        return [*[in_floats] * (not self.proved), *(prefixed(self.name, note) for note in self.floating.notes)]


class OpenSummand(Summand):
    """A risk that is partly known."""

    def __init__(self, name: str, columns: Sequence[int], risk: Risk) -> None:
        super().__init__(name, columns)
        self.risk, self.run, self.span = risk, run_on(risk), risk.support.span
        with naming(name):
            self.engine = self.run.engine
        self.forget()

    def forget(self) -> None:
        self.pool, self.proved = [], self.engine.oracle.exact
        self._ceilings: dict[tuple[Ramp, Q], Ceiling] = {}

    def explore(self, way: int) -> None:
        scaling = self.engine.oracle.problem.scaling
        for distance in _EXPLORED[:: 1 if self.engine.is_convex and not self.engine.oracle.problem.is_sparse else 3]:
            if self.span.covers(x := scaling.centre + way * distance * scaling.scale) and not should_wind_up():
                self.ceiling(Ramp(way, scaling.scale / 8), x)

    def extreme(self, target: Target, direction: int) -> tuple[Side, Profile | None]:
        """One bound of this risk alone. Its law joins the pool, and is returned if it surely fits the facts."""
        with naming(self.name):
            side = quick_side(self.run, target, direction)
        if (law := law_of(side)) is None:
            return side, None
        self.pool.append(profile_of(law))
        return side, self.pool[-1] if side.problem.is_faithful else None

    def bound(self, target: Target, direction: int) -> tuple[float, Law | None]:
        side, fits = self.extreme(target, direction)
        self.proved = self.proved and side.rigorous
        return side.found.rounded(direction), None if fits is None else law_of(side)

    def ceiling(self, ramp: Ramp, shift: Q) -> Ceiling:
        if (key := (ramp, shift)) not in self._ceilings:
            side, law = self.extreme(ramp.mean(shift), 1)
            most, self.proved = side.found.bound, self.proved and side.rigorous
            if most is not None and most.height_bits() > _SHORT_BITS:
                most = exact(rounded) if math.isfinite(rounded := outward(most, 1)) else None
            self._ceilings[key] = Ceiling(most, side, law)
        return self._ceilings[key]

    def marginal(self, within: Span | None = None) -> Marginal | None:
        engine, window = self.engine, None
        if not engine.oracle.exact or (engine.window is not None and within is None):
            return None
        if engine.window is not None:  # the facts are linear once the mean is fixed: take that of the latest law
            mean = min(max(exact(float(f"{self.pool[-1].mean:.6g}")), engine.window[0]), engine.window[1])
            window = mean, mean
        widening = engine.oracle.problem.widening
        return posed_marginal(Problem(self.risk.support, self.risk.facts, window, widening, linked=False), within)

    @cached_property
    def _problem(self) -> dict[str, Any]:
        return stated(self.risk.support, self.risk.facts, E(X), self.engine.oracle.problem)

    def margin(self, law: Law) -> Margin:
        return Margin(law, self.risk.support, self.risk.facts)

    def statement(self) -> dict[str, Any]:
        return {"problem": self._problem}

    def notes(self) -> list[str]:
        own = [] if self.proved else [why_unproved(self.risk.facts)]
        return [prefixed(self.name, note) for note in fact_notes(self.engine) + own]


def _is_listed(law: Known) -> bool:
    """Whether a certificate can hold it."""
    return isinstance(law, Discrete) and not isinstance(law, Counted) and len(law.points) <= MAX_ATOMS


def span_of(risk: Risk | Known) -> Span:
    if isinstance(risk, Risk):
        return risk.support.span
    if isinstance(risk, Counted):
        return Span(
            risk.origin, None if math.isinf(risk.last) else risk.origin + int(risk.last), Even(risk.origin, Q(1))
        )
    if isinstance(risk, Discrete) and _is_listed(risk):
        points = atoms_of(risk)[0]
        return Span(points[0], points[-1], Listed(points))
    low, high = (None if math.isinf(x) else exact(x) for x in (lowest(risk), highest(risk)))
    return Span(low, high)


@contextmanager
def naming(name: str) -> Iterator[None]:
    try:
        yield
    except InconsistentFacts as error:
        raise InconsistentFacts(f"{name}: {error}", error.facts) from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _written(support: Support, facts: Sequence[Fact], target: Target, sides: Sequence[Side]) -> dict[str, Any]:
    proof: dict[str, Any] = json.loads(write_certificate(support, facts, target, sides).to_json())["proofs"][0]
    return proof


def stated(support: Support, facts: Sequence[Fact], target: Target, problem: Problem) -> dict[str, Any]:
    """The `problem` of a certificate."""
    return dict(_written(support, facts, target, [Side(Found(None), [], problem, True)] * 2)["problem"])


def proof_of(side: Side, direction: int) -> dict[str, Any]:
    """One side of an ordinary proof, without its law."""
    proof = _written(side.problem.support, [], E(X), [side, side])
    return dict(proof["lower" if direction < 0 else "upper"], law=None)


def as_risk(value: Any, name: str) -> Risk | Known:
    if isinstance(value, Risk):
        return value
    if not hasattr(value, "cdf") and (isinstance(value, str) or not hasattr(value, "__len__")):
        raise InputError(
            f"{name} must be a Risk, Bands, Discrete, SciPy distribution or sample, but {value!r:.60} was given"
        )
    with naming(name):
        law = as_known(value, "the law")
        return (isinstance(law, Counted) and _in_rationals(value, law)) or law


def _in_rationals(given: Any, law: Counted) -> Discrete | None:
    """SciPy's finite families whose masses are rational in their parameters, so that bounds on them can be proved."""
    family = family_of(given)
    if family not in ("binom", "bernoulli", "randint", "hypergeom") or law.last > _MAX_TRIALS:
        return None
    shapes, steps = [exact(float(shape)) for shape in parameters(given)[0]], range(int(law.last) + 1)
    if family == "randint":
        weights = [Q(1)] * len(steps)
    elif family == "hypergeom":
        size, marked, drawn = (int(shape) for shape in shapes)
        first = max(drawn + marked - size, 0)
        weights = [Q(math.comb(marked, first + k) * math.comb(size - marked, drawn - first - k)) for k in steps]
    else:
        p = shapes[-1]
        weights = [math.comb(steps[-1], k) * p**k * (1 - p) ** (steps[-1] - k) for k in steps]
    total = sum(weights, Q(0))
    with suppress(InputError):  # the masses may have more digits than a number may
        listed = Discrete([law.origin + k for k in steps], [weight / total for weight in weights])
        return listed if atoms_of(listed) else None
    return None


def likeness(value: Any) -> Hashable:
    """Equal for risks that surely have one law, or one set of laws."""
    if family_of(value) is not None and hasattr(value, "dist") and not hasattr(value.dist, "xk"):
        with suppress(KeyError, TypeError, ValueError):
            shapes, loc, scale = parameters(value)
            if type(value.dist).__module__.endswith("_distns"):  # the others keep data of their own
                return family_of(value), *(float(x) for x in (*shapes, loc, scale))
    return id(value)
