"""The picture of a curve of bounds. Between two points it draws only what the monotonicity of the targets shows."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sharpbounds.lp.base.drawing import LOWER, PLAIN, UPPER, amount_axis, chance_axis, finish, is_wide, tail_of
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Floats, is_number, percent
from sharpbounds.lp.language.facts import Fact
from sharpbounds.lp.language.functions import X, minimum
from sharpbounds.lp.language.laws import Discrete
from sharpbounds.lp.language.measures import TVaR, VaR
from sharpbounds.lp.language.payoffs import payoff_of
from sharpbounds.lp.language.samples import confidence_of
from sharpbounds.lp.language.targets import E, P, Target, exceedance, layer, stop_loss

from .formatting import figure
from .overlays import Overlay, TailPoint, overlays, tail_points
from .stated import Stated

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 120  # at which a law is evaluated: each may take an integral
_FINEST = 500  # rows that are compared with a family: what lies between closer ones cannot be seen
_SMOOTH = 300  # points of a fitted law's tail
_DEEPEST = 1e-2  # of the least upper bound: a lower bound further down sets no axis
_LONG_RUN = 1000  # the ratio of the largest premium to the least, from which their axis is logarithmic


class Trend(NamedTuple):
    quantity: str
    rises: bool
    straight: int = 0  # the bound that may be joined by chords: +1 for a convex family, -1 for a concave one
    argument: str = "amount"  # or "level" or "return period"


EXCEEDANCE = Trend("chance of exceeding", rises=False)
_STOP_LOSS = Trend("stop-loss premium", rises=False, straight=1)
_BELOW = Trend("probability", rises=True)
_Family = tuple[Callable[[Any], Target], Trend]
_FAMILIES: list[_Family] = [
    (exceedance, EXCEEDANCE),
    (lambda t: P(X >= t), EXCEEDANCE._replace(quantity="chance of reaching")),
    (lambda t: P(X <= t), _BELOW),
    (lambda t: P(X < t), _BELOW),
    (stop_loss, _STOP_LOSS),
    (lambda t: E(minimum(X, t)), Trend("limited mean", rises=True, straight=-1)),
    (VaR, Trend("VaR", rises=True, argument="level")),
    (TVaR, Trend("TVaR", rises=True, argument="level")),
    (lambda t: VaR(return_period=t), Trend("VaR", rises=True, argument="return period")),
    (lambda t: TVaR(return_period=t), Trend("TVaR", rises=True, argument="return period")),
]


def trend_of(values: Sequence[Any], targets: Sequence[Target]) -> Trend | None:
    """None unless each target is that of a known family at its value."""
    if len(targets) < 2 or not all(map(is_number, values)):
        return None
    every = -(-len(targets) // _FINEST)
    keys = [payoff_of(target).key for target in targets[::every]]
    families = [*_FAMILIES, *_layers_like(targets[0])]
    return next((trend for make, trend in families if _makes(make, values[::every], keys)), None)


def _layers_like(first: Target) -> list[_Family]:
    if (own := payoff_of(first).layer) is None or (limit := own.width) is None:
        return []
    return [
        (lambda t: layer(t, limit), Trend("layer premium", rises=False)),
        (lambda t: layer(own.start, t), Trend("layer premium", rises=True, straight=-1)),
    ]


def _makes(make: Callable[[Any], Target], values: Sequence[Any], keys: Sequence[Hashable]) -> bool:
    try:
        return all(payoff_of(make(value)).key == key for value, key in zip(values, keys))
    except InputError:  # such as a level above 1
        return False


class DrawnCurve(NamedTuple):
    name: str
    x: Any
    targets: Sequence[Target]
    lower: Floats
    upper: Floats
    trend: Trend | None

    @property
    def is_of_chances(self) -> bool:
        return self.trend is not None and self.trend.quantity.startswith("chance") and bool((self.upper > 0).any())

    def in_order(self) -> DrawnCurve:
        """Values that are not numbers stay in their order, as labels."""
        if not all(map(is_number, self.x)):
            return self._replace(x=np.array([str(value) for value in self.x]))
        x = np.array(self.x, dtype=float)
        rows = [row for row in np.argsort(x, kind="stable") if math.isfinite(x[row])]
        targets = [self.targets[row] for row in rows]
        return self._replace(x=x[rows], targets=targets, lower=self.lower[rows], upper=self.upper[rows])


def draw_curve(ax: Axes, band: DrawnCurve, stated: Stated | None, law: Any) -> Axes:
    band, facts = band.in_order(), stated.facts if stated else ()
    trend, laws = band.trend, overlays(law, facts)
    _set_scales(ax, band)
    if trend is None:
        _draw_apart(ax, band)
    else:
        _draw_joined(ax, band, trend)
    limits = ax.get_xlim()
    flagged = [overlay.name for overlay in laws if _draw_law(ax, band, overlay)]
    if stated is not None and trend is not None:
        _draw_points(ax, band, trend, tail_points(stated))
    ax.set_xlim(limits)
    _label_axes(ax, band)
    _mark_infinite(ax, band)
    title = _promise(facts, trend is not None) + (f"\nOutside it: {', '.join(flagged)}" if flagged else "")
    if trend is None:
        return finish(ax, title, band.name, "bounds")
    is_named = trend.argument == "amount" and len(band.name) > 1  # as retention is, and t is not
    return finish(ax, title, band.name if is_named else trend.argument, trend.quantity)


def _promise(facts: Sequence[Fact], is_joined: bool) -> str:
    where = "in the band" if is_joined else "in each range"
    if 0 < (confidence := confidence_of(facts)) < 1:
        return f"With {percent(confidence)} confidence, the law lies {where}"
    return f"Every law that fits the facts lies {where}"


def _set_scales(ax: Axes, band: DrawnCurve) -> None:
    if band.trend is None:
        return
    tops = band.upper[np.isfinite(band.upper)]
    is_long = is_wide(tops) and (band.trend.argument != "amount" or tops.max() > _LONG_RUN * tops.min())
    if band.is_of_chances or (is_long and band.lower.min() >= 0):
        ax.set_yscale("log")
    if band.trend.argument == "level":
        ax.set_xscale("logit" if is_wide(1 - band.x) else "linear")
    elif is_wide(band.x) and (band.trend.argument == "return period" or ax.get_yscale() == "log"):
        ax.set_xscale("log")


def _draw_apart(ax: Axes, band: DrawnCurve) -> None:
    """Nothing is known between the points."""
    ax.plot(band.x, band.upper, "_", color=UPPER, markeredgewidth=2, label="upper bound")
    ax.plot(band.x, band.lower, "_", color=LOWER, markeredgewidth=2, label="lower bound")
    ax.vlines(band.x, *_clipped(ax, band), color=PLAIN, alpha=0.25)


def _draw_joined(ax: Axes, band: DrawnCurve, trend: Trend) -> None:
    """Under any law the target is monotone, so between two points it lies within the wider of their bounds.

    The upper bound of a convex family is convex, so its chords hold too, though only on linear axes.
    """
    is_linear = ax.get_xscale() == ax.get_yscale() == "linear"
    lower, upper = _clipped(ax, band)
    x, edges = np.repeat(band.x, 2)[1:-1], []
    for way, bounds, shown, colour in ((1, band.upper, upper, UPPER), (-1, band.lower, lower, LOWER)):
        if is_linear and trend.straight == way and np.isfinite(bounds).all():
            style, edge = "default", np.repeat(shown, 2)[1:-1]
        elif trend.rises == (way > 0):
            style, edge = "steps-pre", np.repeat(shown[1:], 2)
        else:
            style, edge = "steps-post", np.repeat(shown[:-1], 2)
        ax.plot(band.x, bounds, color=colour, drawstyle=style, label=f"{'upper' if way > 0 else 'lower'} bound")
        edges.append(edge)
    ax.fill_between(x, edges[0], edges[1], color=PLAIN, alpha=0.1, linewidth=0)


def _clipped(ax: Axes, band: DrawnCurve) -> tuple[Floats, Floats]:
    """Fixes the vertical axis by the finite bounds, and gives both bounds as far as it reaches."""
    ends = np.append(band.lower, band.upper)
    ends = ends[np.isfinite(ends)]
    if ax.get_yscale() == "log":
        least = ends[ends >= _DEEPEST * band.upper[band.upper > 0].min()].min()
        bottom, top = min(least / 3, ends.max() / 10), ends.max() * 1.3
    else:
        low, high = (ends.min(), ends.max()) if len(ends) else (0.0, 0.0)
        room = (high - low) or abs(high) or 1.0
        bottom = low - room / (3 if np.isinf(band.lower).any() else 20)
        top = high + room / (3 if np.isinf(band.upper).any() else 20)
    ax.set_ylim(bottom, top)
    return band.lower.clip(bottom, top), band.upper.clip(bottom, top)


def _mark_infinite(ax: Axes, band: DrawnCurve) -> None:
    for bounds, edge, arrow, colour in zip((band.lower, band.upper), ax.get_ylim(), "v^", (LOWER, UPPER)):
        if len(x := band.x[np.isinf(bounds)]):
            ax.plot(x, np.full(len(x), edge), arrow, color=colour, markersize=4, clip_on=False, label="no finite bound")


def _draw_law(ax: Axes, band: DrawnCurve, overlay: Overlay) -> bool:
    """Returns whether it leaves the band."""
    rows = np.unique(np.linspace(0, len(band.x) - 1, min(_MOST_ROWS, len(band.x))).astype(int))
    x, values = band.x[rows], overlay.values([band.targets[row] for row in rows])
    outside = overlay.outside(values, band.lower[rows], band.upper[rows])
    label = overlay.name + ", which leaves the band" * bool(outside.any())
    law, colour = overlay.measured.law, overlay.colour
    if band.trend is None:
        ax.plot(x, values, ".", color=colour, label=label)
    elif band.is_of_chances and isinstance(law, Discrete):
        ax.plot(*tail_of(law, band.x), color=colour, linewidth=1, drawstyle="steps-post", label=label)
    elif band.is_of_chances and overlay.measured.is_numerical:
        smooth = (np.geomspace if ax.get_xscale() == "log" else np.linspace)(x[0], x[-1], _SMOOTH)
        ax.plot(*tail_of(law, smooth), "--", color=colour, label=label)
    else:
        ax.plot(x, values, "--", color=colour, label=label)
    if outside.any():
        ax.plot(x[outside], values[outside].clip(*ax.get_ylim()), "x", color=colour, markersize=5, clip_on=False)
    return bool(outside.any())


def _draw_points(ax: Axes, band: DrawnCurve, trend: Trend, points: Sequence[TailPoint]) -> None:
    """A dot for a stated number, and a bar between the ends of a stated range."""
    if not band.is_of_chances and trend.quantity != "VaR":
        return
    label = "stated"
    for amount, chance in points:
        amounts, chances = np.array(amount), np.array(chance)
        if not band.is_of_chances:
            chances = np.where((chances > 0) & (chances < 1), chances, np.nan)
        along = 1 / chances if trend.argument == "return period" else 1 - chances
        x, y = (amounts, chances) if band.is_of_chances else (along, amounts)
        ax.plot(x, y, "o-", color=PLAIN, markersize=4, linewidth=1, zorder=3, label=label)
        label = "_stated"


def _label_axes(ax: Axes, band: DrawnCurve) -> None:
    if band.is_of_chances:
        chance_axis(ax, ax.get_ylim()[0])
    else:
        amount_axis(ax.yaxis)
    if ax.get_xscale() == "logit":
        ax.xaxis.set_major_formatter(lambda level, _: f"{level:.10g}\n1 in {figure(1 / (1 - level))}")
        ax.xaxis.set_minor_formatter("")
    elif band.x.dtype == float:
        amount_axis(ax.xaxis)
