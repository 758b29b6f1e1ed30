"""How results show in a terminal and in a notebook."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    import pandas as pd

_SHOWN_ROWS = 24


@dataclass
class Table:
    """Named columns that print without importing pandas, which takes longer than most solves."""

    columns: Mapping[str, Any]
    notes: Sequence[str] = ()

    def _rows(self, most: int | None, digits: int = 10) -> list[list[str]]:
        length = len(next(iter(self.columns.values())))
        cut = most is not None and length > most
        shown = [*range(most // 2), None, *range(length - most // 2, length)] if most and cut else range(length)
        return [
            [_cell(column[i], digits) if i is not None else "..." for column in self.columns.values()] for i in shown
        ]

    def to_text(self, indent: str = "", most: int | None = _SHOWN_ROWS, digits: int = 10) -> str:
        rows = [list(self.columns), *self._rows(most, digits)]
        widths = [max(map(len, column)) for column in zip(*rows)]
        words = [len(column) and isinstance(column[0], str) for column in self.columns.values()]
        lines = (
            "  ".join(c.ljust(w) if left else c.rjust(w) for c, w, left in zip(row, widths, words)) for row in rows
        )
        return "\n".join((indent + line).rstrip() for line in lines)

    def to_html(self) -> str:
        head = "".join(f"<th>{escape(name)}</th>" for name in self.columns)
        body = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in self._rows(_SHOWN_ROWS))
        return f"<table><tr>{head}</tr>{''.join(f'<tr>{row}</tr>' for row in body)}</table>"

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(dict(self.columns))

    def to_result(
        self, keys: int = 1, picture: Callable[..., Any] | None = None, in_full: bool = False
    ) -> pd.DataFrame:
        """Indexed by its first `keys` columns, with its notes. `Frame` describes the other arguments."""
        import pandas as pd

        from .frames import Frame

        names, columns = list(self.columns), list(self.columns.values())
        if keys == 1:
            index = pd.Index(columns[0], name=names[0], tupleize_cols=False)
        else:
            index = self.to_frame().set_index(names[:keys]).index
        frame = Frame(dict(zip(names[keys:], columns[keys:])), index)
        frame.attrs["notes"] = list(self.notes)
        vars(frame).update(_picture=picture, _in_full=in_full)
        return frame


def _cell(value: Any, digits: int) -> str:
    return f"{value + 0.0:.{digits}g}" if isinstance(value, float) else "" if value is None else str(value)


class Tabular(Protocol):
    """A result that shows as a table. The hook is hidden from users; other code calls `table_of`."""

    def _table(self) -> Table: ...


def table_of(result: Tabular) -> Table:
    return result._table()
