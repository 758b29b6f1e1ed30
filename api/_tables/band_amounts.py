"""The choice of a column of totals or means, and the questions about units that it raises."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from sharpbounds.lp.base.numbers import Q, text

from . import words
from .band_figures import FACTORS, BandFigures, Series, Units, last_place, times
from .cells import cell_at
from .numerals import figure

_CONVINCING = 3  # bands with two edges, in all of which a column of other amounts would hardly lie by chance
_MEAN_AGREEMENT = Q(1, 50)  # relative, between a stated mean and a total over a count


class AmountReader:
    """A question is added to `asks`, and the reading goes on with its likely answer, so that one error has them all."""

    def __init__(self, figures: BandFigures, units: Units, named: Mapping[str, int], asks: list[str]) -> None:
        self._figures, self._columns, self._headings = figures, figures.columns, figures.headings
        self._named, self._asks, self.units = named, asks, replace(units)
        self._beside = [j for j in self._columns.companions(figures.count) if j not in named.values()]
        self.overall = self._overall()
        self.mean = None if named.get("mean") == self.overall else named.get("mean")
        self.mean = self._headed("mean") if self.mean is None else self.mean
        self.total = named["total"] if "total" in named else self._unnamed_total()

    def _overall(self) -> int | None:
        """A column with one mean for the whole table. One that fits its band, and is not repeated, is that band's."""
        for j in [self._named["mean"]] if "mean" in self._named else self._beside:
            value = self._columns.constant(j)
            is_mean = j in self._named.values() or (
                self._columns.says(words.MEAN, j) and self._columns.roles[j] != "spread"
            )
            if value is not None and is_mean:
                lines = [line for line in self._figures.stated if cell_at(line.row[1], j) != ""]
                low, high = lines[0].lower, lines[0].upper
                is_own = len(lines) == 1 and (low is None or low <= value) and (high is None or value <= high)
                if not is_own or self._columns.is_called(words.PERCENTILE, self._figures.count):
                    return j
        return None

    def _headed(self, role: str) -> int | None:
        found = [j for j in self._beside if self._columns.roles[j] == role and j != self.overall]
        found = [j for j in found if not self._columns.says(words.CUMULATIVE, j)] or found * bool(self._figures.running)
        if len(found) > 1:
            self._asks.append(
                f"several columns could be the {role}; choose with --{role}: {self._headings.listed(found)}"
            )
        return found[0] if found else None

    def _unnamed_total(self) -> int | None:
        figures, columns = self._figures, self._columns
        if figures.whole(figures.count) is not None and self.units.count is None:  # a total needs a count, not a share
            shares = [j for j in self._beside if columns.is_called(words.SHARE_OF_TOTAL, j)]
            return shares[0] if shares and self.mean is None and self.overall is not None else None
        is_sure = columns.is_count(figures.count)
        if (headed := self._headed("total")) is not None:
            if is_sure or figures.fitting_ratio(headed, self.units.ratio) == self.units.ratio:
                return headed
            if (
                "count" not in self._named
                and not self._asks
                and figures.fitting_ratio(headed, self.units.ratio) is None
            ):
                self._asks.append(f"choose the counts with --count: {self._headings.listed([figures.count, headed])}")
        unknown = [
            j for j in self._beside if columns.roles[j] in (None, "total", "amount") and columns.constant(j) is None
        ]
        unknown = [j for j in unknown if figures.whole(j) is None and not columns.says(words.CUMULATIVE, j)]
        fitting = [j for j in unknown if figures.fitting_ratio(j, self.units.ratio) is not None]
        called = [j for j in fitting if columns.roles[j] is not None]
        bounded = sum(line.lower is not None and line.upper is not None for line in figures.lines)
        if len(called) == 1 and (
            bounded >= _CONVINCING or figures.fitting_ratio(called[0], self.units.ratio) == self.units.ratio
        ):
            return called[0]
        if fitting and self.mean is None and bounded >= _CONVINCING:
            name = self._headings.shown(fitting[0])
            advice = f"{name} fits the bands as their totals; if it is those, use --total {fitting[0] + 1}"
            if not is_sure and "count" not in self._named:
                self._asks.append(f"{advice}, and if not, only --count {figures.count + 1}")
                return fitting[0]
            figures.notes.append(advice)
        return None

    @property
    def in_shares(self) -> bool:
        """Whether the totals are shares of their sum."""
        return self.total is not None and (
            self._columns.says(words.SHARE, self.total) or self._columns.has_percents(self.total)
        )

    def settle_units(self, edges: list[int]) -> None:
        units, given = self.units, replace(self.units)
        for column in [*edges, *([] if self.mean is None else [self.mean])]:
            units.edge = units.edge or self._ask_unit(column, "--edge-scale")
        if self.total is None or self.in_shares:
            return
        if given.total is None and given.edge is None:
            units.total = self._ask_unit(self.total, "--scale")
        if (given.count is None and not self._fits()) or (given.count is None and units.total is None):
            units.count = self._ask_unit(self._figures.count, "--count-scale")
        if given.total is None and (proved := self._ratio_by_means()) not in (None, units.ratio):
            assert proved is not None
            units.total = proved * (units.count or 1) * (units.edge or 1)
            self._figures.notes.append(f"multiplied the totals by {text(units.total)}, as the means show they must be")
        if not self._fits() and (ratio := self._figures.fitting_ratio(self.total, units.ratio)) is not None:
            units.total = ratio * (units.count or 1) * (units.edge or 1)
            self._asks.append(
                f"the totals in {self._headings.shown(self.total)} put means outside their bands, but fit in another "
                f"unit; if it is theirs, use --scale {text(units.total)}"
            )
        self._settle_rounding(self.total)

    def _ask_unit(self, column: int, option: str) -> Q | None:
        if (factor := words.unit_in(self._headings.whole(column))) is None:
            return None
        self._asks.append(
            f"the header {self._headings.shown(column)} speaks of a larger unit; "
            f"multiply by it with {option} {factor}, or give 1 to keep it"
        )
        return Q(factor)

    def _fits(self) -> bool:
        assert self.total is not None
        totals = self._figures.totals(self.total, self.units.rounding, self.units.ratio)
        return self._figures.fit(totals, self.units.ratio, loosely=True, play=self.units.count_rounding)

    def _ratio_by_means(self) -> Q | None:
        figures = self._figures
        if self.mean is None or self.total is None or figures.running is not None:
            return None
        rows = zip(figures.totals(self.total, Q(0), None), figures.means(self.mean, Q(0)), figures.printed_counts())
        ratios = [mean[0] * count / total[0] for total, mean, count in rows if total and mean and total[0] and count]
        agreed = (r for r in FACTORS if all(abs(ratio - r) <= r * _MEAN_AGREEMENT for ratio in ratios))
        return next(agreed, None) if len(ratios) > 1 else None

    def _settle_rounding(self, column: int) -> None:
        figures, units = self._figures, self.units

        def fits(slack: Q, play: Q) -> bool:
            return figures.fit(figures.totals(column, slack, units.ratio), units.ratio, play=play)

        if fits(units.rounding, units.count_rounding) or not self._fits():
            return
        printed = [value for line in figures.stated if (value := figure(cell_at(line.row[1], column), figures.mark))]
        slack = max(units.rounding, last_place(printed) / 2)
        play = units.count_rounding if fits(slack, units.count_rounding) else last_place(figures.printed_counts()) / 2
        options = [f"--count-rounding {text(play)}"] * (play != units.count_rounding)
        options += [f"--rounding {text(slack)}"] * (slack != units.rounding)
        empty = (
            line
            for line, n, t in zip(figures.lines, figures.counts(Q(0)), figures.totals(column, Q(0), units.ratio))
            if not n[1] and t and t[0]
        )
        cause = next(
            (f"{line.name} has a count of 0 but a total" for line in empty), "a total puts its mean outside its band"
        )
        self._asks.append(f"{cause}, which rounding would explain; if the figures are rounded, use {' '.join(options)}")
        units.rounding, units.count_rounding = slack, play

    def series(self, overall_mean: Q | None) -> tuple[Series, Series]:
        """The totals and the means, in full units."""
        figures, units = self._figures, self.units
        edge, count = units.edge or Q(1), units.count or Q(1)
        totals: Series = [None] * len(figures.lines)
        means, factor = totals, (units.ratio * edge * count,) * 2
        if self.total is not None and self.in_shares and overall_mean is None:
            self._asks.append("the totals are shares of their sum, which takes the mean of all; give --overall-mean")
        elif self.total is not None:
            totals = figures.totals(self.total, units.rounding, None if self.in_shares else units.ratio)
            if self.in_shares and overall_mean is not None:
                few, many = (sum(ends, Q(0)) * count for ends in zip(*figures.counts(units.count_rounding)))
                unit = edge / (figures.whole(self.total) or 100)
                factor = times(
                    (overall_mean - units.rounding, overall_mean + units.rounding), (few * unit, many * unit)
                )
        if self.mean is not None and not figures.means_run(self.mean):
            means = [mean and (mean[0] * edge, mean[1] * edge) for mean in figures.means(self.mean, units.rounding)]
        elif self.mean is not None and self.total is None:
            totals, factor = (
                figures.totals_from_means(self.mean, units.rounding, units.count_rounding),
                (edge * count,) * 2,
            )
        return [total and times(total, (factor[0], factor[1])) for total in totals], means
