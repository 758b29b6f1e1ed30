"""The answer to a question about a law that is only partly known."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

from sharpbounds.lp.base.display import Table, table_of
from sharpbounds.lp.base.drawing import LOWER, UPPER, draw_laws
from sharpbounds.lp.base.errors import InputError, SolverError, nearest
from sharpbounds.lp.base.notes import Code, Note, code_of, has_code, without_codes
from sharpbounds.lp.base.numbers import Q, short
from sharpbounds.lp.language.laws import Law
from sharpbounds.lp.language.targets import Target
from sharpbounds.lp.search.sides import SHARP

from .formatting import LABEL_DIGITS, figure, figures, formatted
from .outcome import Ends, Evidence, Stop
from .witness import is_witness

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from sharpbounds.lp.proof.certificate import Certificate

    from .cross_check import CrossCheck
    from .sensitivity import Worth

KINDS = ("laws", "dual", "sensitivity", "narrowing")  # of picture
_TIGHT = 0.05  # the largest gap, relative to the bounds, that a verdict gives as a percentage
_STOPS = {
    Stop.TIME: "the time limit cut the search short; more time may narrow the range",
    Stop.WORK: "the search was stopped after a great deal of work; "
    "with a time limit it goes on for as long as that allows",
}


class Described(NamedTuple):
    """A witness as a reader should see it."""

    table: Table  # less any mass that escapes to infinity
    remarks: list[str]  # each goes on from the table, as "and a vanishing mass..." does


class Source:
    """What a Bounds keeps of the call that made it. A subclass gives whatever more its model can say."""

    def certificate(self, bounds: Bounds) -> Certificate:
        raise _lacks(bounds, "certificate")

    def cross_check(self, bounds: Bounds) -> CrossCheck:
        raise _lacks(bounds, "cross-check")

    def worth(self, bounds: Bounds, in_full: bool = True) -> Worth:
        """Unless it is `in_full`, it leaves out what takes most of the time, such as the slopes."""
        raise _lacks(bounds, "sensitivity")

    def draw(self, bounds: Bounds, kind: str, ax: Axes | None) -> Axes:
        """The "dual" or the "narrowing" picture."""
        raise _lacks(bounds, f"{kind} picture")

    def described(self, law: Law, bound: float) -> Described:
        return Described(table_of(law), [])


def _lacks(bounds: Bounds, what: str) -> Exception:
    if has_code(bounds.notes, Code.UNSOLVED):
        return SolverError(f"the time limit came before {bounds.target} was bounded, so it has no {what}; allow more")
    return InputError(f"{bounds.target} was not bounded by one linear program, so it has no {what}")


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
    _source: Source = Source()  # noqa: RUF009  (it holds nothing)
    _exact: tuple[Q | None, Q | None] = None, None  # what the ends were rounded from, where that is known
    _reached: tuple[float | None, float | None] = None, None  # by the two witnesses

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
        return " to ".join(formatted(end, q, spec, way) for end, q, way in zip(self, self._exact, (-1, 1)))

    def sensitivity(self) -> pd.DataFrame:
        """What each fact is worth: a row for each, described in docs/sensitivity.md.

        `narrows` is how much narrower the range is with the fact than without. `lower` and `upper` are the change in
        each bound per unit rise in the number that was stated.
        """
        return self._source.worth(self).to_frame()

    def cross_check(self) -> pd.DataFrame:
        """These bounds beside CVXPY's own and each closed form that applies, as in docs/closed-forms.md."""
        return self._cross_check().to_frame()

    def _cross_check(self) -> CrossCheck:
        return self._source.cross_check(self)

    def certificate(self) -> Certificate:
        """The proof, which can be saved and checked again without a solver."""
        return self._source.certificate(self)

    def plot(self, kind: str = "laws", ax: Axes | None = None) -> Axes:
        """Draw the extremal "laws", the "dual" over the payoff, the "sensitivity", or the "narrowing" by facts."""
        if kind not in KINDS:
            raise InputError(f"unknown kind of picture {kind!r}; {nearest(str(kind), KINDS)}")
        if kind == "laws":
            return self._plot_laws(ax)
        return self._source.worth(self).plot(ax) if kind == "sensitivity" else self._source.draw(self, kind, ax)

    def _plot_laws(self, ax: Axes | None) -> Axes:
        lower, upper = (figure(end, way, LABEL_DIGITS, q) for end, q, way in zip(self, self._exact, (-1, 1)))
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
        return plain | {"notes": list(map(str, self.notes))}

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


def bounds_from(
    target: Target | str,
    ends: Ends,
    source: Source,
    notes: Sequence[str] = (),
    *,
    witnesses: str = "laws",
    negligible: float | None = None,
    scale: float = 0.0,
    is_outer: bool = False,
) -> Bounds:
    """The one way in which a model makes a Bounds. It checks the witnesses, and decides what the range may be called.

    A gap is `negligible` if it is under SHARP times the bounds, unless the model says otherwise. `scale` is a typical
    amount, for the rounding of a witness's value. With `is_outer`, the witnesses fit only a relaxation of the facts.
    """
    lower, upper = ends
    if negligible is None:
        negligible = SHARP * max((abs(end.bound) for end in ends if math.isfinite(end.bound)), default=0.0)
    width = upper.bound - lower.bound if upper.bound > lower.bound else 0.0
    is_bracket = has_code([*lower.notes, *upper.notes], Code.BRACKET)
    is_point = width <= negligible and math.isfinite(lower.bound) and not is_bracket  # then any witness would do
    for name, end in zip(("lower", "upper"), ends):
        is_shown = end.law is not None and end.value is not None
        if is_shown and not is_witness(end.margins, end.value or 0.0, lower.bound, upper.bound, scale):
            end.drop_witness()
            end.notes.append(Note(f"no law was found near the {name} bound", Code.NO_WITNESS))
        end.notes = without_codes(end.notes, *(Code.NOT_ATTAINED, Code.ROUNDED) * (end.law is None))
    gap, said = max(lower.gap, upper.gap), [*lower.notes, *upper.notes]
    if is_point or is_bracket:
        gap, said = min(gap, width) if is_point else gap, without_codes(said, Code.NO_WITNESS, Code.BY_PARTS)
    sharp = gap <= negligible and not is_outer
    if not sharp and is_bracket:
        gap = width
    elif not sharp and not is_outer and math.isfinite(gap):
        said.append(Note(f"the {witnesses} found fall short of the bounds by up to {gap:.3g}", Code.SHORTFALL))
    if not sharp and (stop := max(lower.stop, upper.stop)):
        said.append(_STOPS[stop])
    return Bounds(
        target if isinstance(target, str) else repr(target),
        lower.bound,
        upper.bound,
        minimizer=lower.law,
        maximizer=upper.law,
        proved=min(lower.evidence, upper.evidence) is Evidence.PROOF,
        sharp=sharp,
        gap=gap,
        lower_attained=lower.attained and lower.gap <= negligible,
        upper_attained=upper.attained and upper.gap <= negligible,
        notes=tuple(dict.fromkeys([*said, *notes])),
        _source=source,
        _exact=(lower.exact, upper.exact),
        _reached=(lower.value, upper.value),
    )


def source_of(bounds: Bounds) -> Source:
    return bounds._source


def reached_by(bounds: Bounds, direction: int) -> float | None:
    """The value of the target that the witness of one end is sure to reach."""
    return bounds._reached[direction > 0]


def figures_for(bounds: Bounds) -> tuple[str, str]:
    """The two ends for a reader: a few digits, rounded outward."""
    return figures(bounds.lower, bounds.upper, bounds._exact)


def law_for(bounds: Bounds, direction: int) -> Described:
    """The law at an end that has one, as a reader should see it."""
    law, bound = (bounds.maximizer, bounds.upper) if direction > 0 else (bounds.minimizer, bounds.lower)
    assert law is not None
    return bounds._source.described(law, bound)


def verdict_of(bounds: Bounds) -> str:
    proof = "proved" if bounds.proved else "not proved"
    is_in_doubt, slack = has_code(bounds.notes, Code.IN_DOUBT), _slack(bounds)
    if bounds.sharp:
        return f"{proof}, sharp"
    if slack is None:
        return f"{proof}, {'not sharp' if is_in_doubt else 'valid but not sharp'}"
    if has_code(bounds.notes, Code.BRACKET):
        return f"computed in floats, to within {slack}"
    return f"{proof if bounds.proved or is_in_doubt else 'computed in floats'}, within {slack} of sharp"


def _slack(bounds: Bounds) -> str | None:
    """The gap as a percentage, if it is small and is all that keeps the range from being sharp."""
    size = max((abs(end) for end in bounds if math.isfinite(end)), default=0.0)
    is_measured = has_code(bounds.notes, Code.BRACKET) or has_code(bounds.notes, Code.SHORTFALL)
    if bounds.sharp or not is_measured or not bounds.gap <= _TIGHT * size:
        return None
    return f"{figure(100 * bounds.gap / (size or 1), 1, digits=1)}%"


def printed_notes(results: Sequence[Bounds], said: Sequence[str] = (), names: Sequence[str] = ()) -> list[str]:
    """The notes that change what a reader should do, each once. One that is not on every result names its own."""
    about: dict[str, list[str]] = {}
    for bounds, name in zip(results, names or [bounds.target for bounds in results]):
        in_verdict = [Code.SHORTFALL, Code.IN_FLOATS, Code.BRACKET] if _slack(bounds) else []
        for note in dict.fromkeys(bounds.notes):
            if note not in said and code_of(note) not in (Code.NOT_ATTAINED, *in_verdict):
                about.setdefault(note, []).append(name)
    return [f"note{'' if len(on) == len(results) else ' on ' + ', '.join(on)}: {note}" for note, on in about.items()]
