"""The picture of each kind of result."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .lp.base.display import pictures
from .lp.base.errors import InputError, nearest
from .lp.base.files import PathLike, replacing
from .lp.base.numbers import exact, to_float
from .lp.language.laws import Discrete, Law
from .lp.language.targets import Expectation
from .lp.outside.sources import as_known
from .lp.posing.families import Atoms
from .lp.results.answer import Answer
from .lp.results.bounds import Bounds
from .lp.results.curves import Envelope
from .lp.results.sensitivity import Worth, labels_of
from .lp.search.conflicts import keeping
from .models.arithmetization.spans import Spans
from .models.extrema.laws import Extrema

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LOWER, UPPER, PLAIN = "#1f6fb2", "#c8442b", "#333333"


def save_picture(plot: Callable[[Axes], Any], path: PathLike) -> None:
    """Without pyplot, so that no window or display is needed."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.2), layout="constrained")
    with replacing(path) as scratch:
        kind = scratch.suffix[1:].lower() or "png"
        if kind not in ("png", "svg", "pdf", "jpg", "jpeg"):
            raise InputError(f"cannot save a picture as {scratch.suffix}; use .png, .svg or .pdf")
        plot(figure.subplots())
        figure.savefig(scratch, dpi=150, format=kind)


def _finish(ax: Axes, title: str, x: str, y: str) -> None:
    ax.set_title(title, loc="left", parse_math=False)
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False)


@pictures.register(Envelope)
def _envelope(curve: Envelope, ax: Axes, law: Any = None) -> None:
    x = curve.table().columns[curve.name]
    ax.fill_between(x, curve.lower, curve.upper, color=PLAIN, alpha=0.1, linewidth=0)
    ax.plot(x, curve.upper, color=UPPER, label="upper bound")
    ax.plot(x, curve.lower, color=LOWER, label="lower bound")
    if law is not None:
        known = law if isinstance(law, Law) else as_known(law)
        rows = np.unique(np.linspace(0, len(x) - 1, 120).astype(int))
        name = "the data" if hasattr(law, "__len__") else "the fitted law"
        ax.plot(
            [x[i] for i in rows],
            [known.evaluate(curve.targets[i]) for i in rows],
            "--",
            color=PLAIN,
            label=name,
        )
    kind = repr(curve.targets[0]).split("(")[0] if curve.targets else ""
    _finish(
        ax,
        "Every law that fits the facts lies in the band",
        curve.name,
        {"P": "probability", "E": "mean"}.get(kind, kind),
    )


@pictures.register(Law)
def _law(law: Law, ax: Axes) -> None:
    _laws(ax, [(law, "", LOWER)], "")


@pictures.register(Extrema)
def _extrema(extrema: Extrema, ax: Axes) -> None:
    _laws(
        ax,
        [(extrema.minimum, "minimum", LOWER), (extrema.maximum, "maximum", UPPER)],
        f"Extrema in the {extrema.order} order",
    )


def _laws(ax: Axes, laws: Sequence[tuple[Law, str, str]], title: str) -> None:
    """Atoms as stems if all the laws are made of them, and otherwise each law's cdf."""
    atoms = [(law, name, colour) for law, name, colour in laws if isinstance(law, Discrete)]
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
        return _finish(ax, title, "x", "probability")
    ends = [law.quantile([1e-4, 0.999]) for law, *_ in laws]
    low, high = float(np.min(ends)), float(np.max(ends))
    x = np.linspace(low - (high - low) / 20, high + (high - low) / 20, 300)
    for other, name, colour in laws:
        ax.plot(x, other.cdf(x), color=colour, label=name)
    return _finish(ax, title, "x", "P(X <= x)")


@pictures.register(Bounds)
def _bounds(bounds: Bounds, ax: Axes, kind: str = "laws") -> None:
    if kind == "laws":
        laws = [
            (bounds.minimizer, f"best case, {bounds.lower:.5g}", LOWER),
            (bounds.maximizer, f"worst case, {bounds.upper:.5g}", UPPER),
        ]
        if not (found := [(law, name, colour) for law, name, colour in laws if law is not None]):
            raise InputError(f"there are no extremal laws of {bounds.target} to draw; plot a curve instead")
        return _laws(ax, found, f"The laws that reach the bounds of {bounds.target}")
    if kind not in KINDS:
        raise InputError(f"unknown kind of picture {kind!r}; {nearest(str(kind), KINDS)}")
    answer = bounds._solved(f"{kind} picture")
    if kind == "sensitivity":
        return _worth(answer.worth(), ax)
    return _dual(answer, bounds.maximizer, ax) if kind == "dual" else _narrowing(answer, ax)


KINDS = ("laws", "dual", "sensitivity", "narrowing")


def _dual(answer: Answer, law: Law | None, ax: Axes) -> None:
    side, target = answer.solved()[1], answer.target
    problem = side.problem
    if not (
        isinstance(target, Expectation)
        and isinstance(law, Discrete)
        and side.rigorous
        and all(isinstance(f, Atoms) for f in problem.families)
    ):
        raise InputError(
            "the dual picture is of a finite, proved upper bound of an expectation, with no fact about shape"
        )
    program, multipliers = problem.program(-target.function), side.found.multipliers[0]
    atoms = law.points[law.masses > 1e-9]
    reach = max(np.ptp(atoms) / 4, to_float(problem.scaling.scale))
    for i, cell in enumerate(program.cells):
        part = cell.span.between(exact(atoms.min() - reach), exact(atoms.max() + reach))
        if part is None:
            continue
        low, high = part.ends()[0], part.ends()[-1]
        xs = (
            part.points()
            if part.size is not None and part.size < 200
            else [part.near(low + (high - low) * k / 200)[0] for k in range(201)]
        )
        slack = cell.reduced(multipliers)
        x, payoff, above = np.array([[to_float(v) for v in (t, -cell.cost.near(t), slack.near(t))] for t in xs]).T
        ax.plot(x, payoff, color=PLAIN, label="_" * bool(i) + "payoff")
        ax.plot(x, payoff + above, color=UPPER, label="_" * bool(i) + "dual function, whose mean the facts fix")
    heights = target.function(atoms)
    ax.plot(atoms, heights, "o", color=UPPER, label="atoms of the worst case")
    drawn = np.concatenate([line.get_ydata() for line in ax.lines[:-1:2]])
    room = np.ptp(drawn) or 1.0
    ax.set_ylim(drawn.min() - room / 20, drawn.max() + room / 3)
    _finish(ax, f"Why {target!r} is at most {to_float(side.found.bound or exact(0)):.5g}", "x", "")


def _narrowing(answer: Answer, ax: Axes) -> None:
    risk, labels = answer.risk, labels_of(answer.risk.facts)
    keys = list(labels.values())
    steps = range(1, len(keys) + 1) if keys else [0]
    ranges = np.array([tuple(risk._with(keeping(risk.facts, keys[:k])).bounds(answer.target)) for k in steps])
    finite = np.append(ranges[np.isfinite(ranges)], [] if np.isfinite(ranges).any() else [0])
    room = np.ptp(finite) / 8 or 1.0
    for row, (low, high) in enumerate(ranges):
        ends = np.clip([low, high], finite.min() - room, finite.max() + room)
        ax.plot(ends, [row, row], color=PLAIN, alpha=0.25, linewidth=8, solid_capstyle="butt")
        for end, bound, colour, arrow in zip(ends, (low, high), (LOWER, UPPER), "<>"):
            ax.plot(end, row, "o" if math.isfinite(bound) else arrow, color=colour)
    ax.set_yticks(range(len(ranges)), [("+ " if i else "") + name for i, name in enumerate(labels or ["the support"])])
    ax.set_ylim(len(ranges) - 0.5, -0.5)
    _finish(ax, "The bounds as each fact is added", repr(answer.target), "")


@pictures.register(Worth)
def _worth(worth: Worth, ax: Axes) -> None:
    columns = worth.table.columns
    rows = np.arange(len(columns["fact"]))
    for name, colour, shift in (("lower", LOWER, -0.18), ("upper", UPPER, 0.18)):
        slopes = np.array(columns[name], dtype=float)
        bars = ax.barh(
            rows + shift, np.where(np.isfinite(slopes), slopes, 0), 0.34, color=colour, label=f"{name} bound"
        )
        kinks = columns[f"{name}_kink"]
        ax.bar_label(
            bars,
            ["no slope" if math.isnan(s) else f"{s:.3g}" + " (kink)" * k for s, k in zip(slopes, kinks)],
            padding=3,
        )
    ax.axvline(0, color=PLAIN, linewidth=0.8)
    ax.set_yticks(rows, columns["fact"])
    ax.invert_yaxis()
    ax.margins(x=0.15)
    _finish(
        ax,
        f"What each fact is worth to {worth.target!r}",
        "change in the bound per unit rise in the stated number",
        "",
    )


@pictures.register(Spans)
def _spans(spans: Spans, ax: Axes) -> None:
    wide, single = [s for s in spans if s[0] < s[1]], [a for a, b in spans if a == b]
    ax.hlines(0, *spans.searched, color=PLAIN, alpha=0.3)
    ax.broken_barh([(a, b - a) for a, b in wide], (-0.25, 0.5), color=LOWER, label="a range of spans" if wide else None)
    ax.plot(
        single,
        np.zeros(len(single)),
        "D",
        color=UPPER,
        markersize=5,
        label="a single span" if single else None,
    )
    ax.set(yticks=[], ylim=(-1, 1.5))
    ax.spines["left"].set_visible(False)
    _finish(ax, f"Spans at which matching {spans.moments} moments gives no negative mass", "span", "")
