"""A table that carries notes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from .display import Table

if TYPE_CHECKING:
    import pandas as pd


@dataclass
class NotedTable(Table):
    notes: Sequence[str] = ()

    def to_frame(self) -> pd.DataFrame:
        frame = super().to_frame()
        frame.attrs["notes"] = list(self.notes)
        return frame
