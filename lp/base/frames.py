"""The DataFrame that results come as. This module imports pandas, so import it when needed."""

from __future__ import annotations

from html import escape
from typing import Any

import pandas as pd
from pandas.plotting import PlotAccessor

from .notes import Code, without_codes


class Frame(pd.DataFrame):
    """Its notes are in `attrs["notes"]`. Anything derived from it is a plain DataFrame.

    `Table.to_frame` may give it a picture for a bare `plot()` to draw, and have it print in full with its notes: pandas
    would drop the middle columns in a narrow terminal.
    """

    @property
    def plot(self) -> Any:
        return _Plotter(self)

    def _printed_notes(self) -> list[str]:
        return without_codes(self.attrs.get("notes", ()), Code.NOT_ATTAINED)

    def __repr__(self) -> str:
        if not vars(self).get("_in_full"):
            return super().__repr__()
        table = self.to_string(float_format="{:.10g}".format)
        return "\n".join([table, *(f"note: {note}" for note in self._printed_notes())])

    def _repr_html_(self) -> Any:
        if not vars(self).get("_in_full"):
            return super()._repr_html_()  # type: ignore[misc]
        return "".join([self.to_html(), *(f"<p>Note: {escape(note)}</p>" for note in self._printed_notes())])


class _Plotter(PlotAccessor):
    def __call__(self, *args: Any, **options: Any) -> Any:
        picture = vars(vars(self)["_parent"]).get("_picture")
        if picture is None or args or options.keys() - {"ax", "law"}:
            return super().__call__(*args, **options)
        return picture(**options)
