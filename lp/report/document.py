"""One page to hand to a manager or a reviewer: the ranges, what they rest on, and their proof."""

from __future__ import annotations

import hashlib
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from sharpbounds.lp.base.errors import InputError, SharpBoundsError
from sharpbounds.lp.base.files import PathLike, is_stream, replacing
from sharpbounds.lp.base.numbers import Number, brief, percent
from sharpbounds.lp.base.progress import working
from sharpbounds.lp.language.facts import notes_on
from sharpbounds.lp.language.samples import confidence_of
from sharpbounds.lp.language.targets import Target
from sharpbounds.lp.proof.certificate import MEDIA_TYPE, combined
from sharpbounds.lp.results.bounds import Bounds, figures_for, law_for, printed_notes, reached_by, source_of, verdict_of
from sharpbounds.lp.results.calculation import Calculation
from sharpbounds.lp.results.formatting import figure, figures
from sharpbounds.lp.results.tabulating import bounds_table, with_sample
from sharpbounds.lp.results.tower import MAX_ROWS, Tower
from sharpbounds.solvers.algebra.clock import OutOfTime

from .basis import assumptions, coverage
from .page import Html, bullets, data_address, grid, joined, page, picture, tag
from .tail_grid import tail_curve
from .wording import law_words, target_words

_TITLE = "Ranges from what is known"
_IN_DETAIL = 12  # targets that get a worst case, and the worth of each fact
_FACTS_SHOWN = 6  # for each target
_ROW_HEIGHT = 0.45  # inches, for each layer of a tower


def check_report_path(path: PathLike) -> None:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a report needs the path of a file, such as 'report.html', but {brief(path)} was given")
    if Path(path).suffix.lower() not in (".html", ".htm") and not is_stream(path):
        raise InputError(f"a report is a web page, so end {path} in .html; a browser can then print it as PDF")
    if not os.path.isdir(Path(path).parent):
        raise InputError(f"cannot write {path}: there is no such folder")


def save_report(words: str, path: PathLike) -> None:
    with replacing(path) as scratch:
        scratch.write_text(words, encoding="utf-8", errors="backslashreplace")


@dataclass
class Report:
    calculation: Calculation
    targets: Sequence[Target]
    results: Sequence[Bounds]
    names: Sequence[str] | None = None
    title: str = ""
    sources: Sequence[str] = ()  # what was read, and how
    time_limit: Number | None = None  # for each part that solves again

    def html(self) -> str:
        if not self.targets:
            raise InputError("a report needs at least one target, such as [stop_loss(30), VaR(0.99)]")
        sections: dict[str, Sequence[str]] = {
            "The ranges": self._ranges(),
            "The data and the assumptions": assumptions(self.calculation, self.sources),
            "What each fact is worth": self._worth(),
            "Pictures": self._pictures(),
            "The worst case": self._worst(),
            "What “proved” covers here": coverage(self.calculation, self.results),
            "The certificate": self._certificate(),
        }
        parts = [tag("section", tag("h2", name), *content) for name, content in sections.items()]
        return page(self.title or _TITLE, [*parts, tag("footer", f"Made by sharpbounds{_version()}.")])

    def _name(self, row: int) -> str:
        if self.names is not None:
            return str(self.names[row])
        words = target_words(self.targets[row])
        return repr(self.targets[row]) if words is None else words[0].upper() + words[1:]

    def _ranges(self) -> list[Html]:
        (support, facts), plain = self.calculation.stated[None], bounds_table(self.results)
        table = with_sample(plain, self.targets, facts)
        sample = [table.columns["sample"]] if "sample" in table.columns else []
        rows = []
        for row, bounds in enumerate(self.results):
            typed = [tag("small", tag("code", bounds.target))] * (self._name(row) != bounds.target)
            ends = [tag("b", end) for end in figures_for(bounds)]
            rows.append(
                [joined([self._name(row), *typed]), *ends, *(figure(c[row]) for c in sample), verdict_of(bounds)]
            )
        head = ["Quantity", "At least", "At most", *["In the sample"] * len(sample), "Status"]
        lead = f"X is {self.calculation.subject}, and its law is its distribution. No curve was fitted: each range "
        lead += "covers every law that fits the assumptions below. Ranges are rounded outward."
        if 0 < (confidence := confidence_of(self.calculation.all_facts())) < 1:
            lead += f" If the assumptions are right, all the ranges hold at once with {percent(confidence)} confidence."
        said = notes_on(facts, support.span)  # under the assumptions
        notes = printed_notes(self.results, said, [self._name(row) for row in range(len(rows))])
        notes += [f"note: {note}" for note in table.notes if note not in plain.notes]
        return [tag("p", lead), grid(head, rows, range(1, len(head) - 1)), bullets([_sentence(n) for n in notes])]

    def _detailed(self) -> range:
        return range(min(len(self.targets), _IN_DETAIL))

    def _on_the_rest(self) -> list[Html]:
        return [tag("p", f"Only the first {_IN_DETAIL} quantities are shown here.")] * (len(self.targets) > _IN_DETAIL)

    def _worth(self) -> list[Html]:
        rows: list[Sequence[str]] = []
        notes: list[str] = []
        for row in self._detailed():
            rows.append([f"{self._name(row)}: {' to '.join(figures_for(self.results[row]))}"])
            try:
                with working("Dropping each fact", self.time_limit):
                    table = source_of(self.results[row]).worth(self.results[row], in_full=False).table
            except (SharpBoundsError, OutOfTime) as error:
                rows.append([_left_out(error), "", ""])
            else:
                rows += _worth_rows(table.columns)
                notes += table.notes
        lead = (
            "Each fact is dropped in turn, and the others kept. One that narrows a range greatly deserves the closest "
            "review. Facts that back each other up can each seem to be worth little."
        )
        said = bullets([_sentence(note) for note in dict.fromkeys(notes)])
        return [
            tag("p", lead),
            grid(["Fact", "Range without it", "Narrower by"], rows, [2]),
            said,
            *self._on_the_rest(),
        ]

    def _pictures(self) -> list[Html]:
        tower, parts = Tower(self.targets, self.results, self.calculation.stated[None].facts), []
        if 1 < (layers := len(tower.layers())) <= MAX_ROWS:
            caption = "Each layer's expected loss lies on its bar. An arrow is an end beyond the axis."
            parts.append(picture(tower.plot, "The tower of layers", caption, 1.4 + _ROW_HEIGHT * layers))
        return [*parts, self._tail()]

    def _tail(self) -> Html:
        try:
            with working("Drawing the tail", self.time_limit):
                curve = tail_curve(self.calculation, self.targets, self.results)
        except (SharpBoundsError, OutOfTime) as error:  # the ranges stand without it
            return tag("p", f"The picture of the tail. {_left_out(error)}")
        caption = (
            f"The chance of exceeding each amount. It was bounded at {len(curve.values)} amounts, and the steps "
            "between them err on the safe side. Not every curve inside the band fits the assumptions."
        )
        caption += "" if curve.proved else " The band is not proved."
        return picture(curve.plot, "The band for the chance of exceeding each amount", caption)

    def _worst(self) -> list[Html]:
        rows = [[self._name(row), _worst_words(self.results[row])] for row in self._detailed()]
        lead = (
            f"For each quantity, {self.calculation.witness} that fits the assumptions and gives its highest value, or "
            "all but. It is no forecast: if it looks absurd, say why as one more fact, and the range may narrow. "
            "Figures are rounded, and amounts of negligible chance are left out, though a stated quantile may rest on "
            "one."
        )
        parts = [tag("p", lead), grid(["Quantity", "The law"], rows), *self._on_the_rest()]
        if (first := next((row for row in self._detailed() if self.results[row].maximizer), None)) is not None:
            caption = f"{self._name(first)}: the laws found for its lowest and highest values."
            parts.append(picture(partial(self.results[first].plot, "laws"), "The extremal laws", caption))
        return parts

    def _certificate(self) -> list[Html]:
        proofs, missing = [], []
        for row, bounds in enumerate(self.results):
            try:
                proofs.append(bounds.certificate())
            except SharpBoundsError as error:
                missing.append(f"{self._name(row)}: {error}.")
        if not proofs:
            return [tag("p", "There is no certificate."), bullets(missing)]
        content = combined(proofs).to_json().encode()
        link = tag("a", "certificate.json", href=data_address(MEDIA_TYPE, content), download="certificate.json")
        covered = f"{len(proofs)} of the {len(self.results)} ranges" if missing else "every range above"
        how = (
            "where FILE is this page or that certificate. It prints the facts and the range that each proof is about. "
            "Compare them with this page, whose own text it does not check."
        )
        if confidence_of(self.calculation.all_facts()) < 1:
            how += " A sample appears as the limits on probabilities that it gives."
        return [
            tag("p", f"The proof of {covered} is inside this file, as ", link, ". To check it, with no solver, run"),
            tag("pre", "sharpbounds verify FILE"),
            tag("p", how),
            tag("p", "The certificate's SHA-256 is ", tag("code", hashlib.sha256(content).hexdigest()), "."),
            bullets(missing),
        ]


def _worth_rows(table: Mapping[str, Any]) -> list[list[str]]:
    found = list(zip(table["narrows"], table["fact"], table["lower_without"], table["upper_without"]))
    useful = sorted((each for each in found if each[0] > 0), key=lambda each: -each[0])
    rows = [
        [tag("code", fact), " to ".join(figures(lower, upper)), figure(narrows)]
        for narrows, fact, lower, upper in useful[:_FACTS_SHOWN]
    ]
    rest = {
        "Worth less": [fact for _, fact, *_ in useful[_FACTS_SHOWN:]],
        "No narrower with": [fact for narrows, fact, *_ in found if narrows == 0],
        "Not found for": [fact for narrows, fact, *_ in found if math.isnan(narrows)],
    }
    named = {why: "; ".join(facts) if len(facts) <= 2 else f"{len(facts):,} facts" for why, facts in rest.items()}
    rows += [[f"{why}: {names}", "", ""] for why, names in named.items() if names]
    return rows or [["There is no fact to drop.", "", ""]]


def _worst_words(bounds: Bounds) -> str:
    if math.isinf(bounds.upper):
        return "None, since no finite upper bound was found."
    if (law := bounds.maximizer) is None:
        return "None is available: the notes under the ranges say why. The range holds all the same."
    table, remarks = law_for(bounds, 1)
    words = _sentence("; ".join([*law_words(law, table), *remarks]))
    if bounds.sharp or (reached := reached_by(bounds, 1)) is None:
        return words
    return f"{words} It is the worst that was found, and gives {figure(reached)}."


def _left_out(error: BaseException) -> str:
    return f"Left out: {'the time limit came first' if isinstance(error, OutOfTime) else error}."


def _sentence(words: str) -> str:
    return f"{words[0].upper()}{words[1:]}."


def _version() -> str:
    from importlib import metadata

    try:
        return " " + metadata.version("sharpbounds")
    except metadata.PackageNotFoundError:  # run from a tree that was never installed
        return ""
