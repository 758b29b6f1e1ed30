"""The bounds of a family of targets, as a table and as a picture."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from sharpbounds.lp.base.display import Table
from sharpbounds.lp.base.drawing import axes
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.limits import MAX_VALUES
from sharpbounds.lp.base.numbers import Floats, Q, brief, listed, to_float
from sharpbounds.lp.language.targets import Target, as_target

from .bounds import Bounds
from .curve_picture import DrawnCurve, draw_curve, trend_of
from .stated import Stated

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass
class Curve:
    """The bounds of a family of targets."""

    name: str
    values: list[Any]
    targets: list[Target]
    lower: Floats
    upper: Floats
    proved: bool = True
    sharp: bool = True
    notes: list[str] = field(default_factory=list)
    stated: Stated | None = None  # for the picture, where the facts are about X itself

    @staticmethod
    def unsolved(make_target: Callable[[Any], Target], values: Iterable[Any]) -> Curve:
        if isinstance(make_target, Target) or not callable(make_target):
            raise InputError(
                f"curve takes a function that makes targets, such as sb.stop_loss, not {brief(make_target)}"
            )
        items = listed(values, "the values of a curve", MAX_VALUES)
        try:
            name = next(iter(inspect.signature(make_target).parameters), "value")
        except (TypeError, ValueError):
            name = "value"
        targets = list(map(make_target, items))
        if not all(issubclass(kind, Target) for kind in set(map(type, targets))):  # far quicker than asking each
            targets = list(map(as_target, targets))
        return Curve(name, items, targets, np.full(len(items), np.nan), np.full(len(items), np.nan))

    def record(self, row: int, bounds: Bounds) -> None:
        self.lower[row], self.upper[row] = bounds
        self.proved, self.sharp = self.proved and bounds.proved, self.sharp and bounds.sharp

    def table(self) -> Table:
        """A column `proved` or `sharp` appears only to say that the rows are not."""
        plain = [to_float(v) if isinstance(v, Q) else v for v in self.values]
        flags = {name: [False] * len(plain) for name in ("proved", "sharp") if not getattr(self, name)}
        return Table({self.name: plain, "lower": self.lower, "upper": self.upper, **flags}, self.notes)

    def to_frame(self) -> pd.DataFrame:
        return self.table().to_result(picture=self.plot)

    def plot(self, ax: Axes | None = None, law: Any = None) -> Axes:
        """`law` is a fitted law or a sample, or a list or dictionary of them."""
        x = self.table().columns[self.name]
        band = DrawnCurve(self.name, x, self.targets, self.lower, self.upper, trend_of(self.values, self.targets))
        return draw_curve(axes(ax), band, self.stated, law)
