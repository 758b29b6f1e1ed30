"""Balls round a fitted law, as `convex` facts. The command line, which cannot take Python code, offers these."""

from __future__ import annotations

from typing import Any

import numpy as np

from sharpbounds.lp.base.numbers import Floats, Number, positive, to_float
from sharpbounds.lp.language.facts import Fact, convex
from sharpbounds.lp.outside.sources import Known, as_known


def kl_ball(law: Any, radius: Number) -> Fact:
    """The Kullback-Leibler divergence from the law, rounded to the support, is at most the radius."""
    centre, size = as_known(law), to_float(positive(radius, "the radius"))

    def kl(points: Floats, masses: Any) -> list[Any]:
        import cvxpy as cp

        fitted = _rounded(centre, points)
        held = fitted > 0
        return [cp.sum(cp.rel_entr(masses[held], fitted[held])) <= size, cp.sum(masses[held]) == 1]

    return convex(kl)


def wasserstein_ball(law: Any, radius: Number) -> Fact:
    """The area between the cdf and that of the law, rounded to the support, is at most the radius."""
    centre, size = as_known(law), to_float(positive(radius, "the radius"))

    def wasserstein(points: Floats, masses: Any) -> Any:
        import cvxpy as cp

        return np.append(np.diff(points), 0) @ cp.abs(cp.cumsum(masses - _rounded(centre, points))) <= size

    return convex(wasserstein)


def _rounded(law: Known, points: Floats) -> Floats:
    return np.asarray(np.diff(law.cdf((points[1:] + points[:-1]) / 2), prepend=0, append=1)).clip(0)
