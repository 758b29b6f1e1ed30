"""A DataFrame that shows its notes. This module imports pandas, so import it when needed."""

from __future__ import annotations

from html import escape

from sharpbounds.lp.base.frames import Frame
from sharpbounds.lp.base.whole_frame import WholeFrame

from .bounds import NOT_ATTAINED


class NotedFrame(WholeFrame, Frame):
    """The notes are in `attrs["notes"]`. Anything derived from it is a plain DataFrame."""

    def _printed_notes(self) -> list[str]:
        return [note for note in self.attrs.get("notes", ()) if NOT_ATTAINED not in note]

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *(f"note: {note}" for note in self._printed_notes())])

    def _repr_html_(self) -> str:
        return "".join([self.to_html(), *(f"<p>Note: {escape(note)}</p>" for note in self._printed_notes())])
