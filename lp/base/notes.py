"""Notes on a result. A note is text for the reader, with a code for any program that must know what it is about."""

from __future__ import annotations

from collections.abc import Iterable
from enum import Enum, auto


class Code(Enum):
    NOT_ATTAINED = auto()  # distributions approach an end, but none reaches it
    SHORTFALL = auto()  # how far the distributions that were found fall short of the ends
    NO_WITNESS = auto()  # no distribution was found near an end
    ROUNDED = auto()  # a witness has its amounts rounded
    IN_FLOATS = auto()  # the range allows for rounding, but has no proof
    BRACKET = auto()  # the same, for a range that encloses one number
    IN_DOUBT = auto()  # the range rests on a solver's tolerance, or on sampling a function
    FELL_BACK = auto()  # the solver that was asked for failed, and another took its place
    UNSOLVED = auto()  # the time limit came before any bound
    BY_PARTS = auto()  # the range combines those of several parts


class Note(str):
    """Users get it as a string. A note that no code needs to recognise may stay a plain one."""

    code: Code | None

    def __new__(cls, words: str, code: Code | None = None) -> Note:
        note = super().__new__(cls, words)
        note.code = code
        return note


def code_of(note: str) -> Code | None:
    return note.code if isinstance(note, Note) else None


def has_code(notes: Iterable[str], code: Code) -> bool:
    return any(code_of(note) is code for note in notes)


def without_codes(notes: Iterable[str], *codes: Code) -> list[str]:
    return [note for note in notes if code_of(note) not in codes]


def prefixed(prefix: str, note: str) -> Note:
    """The note with what it is about in front, and its code kept."""
    return Note(f"{prefix}: {note}", code_of(note))
