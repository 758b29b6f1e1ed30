"""Pictures of known laws, in the form that shows them best."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np

from .drawing import amount_axis, axes, chance_axis, finish, is_wide
from .numbers import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RAREST = 1e-6  # what lies further out than this chance sets no axis
_DUST = 1e-9  # a mass that gets no stem
_LEVELS = (_RAREST, 0.2, 0.5, 0.9, 0.99, 1 - _RAREST)
_LONG = 10  # a tail is long if it reaches this many times as far as the first 90% of the law
_POINTS = 160  # of a smooth line; each costs an exact sum


class Drawable(Protocol):
    def cdf(self, x: Any) -> Any: ...

    def quantile(self, level: Any) -> Any: ...


@runtime_checkable
class _Atomic(Protocol):
    points: Floats
    masses: Floats


def draw_laws(ax: Axes | None, laws: Sequence[tuple[Drawable, str, str]], title: str) -> Axes:
    """A long tail as P(X > x) on logarithmic axes; otherwise atoms as stems, and other laws as their cdf."""
    ax = axes(ax)
    marks = np.array([law.quantile(_LEVELS) for law, *_ in laws])
    _, low, _, body, visible, far = marks.T
    if ((far > visible) & (far - low > _LONG * (body - low))).any():
        return finish(_draw_tails(ax, laws, marks), title, _x_label(ax, laws), "P(X > x)")
    atoms = [(law, name, colour) for law, name, colour in laws if isinstance(law, _Atomic)]
    if len(atoms) == len(laws):
        for (law, name, colour), marker in zip(atoms, "oD"):
            shown = (law.masses > _DUST) & (law.points >= marks.min()) & (law.points <= marks.max())
            points, masses, size = law.points[shown], law.masses[shown], 5 if shown.sum() < 40 else 2
            ax.vlines(points, 0, masses, color=colour, alpha=0.7)
            ax.plot(points, masses, marker, color=colour, markersize=size, label=name, clip_on=False)
        ax.set_ylim(bottom=0)
    else:
        ends = np.array([law.quantile([1e-4, 0.999]) for law, *_ in laws])
        x = np.linspace(ends.min() - np.ptp(ends) / 20, ends.max() + np.ptp(ends) / 20, 2 * _POINTS)
        for other, name, colour in laws:
            ax.plot(x, other.cdf(x), color=colour, label=name)
    amount_axis(ax.xaxis)
    return finish(ax, title, _x_label(ax, laws), "probability" if len(atoms) == len(laws) else "P(X <= x)")


def _x_label(ax: Axes, laws: Sequence[tuple[Drawable, str, str]]) -> str:
    """A tiny mass far out can carry much of a mean, so it is not dropped in silence."""
    beyond = [law.masses[law.points > ax.get_xlim()[1]].sum() for law, *_ in laws if isinstance(law, _Atomic)]
    return f"x (a mass of about {max(beyond):.1g} lies further out)" if any(beyond) else "x"


def _draw_tails(ax: Axes, laws: Sequence[tuple[Drawable, str, str]], marks: Floats) -> Axes:
    inner = marks[:, 1:]
    if is_wide(positive := inner[inner > 0]):
        ax.set_xscale("log")
        x = np.geomspace(positive.min() / 1.5, positive.max() * 1.5, _POINTS)
    else:
        x = np.linspace(inner.min() - np.ptp(inner) / 20, inner.max() + np.ptp(inner) / 20, _POINTS)
    least = 1.0
    for (law, name, colour), style in zip(laws, ("-", "--")):
        at, chances = tail_of(law, x)
        steps = "steps-post" if isinstance(law, _Atomic) else "default"
        ax.plot(at, chances, style, color=colour, label=name, drawstyle=steps)
        least = chances[chances >= _RAREST].min(initial=least)
    ax.set_xlim(x[0], x[-1])
    chance_axis(ax, least / 10)
    amount_axis(ax.xaxis)
    return ax


def tail_of(law: Drawable, x: Floats) -> tuple[Floats, Floats]:
    """P(X > x) over this range. For a law of atoms it is taken where it falls, so that steps draw it exactly."""
    if isinstance(law, _Atomic):
        x = np.concatenate([x[:1], law.points[(law.points > x[0]) & (law.points < x[-1])], x[-1:]])
    return x, np.maximum(1 - law.cdf(x), 0.0)
