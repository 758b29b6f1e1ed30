"""What every picture shares, and pictures of known laws. Matplotlib is imported only when one is drawn."""

from __future__ import annotations

import io
import math
import os
import textwrap
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np

from sharpbounds.solvers.algebra.host import Temporarily, Turn

from .errors import InputError
from .files import PathLike, replacing
from .numbers import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

LOWER, UPPER, PLAIN = "#1f6fb2", "#c8442b", "#333333"
SIZE = 7.0, 4.2  # inches
_WIDE = 20  # the ratio of the ends of an axis from which it is logarithmic
_TICK_ROUNDING = 1e-12  # of the axis: a tick this near zero is zero
_UNITS = ((1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k"))
_LETTERS_PER_INCH = 11  # of a title
_WINDOW_SETTINGS = ("backend", "backend_fallback", "interactive")  # of Matplotlib: no saved picture depends on them

_turn = Turn()
_RAREST = 1e-6  # what lies further out than this chance sets no axis
_DUST = 1e-9  # a mass that gets no stem
_LEVELS = (_RAREST, 0.2, 0.5, 0.9, 0.99, 1 - _RAREST)
_LONG = 10  # a tail is long if it reaches this many times as far as the first 90% of the law
_POINTS = 160  # of a smooth line; each costs an exact sum


def save_picture(plot: Callable[[Axes], Any], path: PathLike) -> None:
    with _default_settings(), replacing(path) as scratch:
        kind = scratch.suffix[1:].lower() or "png"
        if kind not in ("png", "svg", "pdf", "jpg", "jpeg"):
            raise InputError(f"cannot save a picture as {scratch.suffix}; use .png, .svg or .pdf")
        figure = _figure(SIZE)
        plot(figure.subplots())
        figure.savefig(scratch, dpi=150, format=kind)


def as_svg(plot: Callable[[Axes], Any], size: tuple[float, float]) -> bytes:
    with _default_settings():
        figure, buffer = _figure(size), io.BytesIO()
        plot(figure.subplots())
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return buffer.getvalue()


def _default_settings() -> Temporarily[None]:
    """Draw with Matplotlib's defaults, so that a saved picture has the same bytes in any host.

    Matplotlib keeps one set of settings for the whole process, so threads take turns.
    """
    _import_matplotlib()
    import matplotlib

    settings: Any = matplotlib.rcParams
    defaults: Any = matplotlib.rcParamsDefault
    wanted = {name: defaults[name] for name in defaults if name not in _WINDOW_SETTINGS}
    wanted["svg.hashsalt"] = "sharpbounds"  # without a salt, the ids in an SVG file are random
    found: dict[str, Any] = {}

    def change() -> None:
        _turn.take()
        found.update({name: settings[name] for name in wanted if settings[name] != wanted[name]})
        settings.update({name: wanted[name] for name in found})

    def undo() -> None:
        settings.update(found)
        found.clear()
        _turn.give_up()

    return Temporarily(change, undo)


def _figure(size: tuple[float, float]) -> Figure:
    """Without pyplot, so that no window or display is needed."""
    from matplotlib.figure import Figure

    return Figure(figsize=size, layout="constrained")


def axes(ax: Axes | None) -> Axes:
    """The axes given, or those of a new figure."""
    if ax is not None:
        return ax
    _import_matplotlib()
    from matplotlib import pyplot

    try:
        return pyplot.subplots(figsize=SIZE, layout="constrained")[1]
    except (ImportError, RuntimeError) as error:
        raise InputError(f"Matplotlib cannot load its backend ({error}); set MPLBACKEND to one such as Agg") from None


def _import_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ValueError:
        if "MPLBACKEND" not in os.environ:
            raise
        raise InputError(f"Matplotlib has no backend {os.environ['MPLBACKEND']!r}; unset MPLBACKEND") from None


def finish(ax: Axes, title: str, x: str, y: str) -> Axes:
    """Every text is taken as it stands, since a user's may have dollar signs in it."""
    room = math.ceil(_LETTERS_PER_INCH * ax.bbox.width / ax.figure.dpi)
    ax.set_title("\n".join(textwrap.fill(line, room) for line in title.splitlines()), loc="left", parse_math=False)
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[0]:
        for words in ax.legend(frameon=False, fontsize="small").get_texts():
            words.set_parse_math(False)
    return ax


def amount_axis(axis: Axis) -> None:
    """Ticks such as 2,500 and 30m, with no common factor in a corner. Call it after setting the scale."""
    from matplotlib import ticker

    low, high = sorted(axis.get_view_interval())
    if axis.get_scale() == "log":
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 500 * low else (1,)))
        axis.set_minor_formatter(ticker.NullFormatter())
    axis.set_major_formatter(lambda x, _: _tick(x, high - low if axis.get_scale() == "linear" else 0))


def _tick(x: float, width: float) -> str:
    if abs(x) < _TICK_ROUNDING * width or x == 0:
        return "0"
    size, suffix = next((unit for unit in _UNITS if unit[0] <= abs(x) < 1000 * unit[0]), (1, ""))
    return f"{x / size:,.13g}{suffix}"


def chance_axis(ax: Axes, least: float) -> None:
    """A logarithmic vertical axis of probabilities, from `least` to 1, with ticks such as 1 in 200."""
    ax.set_yscale("log")
    ax.set_ylim(least, 1.3)
    ax.yaxis.set_major_formatter(lambda p, _: "1" if p >= 1 else f"1 in {_tick(1 / p, 0)}")
    ax.yaxis.set_minor_formatter("")
    ax.grid(color=PLAIN, alpha=0.1)


def is_wide(values: Floats) -> bool:
    """Whether the values are positive, and so far apart that a linear axis would hide the small ones."""
    return bool(len(values) and values.min() > 0 and values.max() >= _WIDE * values.min())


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
