"""Tables of results that know their own picture. This module imports pandas, so import it when needed."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import pandas as pd
from pandas.plotting import PlotAccessor


class Frame(pd.DataFrame):
    """A DataFrame whose bare `plot()` draws the result. Anything derived from it is a plain DataFrame."""

    @property
    def plot(self) -> Any:
        return _Plotter(self)


class _Plotter(PlotAccessor):
    def __call__(self, *args: Any, **options: Any) -> Any:
        picture = vars(vars(self)["_parent"]).get("_picture")
        if picture is None or args or options.keys() - {"ax", "law"}:
            return super().__call__(*args, **options)
        return picture(**options)


def pictured(frame: pd.DataFrame, picture: Callable[..., Any]) -> Frame:
    result = Frame(frame)
    result.attrs = frame.attrs
    set_picture(result, picture)
    return result


def set_picture(frame: Frame, picture: Callable[..., Any] | None) -> None:
    vars(frame)["_picture"] = picture
