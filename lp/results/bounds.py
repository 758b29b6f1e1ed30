"""The answer to a question about a law that is only partly known."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any

from sharpbounds.lp.base.display import Table
from sharpbounds.lp.base.drawing import LOWER, UPPER, axes, draw_laws
from sharpbounds.lp.base.errors import InputError, SolverError, nearest
from sharpbounds.lp.base.numbers import Q, short
from sharpbounds.lp.language.laws import Law

from .answer import Answer
from .formatting import figure, figures, formatted
from .mass_at_infinity import Described, described_law
from .pictures import LABEL_DIGITS, draw_dual, draw_narrowing

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from sharpbounds.lp.proof.certificate import Certificate

    from .cross_check import CrossCheck


KINDS = ("laws", "dual", "sensitivity", "narrowing")  # of picture
NOT_ATTAINED = "is approached but not attained"
FALL_SHORT = "found fall short of the bounds"
_IN_FLOATS = "bracketed in floats", "bounded in floats"  # notes that a verdict can stand for
_TIGHT = 0.05  # the largest gap, relative to the bounds, that a verdict gives as a percentage
EXHAUSTED = "the search was stopped after a great deal of work; with a time limit it goes on for as long as that allows"
CUT_SHORT = "the time limit cut the search short; more time may narrow the range"
OUT_OF_TIME = "the time limit came before any law was found to fit the facts, so this range takes no account of them"


@dataclass(frozen=True, eq=False, repr=False)
class Bounds:
    """The range of a target over every law that fits the facts. It unpacks as `lower, upper`.

    `lower` and `upper` are rounded outward. `minimizer` and `maximizer` fit the facts, and are None for an
    infinite bound; `gap` is the furthest that either falls short. `proved` says that the range was checked
    in exact or ball arithmetic over the whole support, and `sharp` that it cannot be narrowed.

    >>> b = sb.Risk(sb.Lattice(0, 10), sb.moments(mean=2, variance=4)).bounds(sb.stop_loss(4))
    >>> b.lower, round(b.upper, 6), b.proved, b.sharp
    (0.0, 0.4, True, True)
    """

    target: str
    lower: float
    upper: float
    minimizer: Law | None = None
    maximizer: Law | None = None
    proved: bool = False
    sharp: bool = False
    gap: float = 0.0
    lower_attained: bool = False
    upper_attained: bool = False
    notes: tuple[str, ...] = ()
    _source: Answer | None = None
    _checker: Callable[[Bounds], CrossCheck] | None = None  # for a model whose bounds take many programs

    def __iter__(self) -> Iterator[float]:
        return iter((self.lower, self.upper))

    def __contains__(self, value: Any) -> bool:
        return bool(self.lower <= value <= self.upper)

    @property
    def width(self) -> float:
        """`upper` less `lower`."""
        return 0.0 if self.lower == self.upper else self.upper - self.lower

    def __format__(self, spec: str) -> str:
        """With a spec such as .2f, both ends rounded outward, as in "0.00 to 2.07"."""
        if not spec:
            return str(self)
        return " to ".join(formatted(end, q, spec, way) for end, q, way in zip(self, self._exact(), (-1, 1)))

    def _exact(self) -> list[Q | None]:
        """What the ends were rounded from, where that is known."""
        sides = self._source and self._source.sides
        return [side.found.bound for side in sides] if sides else [None, None]

    def sensitivity(self) -> pd.DataFrame:
        """What each fact is worth: a row for each, described in docs/sensitivity.md.

        `narrows` is how much narrower the range is with the fact than without. `lower` and `upper` are the change in
        each bound per unit rise in the number that was stated.
        """
        from sharpbounds.lp.base.frames import pictured

        worth = answer_of(self, "sensitivity").worth()
        return pictured(worth.table.to_frame().set_index("fact"), worth.plot)

    def cross_check(self) -> pd.DataFrame:
        """These bounds beside CVXPY's own and each closed form that applies, as in docs/closed-forms.md."""
        return self._cross_check().to_frame()

    def _cross_check(self) -> CrossCheck:
        from .checking import check_answer

        if self._checker is not None:
            return self._checker(self)
        return check_answer(answer_of(self, "cross-check"), self)

    def certificate(self) -> Certificate:
        """The proof, which can be saved and checked again without a solver."""
        return answer_of(self, "certificate").certificate()

    def plot(self, kind: str = "laws", ax: Axes | None = None) -> Axes:
        """Draw the extremal "laws", the "dual" over the payoff, the "sensitivity", or the "narrowing" by facts."""
        if kind not in KINDS:
            raise InputError(f"unknown kind of picture {kind!r}; {nearest(str(kind), KINDS)}")
        if kind == "laws":
            return self._plot_laws(ax)
        answer = answer_of(self, f"{kind} picture")
        if kind == "sensitivity":
            return answer.worth().plot(ax)
        return draw_dual(answer, self.maximizer, axes(ax)) if kind == "dual" else draw_narrowing(answer, axes(ax))

    def _plot_laws(self, ax: Axes | None) -> Axes:
        lower, upper = (figure(end, way, LABEL_DIGITS, q) for end, q, way in zip(self, self._exact(), (-1, 1)))
        case = "case," if self.sharp else "found; the bound is"
        laws = [(self.minimizer, f"best {case} {lower}", LOWER), (self.maximizer, f"worst {case} {upper}", UPPER)]
        if not (found := [(law, name, colour) for law, name, colour in laws if law is not None]):
            raise InputError(f"there are no extremal laws of {self.target} to draw; plot a curve instead")
        return draw_laws(ax, found, f"The best and worst laws found for {self.target}")

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as `--json` prints it."""
        plain = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        for name in ("minimizer", "maximizer"):
            plain[name] = plain[name] and plain[name].to_dict()
        return plain | {"notes": list(self.notes)}

    def _table(self) -> Table:
        return Table({"target": [self.target], "lower": [self.lower], "upper": [self.upper], "": [verdict_of(self)]})

    def __repr__(self) -> str:
        head = f"{short(self.lower)} <= {self.target} <= {short(self.upper)}  ({verdict_of(self)})"
        return "\n".join([head, *(f"  {note}" for note in printed_notes([self]))])

    def _repr_html_(self) -> str:
        parts = [self._table().to_html(), *(f"<p>N{escape(note[1:])}</p>" for note in printed_notes([self]))]
        for name, law, way in (("Best case", self.minimizer, -1), ("Worst case", self.maximizer, 1)):
            if law is not None:
                table, remarks = law_for(self, way)
                rest = "".join(f"<p>{words}</p>" for words in remarks)
                parts.append(f"<details><summary>{name}</summary>{table.to_html()}{rest}</details>")
        return "".join(parts)


def answer_of(bounds: Bounds, what: str) -> Answer:
    if OUT_OF_TIME in bounds.notes:
        raise SolverError(f"the time limit came before {bounds.target} was bounded, so it has no {what}; allow more")
    if bounds._source is None:
        raise InputError(f"{bounds.target} was not bounded by one linear program, so it has no {what}")
    return bounds._source


def figures_for(bounds: Bounds) -> tuple[str, str]:
    """The two ends for a reader: a few digits, rounded outward."""
    return figures(bounds.lower, bounds.upper, bounds._exact())


def law_for(bounds: Bounds, direction: int) -> Described:
    """The law at an end that has one, as a reader should see it."""
    law, bound = (bounds.maximizer, bounds.upper) if direction > 0 else (bounds.minimizer, bounds.lower)
    assert law is not None
    return described_law(law, bounds._source, bound)


def verdict_of(bounds: Bounds) -> str:
    proof = "proved" if bounds.proved else "not proved"
    if (slack := _slack(bounds)) is None:
        if bounds.sharp:
            return f"{proof}, sharp"
        is_in_doubt = not bounds.proved and bounds._source is not None
        return f"{proof}, {'not sharp' if is_in_doubt else 'valid but not sharp'}"
    if _is_bracket(bounds):
        return f"computed in floats, to within {slack}"
    return f"{proof if bounds.proved or bounds._source else 'computed in floats'}, within {slack} of sharp"


def _is_bracket(bounds: Bounds) -> bool:
    """Whether it encloses one number, as for a compound sum of a known law."""
    has_laws = bounds.minimizer is not None or bounds.maximizer is not None
    return not bounds.proved and not has_laws and bounds._source is None and bounds.gap == bounds.width


def _slack(bounds: Bounds) -> str | None:
    """The gap as a percentage, if it is small and is all that keeps the range from being sharp."""
    size = max((abs(end) for end in bounds if math.isfinite(end)), default=0.0)
    is_measured = _is_bracket(bounds) or any(FALL_SHORT in note for note in bounds.notes)
    if bounds.sharp or not is_measured or not bounds.gap <= _TIGHT * size:
        return None
    return f"{figure(100 * bounds.gap / (size or 1), 1, digits=1)}%"


def printed_notes(results: Sequence[Bounds], said: Sequence[str] = (), names: Sequence[str] = ()) -> list[str]:
    """The notes that change what a reader should do, each once. One that is not on every result names its own."""
    about: dict[str, list[str]] = {}
    for bounds, name in zip(results, names or [bounds.target for bounds in results]):
        quiet = [NOT_ATTAINED, *([FALL_SHORT, *_IN_FLOATS] if _slack(bounds) else [])]
        for note in dict.fromkeys(bounds.notes):
            if note not in said and not any(words in note for words in quiet):
                about.setdefault(note, []).append(name)
    return [f"note{'' if len(on) == len(results) else ' on ' + ', '.join(on)}: {note}" for note, on in about.items()]
