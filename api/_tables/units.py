"""The units that labels, titles and amounts are written in. One that is not known never changes a number."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import brief

from . import words
from .cells import Row
from .labels import Label
from .numerals import CURRENCY

_WORD = re.compile(r"(?:(?:de|di|of) )?([^\W\d]+)")  # as in "2 millones de pesos"
_STEM, _ENDING = 3, 2  # letters that the forms of one word share at least, and differ by at most
_DOUBTFUL = {"m": "million", "mm": "million", "mn": "million", "b": "billion"}  # or metres, minutes, bytes
_SIGNS = {
    code: sign
    for sign, codes in {
        "$": "USD CAD AUD NZD MXN BRL",
        "\u20ac": "EUR",
        "\u00a3": "GBP",
        "\u00a5": "JPY CNY \u5186 \u5143",
        "\u20b9": "INR",
        "kr": "DKK SEK NOK Kr",
        "Fr": "CHF",
        "z\u0142": "PLN",
        "K\u010d": "CZK",
        "Ft": "HUF",
    }.items()
    for code in codes.split()
}


def require_one_unit(labels: Iterable[tuple[int, Label]], are_edges: bool) -> None:
    """Two words after numbers are two units. So are a word and a multiplier that never meet: 500 mil, 1 million."""
    found = list(_units(list(labels), are_edges))
    named = [(row, word) for row, word, _ in found if word]
    if not named:
        return
    row, word = named[0]
    rivals = [(n, other) for n, other in named if not _alike(word, other)]
    if not any(other and letters for _, other, letters in found):
        rivals += [(n, letters) for n, _, letters in found if letters]
    if rivals:
        raise InputError(
            f"the labels seem to be in different units, {brief(word)} in row {row} and {brief(rivals[0][1])} in row "
            f"{rivals[0][0]}; write them in one"
        )


def _units(labels: Sequence[tuple[int, Label]], are_edges: bool) -> Iterator[tuple[int, str, str]]:
    """The row, the word that follows and the multiplier, for each number whose unit can be told from other words."""
    ends = [(row, label, _word(label.after)) for row, label in labels if _ends_in_unit(label, are_edges)]
    known = {word for _, _, word in ends}
    for row, label, last in ends:
        first = _word(label.between)
        if first and (first in known or re.fullmatch(r"[^\W\d]+\.? ?[-~\uff5e]", label.between)):
            yield row, first, label.amounts[0].letters
        yield row, last, label.amounts[-1].letters


def _ends_in_unit(label: Label, is_edge: bool) -> bool:
    """After a lone number, a word may instead say "or more" in any language."""
    if len(label.amounts) != 1:
        return len(label.amounts) == 2
    *others, last = label.after.split() or [""]
    is_said_last = _says_side(last) and (len(others) > 1 or last.endswith("+"))
    is_said_first = _says_side(label.before) and not _says_side(label.after)
    return is_said_first or is_said_last or (is_edge and not others)


def _says_side(text: str) -> bool:
    return bool(words.BELOW.search(text) or words.ABOVE.search(text))


def _word(text: str) -> str:
    for other in (words.BELOW, words.ABOVE, words.INCLUSIVE, words.MONEY):
        text = other.sub("|", text)
    found = _WORD.match(text.casefold())
    return found[1] if found else ""


def _alike(first: str, second: str) -> bool:
    """Whether they are forms of one word: hr and hrs, anno and anni."""
    short, long = sorted((first, second), key=len)
    stem = short[: max(len(short) - 1, _STEM)]
    is_inflected = len(short) >= _STEM and long.startswith(stem) and len(long) - len(short) <= _ENDING
    return short == long or is_inflected or (len(short) > 1 and long == short + "s")


def doubtful_letters(labels: Sequence[Label]) -> tuple[str, str] | None:
    """A multiplier that may be a unit of measure, since no other stands beside it; and what it is taken for."""
    used = {amount.letters.lower(): amount.letters for label in labels for amount in label.amounts if amount.letters}
    return next(((used[key], _DOUBTFUL[key]) for key in used if key in _DOUBTFUL and len(used) == 1), None)


def notes_on_titles(titles: Iterable[Row], advice: str) -> list[str]:
    """A title does not say which columns its unit is for, so it is never applied."""
    rows = [number for number, cells in titles if words.unit_in(" ".join(map(str, cells)))]
    return [f"row {number} speaks of a larger unit, which was not applied; {advice}" for number in rows[:1]]


def notes_on_currencies(cells: Iterable[tuple[int, str]], grouped: bool) -> list[str]:
    """Amounts in two currencies are refused, unless their signs may mean one or each group may have its own."""
    rows: dict[str, int] = {}
    for number, cell in cells:
        if found := re.search(CURRENCY, cell):
            rows.setdefault(found[0].rstrip("."), number)
    if len(rows) < 2:
        return []
    listed = ", ".join(f"{name} in row {number}" for name, number in rows.items())
    if not grouped and len({"$" if name.endswith("$") else _SIGNS.get(name, name) for name in rows}) > 1:
        raise InputError(f"the amounts are in different currencies ({listed}); convert them, or choose with --rows")
    return [f"the amounts have different currency signs ({listed}), and were not converted"]
