"""The columns of a user's table, whichever library made it."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from .errors import InputError
from .numbers import from_arrow, with_nulls


def columns_of(frame: Any) -> list[tuple[Any, Any]]:
    """Each column's name and its array, from a pandas, polars or Arrow table. A null is None or NaN."""
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(frame, pandas.DataFrame):  # its names may repeat, which narwhals refuses
        return [(name, _from_pandas(column)) for name, column in frame.items()]
    import narwhals.stable.v2 as nw

    try:
        table = nw.from_native(frame, eager_only=True)
    except (TypeError, ValueError):
        raise InputError(
            f"expected a pandas, polars or Arrow table with distinct column names, not this {type(frame).__name__}; "
            "collect a lazy one first"
        ) from None
    return [(name, np.asarray(from_arrow(table[name].to_native(), keeps_type=True))) for name in table.columns]


def _from_pandas(column: Any) -> Any:
    values = column.to_numpy()
    if values.dtype.kind == "f" and column.dtype.kind != "f" and column.hasnans:  # integers were made floats
        return with_nulls(column.dropna().to_numpy(), column.isna().to_numpy(), keeps_type=True)
    return values
