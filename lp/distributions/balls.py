"""Balls round a law or a sample."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Floats, Number, Q, exact, positive, stated_figure, text, to_float
from sharpbounds.lp.language.facts import Convex, Fact
from sharpbounds.lp.language.laws import Discrete
from sharpbounds.lp.language.quantities import Range
from sharpbounds.lp.language.transport import WassersteinBall
from sharpbounds.solvers.algebra.spans import Span

from .sources import Known, as_known

_CUT_OFF = 1e-6  # a probability beyond the support that is too small to mention


class RoundedBall(Convex):
    """A ball round a law that is first rounded to a finite support. CVXPY solves it, in floats."""

    _keywords = ("radius",)

    def __init__(self, name: str, centre: Known, radius: Q) -> None:
        self.name, self.centre, self.radius = name, centre, radius
        super().__init__(self._kl if name == "kl_ball" else self._wasserstein)

    def _kl(self, points: Floats, masses: Any) -> list[Any]:
        """The logarithms of the centre are taken here, since a solver cannot divide by masses as small as 1e-40."""
        import cvxpy as cp

        fitted = _rounded(self.centre, points)
        held = fitted > 0
        divergence = -cp.sum(cp.entr(masses[held])) - np.log(fitted[held]) @ masses[held]
        return [divergence <= to_float(self.radius), *([] if held.all() else [masses[~held] == 0])]

    def _wasserstein(self, points: Floats, masses: Any) -> Any:
        import cvxpy as cp

        apart = cp.abs(cp.cumsum(masses - _rounded(self.centre, points)))
        return np.append(np.diff(points), 0) @ apart <= to_float(self.radius)

    def _statements(self) -> dict[str, Range | None]:
        return {repr(self): (None, self.radius)}

    def _restated(self, name: str, limits: Range) -> Fact:
        return RoundedBall(self.name, self.centre, positive(limits[1], "the radius"))

    def _check(self, span: Span) -> None:
        if span.size is None:
            exception = "; only one ball, round a sample or a Discrete, can have any support" * (self.name != "kl_ball")
            raise InputError(
                f"{self.name} needs a finite support, such as a Lattice with two ends or Points{exception}"
            )

    def _notes(self, span: Span) -> list[str]:
        low, high = (to_float(x) for x in (span.ends()[0], span.ends()[-1]))
        beyond = float(self.centre.cdf(np.nextafter(low, -np.inf)) + 1 - self.centre.cdf(high))
        if beyond <= _CUT_OFF:
            return []
        return [
            f"the support cuts the law of {self.name} off: a probability of {beyond:.3g} beyond it was moved to its "
            "ends, so that law's own value may lie outside the bounds; widen the support"
        ]

    def _in_words(self) -> str:
        distance = "Kullback-Leibler divergence" if self.name == "kl_ball" else "Wasserstein distance"
        return f"The law is within a {distance} of {stated_figure(self.radius)} of a given one."

    def __repr__(self) -> str:
        return f"{self.name}(<law>, {text(self.radius)})"


def kl_ball(law: Any, radius: Number) -> Fact:
    """The sum of p log(p / q) is at most the radius, where p are the masses of X and q those of the law.

    So X has no mass where the law has none. The law is rounded to the support, which must be finite. It is not proved.

    >>> risk = sb.Risk(sb.Lattice(0, 100), sb.kl_ball(stats.poisson(20), 0.02))
    >>> round(risk.bounds(sb.stop_loss(30)).upper, 5)
    0.131
    """
    return RoundedBall("kl_ball", as_known(law), positive(radius, "the radius"))


def wasserstein_ball(law: Any, radius: Number) -> Fact:
    """The area between the cdf of X and that of the law is at most the radius.

    Round a sample or a Discrete the bounds are proved, on any support. Any other law is rounded to a finite support.

    >>> risk = sb.Risk(sb.Interval(0, math.inf), sb.wasserstein_ball([1, 2, 4, 8, 15], 0.5))
    >>> risk.bounds(sb.stop_loss(6))
    1.7 <= stop_loss(6) <= 2.7  (proved, sharp)
    """
    centre = as_known(law)
    in_floats = partial(RoundedBall, "wasserstein_ball", centre)
    if isinstance(law, Discrete) or (isinstance(centre, Discrete) and not hasattr(law, "cdf")):
        assert isinstance(centre, Discrete)
        return WassersteinBall(centre, exact(radius, "the radius"), in_floats)
    return in_floats(positive(radius, "the radius"))


def _rounded(law: Known, points: Floats) -> Floats:
    """The mass that is nearest to each point, from whichever tail is smaller, so that none is lost to rounding."""
    middles = (points[1:] + points[:-1]) / 2
    if isinstance(law, Discrete):
        return np.bincount(np.searchsorted(middles, law.points), law.masses, len(points))
    return law.mass(np.append(-np.inf, middles), np.append(middles, np.inf))
