"""Known laws as users bring them: a SciPy distribution of either kind, one of ours, or a sample."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sharpbounds.lp.base.display import Table
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Floats, Q, brief, exact, to_float
from sharpbounds.lp.language.functions import Function
from sharpbounds.lp.language.laws import Discrete, Law
from sharpbounds.solvers.algebra.errors import quietly

from .counted import Counted, too_long
from .families import CLOSED_FORM_ERROR, cdf_error, parameters, tail_of
from .quadrature import integrate
from .scipy_internals import in_doubles


class Atom(NamedTuple):
    amount: Q
    mass: float
    log_most: float  # the logarithm of an upper bound on the mass, which may itself have underflowed


class Continuous(Law):
    """A distribution with a density, apart from the `atoms` that it lists and one that it may have at its lower end."""

    atoms: tuple[Atom, ...] = ()
    corners: tuple[float, ...] = ()  # where it has those atoms, or where the density may jump
    has_density = True  # false if the atoms hold all the mass

    def __init__(self, law: Any) -> None:
        self._law = law
        self.low, self.high = ends_of(law)
        self.tail = tail_of(law) if math.isinf(self.high) else None
        self.error = cdf_error(law)

    def _call(self, x: Any, *names: str) -> Any:
        """SciPy's two kinds of distribution name their methods differently."""
        with np.errstate(all="ignore"):
            return next(getattr(self._law, name) for name in names if hasattr(self._law, name))(x)

    def cdf(self, x: Any) -> Any:
        return self._ended(x, self._call(x, "cdf"), 1.0)

    def sf(self, x: Any) -> Any:
        return self._ended(x, self._call(x, "sf", "ccdf"), 0.0)

    def _ended(self, x: Any, values: Any, at_end: float) -> Any:
        """Rounding can put SciPy's upper end just inside the support, with much of a pole's mass beyond it."""
        return values if math.isinf(self.high) else np.where(np.asarray(x) >= self.high, at_end, values)[()]

    def pdf(self, x: Any) -> Any:
        return self._call(x, "pdf")

    def logpdf(self, x: Any) -> Any:
        return self._call(x, "logpdf")

    def ppf(self, level: Any) -> Any:
        if np.ndim(level) and hasattr(self._law, "quantile") and hasattr(self._law, "isf"):
            return self.isf(1 - np.asarray(level))  # our own `quantile` is slow, and refuses levels of 0 and 1
        return self._call(level, "ppf", "icdf", "quantile")

    def isf(self, tail: Any) -> Any:
        return self._call(tail, "isf", "iccdf")

    def mass(self, left: Floats, right: Floats) -> Floats:
        """P(left < X <= right), from whichever tail is smaller, so that nothing cancels."""
        below = self.cdf(right)
        mass = np.where(below < 0.5, below - self.cdf(left), self.sf(left) - self.sf(right))
        return np.asarray(mass.clip(0.0))

    def smooth_mass(self, left: Floats, right: Floats) -> Floats:
        """The same without the listed atoms, so the integral of the density."""
        return self.mass(left, right)

    def smooth_sf(self, x: Any) -> Any:
        """P(X > x) without the listed atoms."""
        return self.sf(x)

    def atoms_above_low(self) -> list[Atom]:
        return [atom for atom in self.atoms if to_float(atom.amount) > self.low]

    def marks(self) -> Floats:
        """Quantiles from as far in one tail as the cdf can tell to as far in the other."""
        return self._marks

    @cached_property
    def _marks(self) -> Floats:
        tails = 10.0 ** -np.arange(1.5, 16, 0.5)
        tails = tails[tails > 100 * self.error] if self.error > CLOSED_FORM_ERROR else tails
        with quietly(Warning):  # a mark that SciPy doubts serves as well as another
            points = np.append(self.ppf(np.append(tails, np.linspace(0.05, 0.95, 19))), self.isf(tails))
        points = np.append(points, [self.low, self.high])
        return np.unique(points[np.isfinite(points)].clip(self.low, self.high))

    def _expect(self, f: Function) -> Q:
        """To the accuracy of a picture: the tails beyond the marks are put at them."""
        marks = self.marks()
        edges = np.unique(np.concatenate([np.linspace(marks[:-1], marks[1:], 40).ravel(), marks]))
        ends = f(edges[[0, -1]]) @ [self.cdf(edges[0]), self.sf(edges[-1])]
        ends += sum(atom.mass * f(to_float(atom.amount)) for atom in self.atoms_above_low())
        return exact(float(integrate(self, edges, lambda x, cell: [f(x)]).sum() + ends), f"the mean of {f!r}")

    def _quantile(self, level: Q) -> Q:
        return exact(float(self.ppf(to_float(level))))

    def _table(self) -> Table:
        levels = np.array([0.1, 0.5, 0.9, 0.99])
        return Table({"level": levels, "quantile": self.ppf(levels)})


Known = Discrete | Continuous


def as_known(law: Any, what: str = "the law", long_tail: bool = False) -> Known:
    """A caller that allows a `long_tail` must ask a `Counted` law for the points that it needs."""
    if isinstance(law, Discrete | Continuous):
        return law
    if hasattr(law, "cdf") and hasattr(law, "support"):
        law = in_doubles(law)
        if is_discrete(law):
            return _tabulated(law, what, long_tail)
        return Continuous(law)
    if isinstance(law, str) or not hasattr(law, "__len__"):
        raise InputError(f"{what} must be a SciPy distribution, a Discrete or a sample, but {brief(law)} was given")
    return Discrete(law)


def pair_notes(given: Any, name: str, advice: str = "for a range, give a Risk") -> list[str]:
    """A warning for a distribution that was given as two numbers. Everywhere else, a pair is a range."""
    is_pair = isinstance(given, tuple) and len(given) == 2
    return [f"{name} {brief(given)} was read as a sample of two values, not as a range; {advice}"] if is_pair else []


def as_claims(law: Any, what: str = "the law", long_tail: bool = False) -> Known:
    """A known law of amounts that are not negative."""
    known = as_known(law, what, long_tail)
    if lowest(known) < 0:
        raise InputError(f"{what} takes values below 0, and claims cannot; shift or truncate it")
    return known


def lowest(law: Known) -> float:
    return law.low if isinstance(law, Continuous) else float(law.points[law.masses > 0][0])


def highest(law: Known) -> float:
    if getattr(law, "unlisted", None):  # a payment whose largest amounts are not listed
        return math.inf
    return law.high if isinstance(law, Continuous) else float(law.points[law.masses > 0][-1])


def is_unbounded(law: Known) -> bool:
    return isinstance(law, Continuous | Counted) and math.isinf(law.high)


def tilt(x: Any, a: float) -> Any:
    """Gerber's h: (exp(a x) - 1) / a, or x for a = 0."""
    with np.errstate(over="ignore"):
        return np.expm1(a * x) / a if a else x


def is_discrete(law: Any) -> bool:
    kinds = {kind.__name__ for kind in type(getattr(law, "dist", law)).__mro__}
    return bool(kinds & {"rv_discrete", "DiscreteDistribution"})


def ends_of(law: Any) -> tuple[float, float]:
    try:
        with np.errstate(all="ignore"):
            low, high = (float(end) for end in law.support())
    except TypeError:
        raise InputError("give the SciPy distribution one value for each parameter, as in lognorm(s=1)") from None
    if math.isnan(low) or math.isnan(high):
        raise InputError("the parameters of the SciPy distribution are not valid; check their ranges")
    return low, high


def _tabulated(law: Any, what: str, long_tail: bool) -> Discrete:
    low, high = ends_of(law)
    table = getattr(law, "dist", law)
    if hasattr(table, "xk"):
        shift = exact(float(parameters(law)[1]))
        masses = table.pk if table.pk.dtype == float else table.pk.astype(float) / table.pk.sum(dtype=float)
        return Discrete([exact(x) + shift for x in table.xk.tolist()] if shift else table.xk.tolist(), masses)
    counted = Counted(law, low, high, what)
    if counted.is_long and not long_tail:
        raise too_long(what)
    return counted
