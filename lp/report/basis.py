"""The parts of a report that say what its ranges rest on, and what their proof does not cover."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice

from sharpbounds.lp.base.numbers import Q, brief, limits_words, percent, stated_figure
from sharpbounds.lp.language.facts import Belief, Fact, notes_on
from sharpbounds.lp.language.samples import ConfidenceLimits, Sampled, confidence_of, counts_in, law_of, samples_in
from sharpbounds.lp.language.supports import Support, figures_of
from sharpbounds.lp.results.bounds import Bounds
from sharpbounds.lp.results.calculation import Calculation
from sharpbounds.lp.results.formatting import figure
from sharpbounds.solvers.algebra.spans import Span

from .page import Html, bullets, grid, joined, tag
from .wording import fact_words, support_words

_MOST_ROWS = 200  # of bands or of facts
_LONGEST = 200  # letters of a fact as it was typed


def assumptions(calculation: Calculation, sources: Sequence[str]) -> list[Html]:
    parts = [tag("p", "The ranges rest on these, and on nothing else.")]
    parts += [bullets(known[:_MOST_ROWS])] if (known := calculation.known()) else []
    for name, (support, facts) in islice(calculation.assumed().items(), _MOST_ROWS):
        if name is not None:
            parts.append(tag("h3", f"Of {name}, which X stands for here"))
        parts += [bullets(_stated(support, facts)), *_samples(facts), *_bands(support), *_counted(facts)]
    if max(len(known), len(calculation.assumed())) > _MOST_ROWS:
        parts.append(tag("p", f"Only the first {_MOST_ROWS} risks are shown."))
    return parts + ([tag("p", "How the data were read:"), bullets(list(sources))] if sources else [])


def _stated(support: Support, facts: Sequence[Fact]) -> list[str]:
    items = [support_words(support), *(joined([fact_words(fact), _as_typed(fact)]) for fact in facts[:_MOST_ROWS])]
    items += [f"There are {len(facts) - _MOST_ROWS:,} more facts, in the certificate."] * (len(facts) > _MOST_ROWS)
    others = [fact for fact in facts if not isinstance(fact, ConfidenceLimits)]  # whose words hold their note
    return [*items, *(f"Note: {note}." for note in notes_on(others, support.span))]


def _as_typed(fact: Fact) -> Html:
    return tag("small", tag("code", repr(fact) if len(repr(fact)) <= _LONGEST else brief(fact)))


def _samples(facts: Sequence[Fact]) -> list[Html]:
    rows = []
    for fact in samples_in(facts):
        law = law_of(fact)
        values = law.points[0], law.quantile(0.5), law.points @ law.masses, law.quantile(0.99), law.points[-1]
        name = f"{len(fact.values):,} values" if isinstance(fact, Sampled) else "As given"
        rows.append([name, *(figure(float(x)) for x in values)])
    return [grid(["The data", "Least", "Median", "Mean", "99% point", "Largest"], rows, range(1, 6))] if rows else []


def _bands(support: Support) -> list[Html]:
    figures = figures_of(support).values()
    means = {f.band.family: limits_words(f.limits).replace("about ", "") for f in figures if f.band and not f.is_count}
    rows = [
        [_band_words(each.band.span), limits_words(each.limits), means.get(each.band.family, "")]
        for each in figures
        if each.band and each.is_count
    ]
    return _long_table(["Band", "Count", "Mean"], rows, 3 if means else 2)


def _band_words(span: Span) -> str:
    if span.low is None or span.high is None:
        strict = span.open_high if span.low is None else span.open_low
        words = limits_words((span.low, span.high))
        return words.replace("at least", "over").replace("at most", "under") if strict else words
    low, high = "over " * span.open_low + stated_figure(span.low), "under " * span.open_high + stated_figure(span.high)
    return low if span.low == span.high else f"{low} to {high}"


def _counted(facts: Sequence[Fact]) -> list[Html]:
    rows = [[repr(limit.event), f"{limit.rank:,}", f"{limit.size:,}"] for limit in counts_in(facts)]
    return _long_table(["The data", "Count", "Out of"], rows, 3)


def _long_table(head: Sequence[str], rows: Sequence[Sequence[str]], columns: int) -> list[Html]:
    if not rows:
        return []
    table = grid(head[:columns], [row[:columns] for row in rows[:_MOST_ROWS]], range(1, columns))
    return [table, *[tag("p", f"These are the first {_MOST_ROWS} of {len(rows):,} rows.")] * (len(rows) > _MOST_ROWS)]


def coverage(calculation: Calculation, results: Sequence[Bounds]) -> list[Html]:
    words = []
    if any(bounds.proved for bounds in results):
        words.append(
            "“Proved” means that no law that fits the assumptions has a value outside the range. That was checked in "
            "exact or directed-rounding arithmetic, at every amount that X can take."
        )
    if not all(bounds.proved for bounds in results):
        words.append("A range that is not marked as proved had no such check. The notes under the ranges say why.")
    if any(bounds.sharp for bounds in results):
        words.append("“Sharp” means that laws that fit come as near as makes no difference to both ends.")
    if not all(bounds.sharp for bounds in results):
        words.append("A range that is not sharp may be wider than the assumptions require.")
    return [tag("p", " ".join(words), " What is not proved:"), bullets(_not_covered(calculation))]


def _not_covered(calculation: Calculation) -> list[str]:
    facts, supports = calculation.all_facts(), [stated.support for stated in calculation.assumed().values()]
    items = ["That the assumptions are true, or that they will stay so. A range is only as good as they are."]
    if (confidence := confidence_of(facts)) < 1:
        items.append(
            "The confidence. The proof starts from limits on probabilities that the data give. If the data are "
            f"independent draws from one law, the chance that any limit is wrong is at most "
            f"{percent(min(1 - confidence, Q(1)))}. Inflation, trend and dependence are not allowed for."
        )
    if any(isinstance(fact, Belief) for fact in facts):
        items.append("The shape of the law or its tail. That is a belief, and no confidence level covers it.")
    if any(map(figures_of, supports)) or not all(isinstance(fact, ConfidenceLimits | Belief) for fact in facts):
        items.append("The stated figures. They are taken as exact, with no allowance for error beyond any range given.")
    for name, (support, _) in islice(calculation.assumed().items(), _MOST_ROWS):
        if (high := support.span.high) is not None:
            items.append(f"That {name or 'X'} cannot exceed {stated_figure(high)}. Larger amounts are left out.")
        if support.span.grid is not None:
            items.append(f"That {name or 'X'} takes no value between the points of its support.")
    return items
