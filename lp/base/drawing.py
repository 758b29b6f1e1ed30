"""What every picture shares. Matplotlib is imported only when one is drawn."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np

from .errors import InputError
from .files import PathLike, replacing
from .numbers import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LOWER, UPPER, PLAIN = "#1f6fb2", "#c8442b", "#333333"
_SIZE = 7, 4.2  # inches


def save_picture(plot: Callable[[Axes], Any], path: PathLike) -> None:
    """Without pyplot, so that no window or display is needed."""
    _import_matplotlib()
    from matplotlib.figure import Figure

    figure = Figure(figsize=_SIZE, layout="constrained")
    with replacing(path) as scratch:
        kind = scratch.suffix[1:].lower() or "png"
        if kind not in ("png", "svg", "pdf", "jpg", "jpeg"):
            raise InputError(f"cannot save a picture as {scratch.suffix}; use .png, .svg or .pdf")
        plot(figure.subplots())
        figure.savefig(scratch, dpi=150, format=kind)


def axes(ax: Axes | None) -> Axes:
    """The axes given, or those of a new figure."""
    if ax is not None:
        return ax
    _import_matplotlib()
    from matplotlib import pyplot

    try:
        return pyplot.subplots(figsize=_SIZE, layout="constrained")[1]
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
    ax.set_title(title, loc="left", parse_math=False)
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False)
    return ax


class Drawable(Protocol):
    def cdf(self, x: Any) -> Any: ...

    def quantile(self, level: Any) -> Any: ...


@runtime_checkable
class _Atomic(Protocol):
    points: Floats
    masses: Floats


def draw_laws(ax: Axes | None, laws: Sequence[tuple[Drawable, str, str]], title: str) -> Axes:
    """Atoms as stems if all the laws are made of them, and otherwise each law's cdf."""
    ax = axes(ax)
    atoms = [(law, name, colour) for law, name, colour in laws if isinstance(law, _Atomic)]
    if len(atoms) == len(laws):
        for (law, name, colour), marker in zip(atoms, "oD"):
            shown = law.masses > 1e-9  # mass that is on its way to infinity would flatten the picture
            ax.vlines(law.points[shown], 0, law.masses[shown], color=colour, alpha=0.7)
            ax.plot(
                law.points[shown],
                law.masses[shown],
                marker,
                color=colour,
                markersize=5 if shown.sum() < 40 else 2,
                label=name,
                clip_on=False,
            )
        ax.set_ylim(bottom=0)
        return finish(ax, title, "x", "probability")
    ends = [law.quantile([1e-4, 0.999]) for law, *_ in laws]
    low, high = float(np.min(ends)), float(np.max(ends))
    x = np.linspace(low - (high - low) / 20, high + (high - low) / 20, 300)
    for other, name, colour in laws:
        ax.plot(x, other.cdf(x), color=colour, label=name)
    return finish(ax, title, "x", "P(X <= x)")
