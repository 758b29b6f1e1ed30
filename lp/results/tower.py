"""The picture of a table of bounds: a tower of layers, each as a range."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sharpbounds.lp.base.drawing import LOWER, PLAIN, UPPER, amount_axis, axes, finish, is_wide
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Floats
from sharpbounds.lp.language.facts import Fact
from sharpbounds.lp.language.payoffs import payoff_of
from sharpbounds.lp.language.polylines import Rise
from sharpbounds.lp.language.targets import Target

from .bounds import Bounds, figures_for
from .formatting import layer_name
from .overlays import overlays

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_ROWS = 30  # more cannot be labelled


class Tower(NamedTuple):
    targets: Sequence[Target]
    results: Sequence[Bounds]
    facts: Sequence[Fact]
    names: Sequence[str] | None = None

    def layers(self) -> dict[int, Rise]:
        """By row of the table, from the lowest up."""
        payoffs = enumerate(map(payoff_of, self.targets))
        found = [(row, payoff.layer) for row, payoff in payoffs if payoff.is_bare and payoff.layer is not None]
        return dict(sorted(found, key=lambda pair: pair[1].start))

    def plot(self, ax: Axes | None = None, law: Any = None) -> Axes:
        """Only the layers, if there are any, since a quantile on their axis would dwarf them."""
        layers = self.layers()
        rows = list(layers) or list(reversed(range(len(self.targets))))
        if not 0 < len(rows) <= MAX_ROWS:
            raise InputError(f"a tower shows from 1 to {MAX_ROWS} ranges, not {len(rows):,}; draw a curve for more")
        results, targets = [self.results[row] for row in rows], [self.targets[row] for row in rows]
        lower, upper = np.array([tuple(bounds) for bounds in results]).T
        ax = axes(ax)
        _draw_ranges(ax, lower, upper)
        for overlay in overlays(law, self.facts):
            values, places = overlay.values(targets), np.arange(len(rows))
            outside, at = overlay.outside(values, lower, upper), values.clip(*ax.get_xlim())
            label = overlay.name + ", which leaves a range" * bool(outside.any())
            ax.plot(np.where(outside, np.nan, at), places, "D", color=overlay.colour, markersize=4, label=label)
            if outside.any():
                ax.plot(at[outside], places[outside], "x", color=overlay.colour, clip_on=False)
        labels = [f"{self._name(row, layers.get(row))}\n{' to '.join(figures_for(self.results[row]))}" for row in rows]
        ax.set_yticks(range(len(rows)), labels, parse_math=False, fontsize="small" if len(rows) < 12 else "xx-small")
        ax.set_ylim(-0.6, len(rows) - 0.4)
        if layers:
            return finish(ax, "The range for each layer", "expected loss to the layer", "")
        return finish(ax, "The range of each target", "", "")

    def _name(self, row: int, layer: Rise | None) -> str:
        if self.names is not None:
            return str(self.names[row])
        return repr(self.targets[row]) if layer is None else layer_name(layer)


def _draw_ranges(ax: Axes, lower: Floats, upper: Floats) -> None:
    """An end that the axis cannot hold is an arrow at its edge."""
    ends = np.append(lower, upper)
    ends = ends[np.isfinite(ends)]
    tops = upper[np.isfinite(upper)]
    if is_wide(tops) and lower.min() >= 0:
        ax.set_xscale("log")
        left, right = ends[ends >= tops.min() / 1000].min() / 2, ends.max() * 2
    else:
        low, high = ends.min(initial=0), ends.max(initial=0)
        left, right = low - ((high - low) or 1) / 20, high + ((high - low) or 1) / 8
    ax.set_xlim(left, right)
    for row, bounds in enumerate(zip(lower, upper)):
        shown = np.clip(bounds, left, right)
        ax.plot(shown, [row, row], color=PLAIN, alpha=0.2, linewidth=10, solid_capstyle="butt")
        for end, bound, colour, arrow in zip(shown, bounds, (LOWER, UPPER), "<>"):
            ax.plot(end, row, "o" if end == bound else arrow, color=colour, clip_on=False)
    amount_axis(ax.xaxis)
