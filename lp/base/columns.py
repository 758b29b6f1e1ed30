"""The columns of a user's table, whichever library made it."""

from __future__ import annotations

import sys
from typing import Any

from .errors import InputError


def columns_of(frame: Any) -> list[tuple[Any, Any]]:
    """Each column's name and its array, from a pandas, polars or Arrow table. A null is None or NaN."""
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(frame, pandas.DataFrame):  # its names may repeat, which narwhals refuses
        return [(name, column.to_numpy()) for name, column in frame.items()]
    import narwhals.stable.v2 as nw

    try:
        table = nw.from_native(frame, eager_only=True)
    except (TypeError, ValueError):
        raise InputError(
            f"expected a pandas, polars or Arrow table with distinct column names, not this {type(frame).__name__}; "
            "collect a lazy one first"
        ) from None
    return [(name, table[name].to_numpy()) for name in table.columns]
