"""Known laws as users bring them: a SciPy distribution of either kind, one of ours, or a sample."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sharpbounds.lp.base.display import Table
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.limits import MAX_TABULATED
from sharpbounds.lp.base.numbers import Floats, Q, brief, exact, to_float
from sharpbounds.lp.language.functions import Function
from sharpbounds.lp.language.laws import Discrete, Law

from .quadrature import integrate

_NEGLIGIBLE = 1e-30  # of the tail of a discrete SciPy law, which goes on its last point


class Continuous(Law):
    """A law with a density, apart from a possible atom at its lower end."""

    def __init__(self, law: Any) -> None:
        def method(*names: str) -> Callable[[Any], Any]:
            found = next(getattr(law, name) for name in names if hasattr(law, name))

            def quiet(x: Any) -> Any:
                with np.errstate(all="ignore"):
                    return found(x)

            return quiet

        self._law = law
        self._cdf, self.sf, self.pdf, self.logpdf = (
            method("cdf"),
            method("sf", "ccdf"),
            method("pdf"),
            method("logpdf"),
        )
        self.ppf, self.isf = method("ppf", "icdf", "quantile"), method("isf", "iccdf")
        self.low, self.high = _ends(law)

    def cdf(self, x: Any) -> Any:
        return self._cdf(x)

    def mean(self) -> float:
        """Infinite where SciPy says that there is none."""
        value = float(self._law.mean())
        return math.inf if math.isnan(value) else value

    def mass(self, left: Floats, right: Floats) -> Floats:
        """P(left < X <= right), from whichever tail is smaller, so that nothing cancels."""
        below = self.cdf(right)
        mass = np.where(below < 0.5, below - self.cdf(left), self.sf(left) - self.sf(right))
        return np.asarray(mass.clip(0.0))

    def marks(self) -> Floats:
        """Quantiles from far in one tail to far in the other."""
        tails = 10.0 ** -np.arange(1.5, 16, 0.5)
        points = np.concatenate([self.ppf(tails), self.ppf(np.linspace(0.05, 0.95, 19)), self.isf(tails)])
        points = np.append(points, [self.low, self.high])
        return np.unique(points[np.isfinite(points)])

    def excess(self, t: float, a: float = 0.0) -> float:
        """E h(max(X - t, 0)), where h(x) = (exp(a x) - 1) / a, or x for a = 0. It may be infinite."""
        if t >= self.high:
            return 0.0
        marks = self.marks()
        edges = np.append(t, marks[marks > t])
        if math.isinf(self.high):
            with np.errstate(all="ignore"):
                far = edges[-1] + (edges[-1] - marks[0]) * 2.0 ** np.arange(-8, 900)
                size = self.logpdf(far) + (
                    2 * np.log(far - t) if not a else np.log((far - t) / a) + a * (far - t) * (1 + 1e-12)
                )
            known = np.isfinite(size)
            last = np.flatnonzero(known)[-1] if known.any() else -1
            if not math.isfinite(self.mean()) or (a and last >= 0 and size[last] >= max(size[known].max() - 30, -700)):
                return math.inf
            matters = np.flatnonzero(known & (size > size[known].max(initial=-np.inf) - 45))
            if not a and len(matters) and matters[-1] == last and self.low > -math.inf:
                # The tail is too heavy to integrate to its end, so take the body from the mean instead.
                return self.mean() - max(t, self.low) + max(self.low - t, 0) + self._shortfall(t)
            edges = np.append(edges, far[: matters[-1] + 2 if len(matters) else 1])
        if not a:
            return float(integrate(self, edges, lambda x, cell: [x - t]).sum())
        return self._tilted(edges, t, a)

    def _shortfall(self, t: float) -> float:
        """E max(t - X, 0)."""
        marks = self.marks()
        edges = np.append(marks[marks < t], t)
        atom = float(self.cdf(edges[0])) * (t - edges[0])
        return atom + float(integrate(self, edges, lambda x, cell: [t - x]).sum()) if len(edges) > 1 else 0.0

    def _tilted(self, edges: Floats, t: float, a: float) -> float:
        """The weight can be huge where the density underflows, so they meet in logarithms."""
        from scipy.integrate import quad

        def integrand(x: float) -> float:
            with np.errstate(all="ignore"):
                return float(np.exp(a * (x - t) + self.logpdf(x)) * -np.expm1(-a * (x - t)) / a)

        mild = edges[: max(np.searchsorted(edges, t + 30 / a), 1)]
        body = integrate(self, mild, lambda x, cell: [np.expm1(a * (x - t)) / a]).sum() if len(mild) > 1 else 0.0
        rest = edges[len(mild) - 1 :]
        parts = (
            quad(integrand, p, q, epsabs=0, epsrel=1e-12, limit=200, full_output=True)[0]
            for p, q in itertools.pairwise(rest)
        )
        return float(body + sum(parts))

    def _expect(self, f: Function) -> Q:
        """To the accuracy of a picture: the tails beyond the marks are put at them."""
        marks = self.marks()
        edges = np.unique(np.concatenate([np.linspace(marks[:-1], marks[1:], 40).ravel(), marks]))
        ends = f(edges[[0, -1]]) @ [self.cdf(edges[0]), self.sf(edges[-1])]
        return exact(float(integrate(self, edges, lambda x, cell: [f(x)]).sum() + ends), f"the mean of {f!r}")

    def _quantile(self, level: Q) -> Q:
        return exact(float(self.ppf(to_float(level))))

    def _table(self) -> Table:
        levels = np.array([0.1, 0.5, 0.9, 0.99])
        return Table({"level": levels, "quantile": self.ppf(levels)})


Known = Discrete | Continuous


def as_known(law: Any, what: str = "the law") -> Known:
    if isinstance(law, Discrete | Continuous):
        return law
    if hasattr(law, "cdf") and hasattr(law, "support"):
        if is_discrete(law):
            return _tabulated(law, what)
        return Continuous(law)
    if isinstance(law, str) or not hasattr(law, "__len__"):
        raise InputError(f"{what} must be a SciPy distribution, a Discrete or a sample, but {brief(law)} was given")
    return Discrete(law)


def as_claims(law: Any, what: str = "the law") -> Known:
    """A known law of amounts that are not negative."""
    known = as_known(law, what)
    if lowest(known) < 0:
        raise InputError(f"{what} takes values below 0, and claims cannot; shift or truncate it")
    return known


def lowest(law: Known) -> float:
    return law.low if isinstance(law, Continuous) else float(law.points[law.masses > 0][0])


def highest(law: Known) -> float:
    return law.high if isinstance(law, Continuous) else float(law.points[law.masses > 0][-1])


def excess(law: Known, t: float, a: float = 0.0) -> float:
    """E h(max(X - t, 0)), as for `Continuous.excess`."""
    if isinstance(law, Continuous):
        return law.excess(t, a)
    held = (law.points > t) & (law.masses > 0)
    return float(tilt(law.points[held] - t, a) @ law.masses[held])


def tilt(x: Any, a: float) -> Any:
    """Gerber's h: (exp(a x) - 1) / a, or x for a = 0."""
    with np.errstate(over="ignore"):
        return np.expm1(a * x) / a if a else x


def is_discrete(law: Any) -> bool:
    kinds = {kind.__name__ for kind in type(getattr(law, "dist", law)).__mro__}
    return bool(kinds & {"rv_discrete", "DiscreteDistribution"})


def _ends(law: Any) -> tuple[float, float]:
    try:
        with np.errstate(all="ignore"):
            low, high = (float(end) for end in law.support())
    except TypeError:
        raise InputError("give the SciPy distribution one value for each parameter, as in lognorm(s=1)") from None
    if math.isnan(low) or math.isnan(high):
        raise InputError("the parameters of the SciPy distribution are not valid; check their ranges")
    return low, high


def _tabulated(law: Any, what: str) -> Discrete:
    low, high = _ends(law)
    table = getattr(law, "dist", law)
    if hasattr(table, "xk"):
        return Discrete(table.xk + (low - table.xk[0]), table.pk)
    sf = getattr(law, "sf", None) or law.ccdf
    size = 64
    while (
        low + size < high
        and size <= MAX_TABULATED
        and law.pmf(low + size) + max(sf(low + size) - 1e-14, 0) > _NEGLIGIBLE
    ):
        size *= 2
    if size > MAX_TABULATED or math.isinf(low):
        raise InputError(f"{what} has too long a tail to list its points; cap it and pass a Discrete")
    points = low + np.arange(min(size, high - low) + 1)
    return Discrete(points, law.pmf(points))
