"""A portfolio tabulated by class and band, and Reitano's applications to it (section III)."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sharpbounds.lp.base.errors import InputError, nearest
from sharpbounds.lp.base.limits import MAX_MAGNITUDE
from sharpbounds.lp.base.numbers import Floats, Number, exact, floats, from_arrow, positive, to_float
from sharpbounds.lp.base.numbers import probability as as_level
from sharpbounds.lp.closed_forms.bands import limited_bounds, variance_bound
from sharpbounds.lp.language.functions import X, minimum
from sharpbounds.lp.results.bounds import Bounds, bounds_from
from sharpbounds.lp.results.outcome import Evidence, Outcome
from sharpbounds.lp.search.oracle import check_solver

from .rows import MAX_PROGRAMS, PortfolioRow, RowSum, WeightedBounds, range_of, solver_notes, terms_of
from .table import frame_columns

if TYPE_CHECKING:
    import pandas as pd

_MODELS = ("fixed", "random", "poisson")
_ROUNDING = 1e-12  # relative: far above that of a pairwise sum of positive terms


class Estimate(NamedTuple):
    """The true value is within `relative_error` times `value` of `value`."""

    value: float
    relative_error: float


class _Columns(NamedTuple):
    """In floats, or in exact numbers."""

    exposure: Floats
    q: Floats
    mean: Floats


class BandedPortfolio:
    """Rows of (class, band): edges, a count, a mean or total, and the claim probability of the class.

    `group` labels the classes; without it, rows with one probability are one class. A DataFrame with these
    columns can be given alone. The models for the total claims are "fixed" (each policy pays its own amount),
    "random" (a claim is drawn from the amounts of its class) and "poisson" (compound Poisson). In the last two
    the rows may count past claims; `policies` then gives the size of each row's class.

    >>> book = sb.BandedPortfolio([0, 10], [10, 50], [800, 200], mean=[4, 20], probability=0.01)
    >>> [round(bound, 6) for bound in book.variance()]
    [918.72, 1702.8]
    """

    def __init__(
        self,
        lower: Any,
        upper: Any = None,
        count: Any = None,
        total: Any = None,
        mean: Any = None,
        *,
        probability: Any = None,
        group: Any = None,
        policies: Any = None,
    ) -> None:
        if hasattr(lower, "columns"):
            optional = ("total", "mean", "probability", "group", "policies")
            lower, upper, count, total, mean, q, group, policies = frame_columns(
                lower, ("lower", "upper", "count"), optional
            )
            probability = q if probability is None else probability
        if upper is None or count is None or probability is None or (total is None and mean is None):
            raise InputError("a portfolio needs lower, upper, count, a mean or total, and a probability")
        try:
            given = (
                lower,
                upper,
                count,
                mean if total is None else total,
                probability,
                1.0 if policies is None else policies,
            )
            a, b, n, amount, q, size = np.broadcast_arrays(
                *(np.atleast_1d(np.asarray(from_arrow(c), dtype=float)) for c in given)
            )
        except (TypeError, ValueError):
            raise InputError("the columns of a portfolio must be numbers, and of one length") from None
        b = np.where(np.isnan(b), np.inf, b)
        with np.errstate(all="ignore"):
            m = np.where(n > 0, amount if total is None else amount / n, a)
        for broken, fault in (
            (
                ~(np.isfinite(n) & (n >= 0) & np.isfinite(size) & (size >= 0)),
                "has a count that is negative or missing",
            ),
            (~((q >= 0) & (q <= 1)), "has a probability that is not from 0 to 1"),
            (~(np.isfinite(a) & (a >= 0) & (a <= b)), "needs edges with 0 <= lower <= upper"),
            (~(np.isfinite(m) & (a <= m) & (m <= b)), "has a mean that is missing or outside its band"),
        ):
            if broken.any():
                raise InputError(f"row {int(broken.argmax()) + 1} {fault}")
        self._low, self._high, self._count, self._mean, self._q = a, b, n, m, q
        self._group = q if group is None else np.asarray(from_arrow(group))
        if self._group.shape != q.shape:
            raise InputError("group needs one label for each row")
        self._total, self._policies = (None if total is None else amount), (None if policies is None else size)
        self._exposure = self._exposures(n, self._policies)

    def _exposures(self, counts: Floats, policies: Floats | None) -> Floats:
        return counts if policies is None else policies * self._shares(counts)

    def _shares(self, values: Floats) -> Floats:
        """Each value over the total of its class. Like the sums that use it, it takes floats or exact numbers."""
        totals = self._by_class(values)
        return values / np.where(totals > 0, totals, 1)

    def _by_class(self, values: Floats) -> Floats:
        classes = self._classes()
        totals = np.zeros(classes.max() + 1, values.dtype)
        np.add.at(totals, classes, values)
        return np.array(totals[classes])

    def _exact(self) -> tuple[list[PortfolioRow], _Columns]:
        """The table as it was stated, with no rounding."""
        counts, means = _exactly(self._count), _exactly(self._mean)
        if self._total is not None:
            means = np.where(counts > 0, _exactly(np.nan_to_num(self._total)) / np.where(counts > 0, counts, 1), means)
        rows = []
        for low, high, mean in zip(_exactly(self._low), self._high.tolist(), means):
            # A total that puts the mean on an edge in floats may put it just past in exact numbers.
            rows.append(PortfolioRow(low, high, max(low, min(mean, exact(high)) if math.isfinite(high) else mean)))
        exposures = self._exposures(counts, None if self._policies is None else _exactly(self._policies))
        return rows, _Columns(exposures, _exactly(self._q), np.array([row.mean for row in rows], dtype=object))

    def _floats(self) -> _Columns:
        return _Columns(self._exposure, self._q, self._mean)

    def _why_formulas(self, programs_per_row: int, solver: str) -> str:
        """The note that the formulas answered, or nothing if the linear programs can."""
        instead = "" if check_solver(solver) == "auto" else f", not the solver {solver!r}"
        answered = f"Reitano's formulas answered{instead}, in floats"
        if len(self._q) * programs_per_row > MAX_PROGRAMS:
            return f"{answered}: this takes more than {MAX_PROGRAMS:,} pairs of linear programs"
        edges = np.append(self._low, self._high[np.isfinite(self._high)])
        return f"{answered}: an edge is beyond what a support may have" if (edges >= float(MAX_MAGNITUDE)).any() else ""

    def _classes(self) -> Any:
        import pandas as pd

        classes = pd.factorize(self._group, use_na_sentinel=False)[0]
        first = np.zeros(classes.max() + 1)
        first[classes[::-1]] = self._q[::-1]
        if (differs := first[classes] != self._q).any():
            raise InputError(f"row {int(differs.argmax()) + 1} has another probability than the rest of its class")
        return classes

    def mean(self) -> float:
        """The expected total claims, which the table fixes exactly."""
        return float((self._exposure * self._q * self._mean).sum())

    def _weights(self, model: str, columns: _Columns) -> tuple[Floats, Any]:
        """The variance is a weighted sum of the variances within rows, plus a part that the table fixes."""
        if model not in _MODELS:
            raise InputError(f"unknown model {model!r}; {nearest(str(model), _MODELS)}")
        n, q, m = columns
        weights = n * q * (1 - q) if model == "fixed" else n * q
        if model != "random":
            return weights, (weights * m**2).sum()
        centre = self._by_class(self._shares(n) * m)
        return weights, (weights * ((m - centre) ** 2 + (1 - q) * centre**2)).sum()  # (3.4) and (3.13)

    def _rate_weights(self, columns: _Columns) -> tuple[Floats, Any]:
        exposure = (columns.exposure * columns.mean).sum()
        if not exposure:
            raise InputError("the portfolio has no exposure, so it has no claim rate")
        weights, known = self._weights("fixed", columns)
        return weights / exposure**2, known / exposure**2

    def _bounds(self, name: str, weigh: Callable[[_Columns], tuple[Floats, Any]], solver: str) -> Bounds:
        weights, known = weigh(self._floats())
        within = weights * np.where(weights > 0, variance_bound(self._low, self._high, self._mean), 0.0)
        formula = float(known), float(known + within.sum())
        terms = []
        if why := self._why_formulas(1, solver):
            lower, upper = formula[0] * (1 - _ROUNDING), formula[1] * (1 + _ROUNDING)
            notes = [f"{why}; the closed form is widened by its rounding error"]
        else:
            rows, columns = self._exact()
            weights, known = weigh(columns)
            terms = terms_of(rows, weights.tolist(), lambda row: (X - row.mean) ** 2, solver)
            (lower, upper), notes = range_of(terms, known), solver_notes(terms, solver)
        notes += [
            f"row {i + 1} is open-ended, and needs a cap to bound this" for i in np.flatnonzero(np.isinf(within))[:5]
        ]
        evidence = Evidence.PROOF if terms and all(term.bounds.proved for term in terms) else Evidence.FLOATS
        # The rows vary freely of each other, so the sum reaches a bound if each of them reaches its own.
        is_reached = all(term.bounds.sharp for term in terms)
        least, most = (
            Outcome(bound, value=bound if is_reached else None, attained=math.isfinite(bound), evidence=evidence)
            for bound in (lower, upper)
        )
        return bounds_from(name, (least, most), RowSum(terms, formula), notes)

    def variance(self, model: str = "fixed", solver: str = "auto") -> Bounds:
        """Bounds on the variance of the total claims, from a linear program for each row.

        Reitano's (3.8), (3.14) and (3.16) are their cross-check. Past 300 rows those answer, and a note says so.
        """
        return self._bounds(f"variance of claims ({model})", partial(self._weights, model), solver)

    def sd_estimate(self, model: str = "fixed", solver: str = "auto") -> Estimate:
        """The standard deviation with the least relative error: the middle of its bounds (Lemma 1)."""
        low, high = map(math.sqrt, self.variance(model, solver))
        return Estimate((low + high) / 2, 1.0 if math.isinf(high) else (high - low) / (high + low or 1))

    def confidence_limits(
        self, level: Number = 0.95, model: str = "fixed", solver: str = "auto"
    ) -> tuple[float, float]:
        """Normal limits for the total claims that hold whatever the amounts within the bands: (3.32)."""
        z = NormalDist().inv_cdf((1 + to_float(as_level(level, "the level"))) / 2)
        reach = z * math.sqrt(self.variance(model, solver).upper)
        return self.mean() - reach, self.mean() + reach

    def retention_table(self, retentions: Iterable[Number], skew: Number = 2, solver: str = "auto") -> pd.DataFrame:
        """For fixed amounts capped at each retention: sharp bounds on the mean and sd of the retained claims.

        `mean_approx` is the paper's (3.38), with `skew` as its v, and `ratio_approx` its sd over mean, (3.37).
        `ratio_lower` and `ratio_upper` enclose the true ratio, but need not be sharp. The table's `attrs` say
        whether the bounds of the mean and of the variance are `proved`, and have the `notes`.
        """
        import pandas as pd

        a, b, m, v = self._low, self._high, self._mean, to_float(positive(skew, "the skew"))
        expected, spread = self._exposure * self._q, self._weights("fixed", self._floats())[0]
        values, rows = floats(retentions, "the retentions"), []
        why, solved = self._why_formulas(2 * len(values), solver), []
        for r in values.tolist():
            firsts, seconds = limited_bounds(a, b, m, r)
            means, variances = [float(expected @ x) for x in firsts], [float(spread @ x) for x in seconds]
            if not why:
                of_mean, of_variance = self._retained(r, solver)
                means, variances = list(range_of(of_mean)), list(range_of(of_variance))
                solved += of_mean + of_variance
            sds = [math.sqrt(max(variance, 0.0)) for variance in variances]
            with np.errstate(all="ignore"):
                share = np.where(np.isinf(b), 1.0, np.clip((b - r) / (b - a), 0, 1))
                guess = np.where(r <= a, r, np.where(r >= b, m, m - share**v * (m - a)))
                # (3.37) takes the sd midway between that of the means and the most that the bands allow.
                room = variances[1] / (float(spread @ np.minimum(m, r) ** 2) or 1.0)
                ratio = (1 + math.sqrt(room)) / 2 * np.sqrt(spread @ guess**2) / (expected @ guess)
                rows.append([*means, expected @ guess, *sds, *(np.array(sds) / means[::-1]), ratio])
        columns = [
            "mean_lower",
            "mean_upper",
            "mean_approx",
            "sd_lower",
            "sd_upper",
            "ratio_lower",
            "ratio_upper",
            "ratio_approx",
        ]
        frame = pd.DataFrame(rows, index=pd.Index(values, name="retention"), columns=columns)
        frame.attrs["proved"] = not why and all(term.bounds.proved for term in solved)
        frame.attrs["notes"] = [why] if why else solver_notes(solved, solver)
        return frame

    def _retained(self, retention: float, solver: str) -> tuple[list[WeightedBounds], list[WeightedBounds]]:
        """The terms of the mean and of the variance of the retained claims."""
        (rows, columns), kept = self._exact(), minimum(X, retention)
        expected, spread = columns.exposure * columns.q, self._weights("fixed", columns)[0]
        return (
            terms_of(rows, expected.tolist(), lambda _: kept, solver),
            terms_of(rows, spread.tolist(), lambda _: kept**2, solver),
        )

    def decrement_variance(self, solver: str = "auto") -> Bounds:
        """Bounds on the variance of the claim rate by amount, total claims over total exposure: (3.41) to (3.45)."""
        return self._bounds("variance of the claim rate", self._rate_weights, solver)

    def merged(self, groups: Mapping[Any, Any] | None = None) -> BandedPortfolio:
        """The portfolio with classes merged, all or as `groups` maps them, at their average probability (3.48).

        Compare its `mean` and `variance` with these to see the effect. For like amounts it is Lemma 2.
        """
        import pandas as pd

        labels = (
            np.zeros(len(self._q))
            if groups is None
            else np.array([groups.get(g, g) for g in self._group.tolist()], dtype=object)
        )
        classes = pd.factorize(labels)[0]
        q = np.bincount(classes, self._exposure * self._q) / np.maximum(np.bincount(classes, self._exposure), 1e-300)
        return BandedPortfolio(
            self._low,
            self._high,
            self._exposure,
            mean=self._mean,
            probability=np.minimum(q, 1)[classes],
            group=labels,
        )

    def __repr__(self) -> str:
        return f"<BandedPortfolio of {len(self._q):,} rows>"


def _exactly(values: Floats) -> Floats:
    return np.array([exact(value) for value in values.tolist()], dtype=object)
