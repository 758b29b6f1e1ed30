"""The numbers in a band's label, such as "$5,000 under $10,000", and what the words round them say."""

from __future__ import annotations

import math
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from sharpbounds.lp.base.numbers import Q, exact

from . import numerals, words
from .cells import Cell, plain

_LONGEST = 150  # characters
_DIGITS = (
    r"(?:[0-9]{1,3}(?:[ '\u2019][0-9]{3})+(?![0-9])(?:[.,][0-9]+)?|[0-9]+(?:[.,][0-9]+)*|(?<![\w.])\.[0-9]+)"
    r"(?:[eE][-+]?[0-9]{1,3}(?![0-9]))?"
)
_POWER = "|".join(sorted(words.POWERS, key=len, reverse=True))
_NUMBER = re.compile(
    rf"((?:[0-9]+ )?[0-9]{{1,2}}\u2044[1-9][0-9]?|{_DIGITS})"
    rf"(?: ?(?:{numerals.CURRENCY} ?)?(?i:({_POWER})(?![a-z\u00e0-\u052f/])|({_POWER})(?=eur)))?"
)
_OVER = "\u2044"  # the fraction slash, with which every fraction is written before it is read
_VULGAR = re.compile("(?:(?<=[0-9]) )?([\u00bc-\u00be\u2150-\u215e])")
_SLASHED = re.compile(r"(?<![0-9/.,])([0-9]{1,2})/([0-9]{1,2})(?![0-9/]|[.,][0-9])")
_BRACKETED = rf"(?:{numerals.CURRENCY})?\((?:{numerals.CURRENCY})?{_DIGITS}(?i: ?(?:{_POWER}))?\)"
_LOSSES = re.compile(rf"{_BRACKETED}(?:\D+{_BRACKETED}| ?(?:to|[-~\uff5e]) ?\D{{0,7}}{_DIGITS})\D*")
_LOSS = re.compile(rf"(?:[^\W\d]+ ){{0,2}}[<>]?{_BRACKETED}(?: [^\W\d]+){{0,2}}")
_SIGN = re.compile(rf"-(?:{numerals.CURRENCY})?$")
_INTERVAL = re.compile(r"([\[(\]]) ?(.+?) ?([\])\[])(?: ?\D*)")
_ASIDES = re.compile(
    r"^(?:[^\W\d]+ )?[0-9]{1,2}[.:)] (?=.)"  # "2. " or "Band 2: "
    r"|(?<=.) ?(?:\[\w{1,2}\]|\([0-9]{1,2}\)|[*\u2020\u2021]+)$|(?<=[^\W\d] )[0-9]\)$"  # a footnote mark
    r"|(?: [0-9]{1,2}/)+$"  # or as in "200 and over 1/"
    r"|\(\w ?=[^)]*\)|(?<=\bm)[23]\b|^'"
)
_INFINITY = re.compile(r"[-+]?(?:inf|infinity|\u221e)", re.IGNORECASE)


class Amount(NamedTuple):
    text: Cell
    power: int  # of ten, by the unit that follows it
    letters: str = ""  # that unit, as written
    divisor: int = 1

    def value(self, mark: str) -> Q | None:
        number = numerals.read(self.text, mark)
        return None if number is None else exact(number) * 10**self.power / self.divisor


class Label(NamedTuple):
    amounts: tuple[Amount, ...]
    before: str = ""
    after: str = ""
    side: int = 0  # for one amount: -1 if the words put the band below it, and +1 if above
    open_lower: bool | None = None  # None where the label does not say
    open_upper: bool | None = None
    between: str = ""  # two amounts

    @property
    def is_band(self) -> bool:
        return len(self.amounts) == 2 or bool(self.side)

    @property
    def is_bare(self) -> bool:
        return len(self.amounts) == 1 and not (self.before or self.after or self.side)


@lru_cache(maxsize=1 << 15)
def read_label(cell: Cell) -> Label:
    if not isinstance(cell, str):
        return Label((Amount(cell, 0),))
    text = re.sub("[\u2010-\u2015\u2212]", "-", " ".join(cell.replace("_", " ").split()))
    if len(text) > _LONGEST:
        return Label(())
    if numerals.is_numeral(text) and not text.endswith("-"):
        return Label((Amount(text, 0),))
    text = _with_fractions(_ASIDES.sub("", _with_minus_signs(text)).strip())
    return _interval(text) or _glossed(text) or _worded(text)


def _with_minus_signs(text: str) -> str:
    """Accountants write -100 as (100), or in Japan with a triangle."""
    if _LOSSES.fullmatch(text) or (_LOSS.fullmatch(text) and _worded(text).side):
        text = re.sub(_BRACKETED, lambda found: "-" + re.sub("[()]", "", found[0]), text)
    return re.sub("[\u25b2\u25b3] ?(?=[0-9])", "-", text)


def _with_fractions(text: str) -> str:
    """A slash makes a fraction if that is proper, in lowest terms, and not the whole band, as 1/5 may be."""

    def slashed(found: re.Match[str]) -> str:
        top, bottom = int(found[1]), int(found[2])
        return f"{top}{_OVER}{bottom}" if 0 < top < bottom and math.gcd(top, bottom) == 1 else found[0]

    text = _VULGAR.sub(lambda found: " " + unicodedata.normalize("NFKC", found[1]), text).strip()
    written = _SLASHED.sub(slashed, text)
    return written if written != text and _worded(written).is_band else text


def _glossed(text: str) -> Label | None:
    """Numbers in a closing bracket say the band again in other terms, unless they alone state it: Class 2 (5-9)."""
    found = re.fullmatch(r"(.*[0-9].*?) ?\(([^()]*[0-9][^()]*)\)", text)
    if not found:
        return None
    outer, inner = _worded(found[1]), _worded(found[2])
    if outer.is_band:
        return outer if outer.side * inner.side >= 0 else None
    if inner.is_band:
        return inner if outer.before or len(inner.amounts) == 2 else None
    return outer if outer.after else None


def _amount(sign: str, digits: str, letters: str) -> Amount:
    power = words.POWERS.get(letters.lower(), 0)
    if _OVER not in digits:
        return Amount(sign + digits, power, letters)
    *whole, top, bottom = map(int, re.findall("[0-9]+", digits))
    return Amount(f"{sign}{sum(whole) * bottom + top}", power, letters, bottom)


def _interval(text: str) -> Label | None:
    """As mathematicians, R and pandas write it: (0, 10], [1e+03,Inf) or ]0;10]."""
    if not (found := _INTERVAL.fullmatch(text)):
        return None
    ends = next((parts for mark in (";", ", ", ",", " - ") if len(parts := found[2].split(mark)) == 2), [])
    labels = [None if _INFINITY.fullmatch(end.strip()) else _worded(end.strip()) for end in ends]
    if not any(labels) or any(label and len(label.amounts) != 1 for label in labels):
        inner = _worded(found[2])
        if found[1] + found[3] == "()" or len(inner.amounts) != 2:  # brackets round words are not an interval's
            return None
        labels = [inner, Label(())]
    amounts = tuple(amount for label in labels if label for amount in label.amounts)
    side = (labels[1] is None) - (labels[0] is None)
    return Label(amounts, side=side, open_lower=found[1] != "[", open_upper=found[3] != "]")


def _worded(text: str) -> Label:
    amounts: list[Amount] = []
    gaps, end = [], 0
    for found in _NUMBER.finditer(text):
        gap, sign = text[end : found.start()], ""
        if minus := _SIGN.search(gap.removesuffix(" ") if gap.endswith(("$ ", "\u20ac ", "\u00a3 ")) else gap):
            rest = _without_currency(gap[: minus.start()])
            # Between two numbers a dash is a minus only if something else parts them, and it clings to no word.
            if not amounts or (rest.strip() and not rest[-1].isalpha() and not _is_unit(rest, text[found.end() :])):
                gap, sign = gap[: minus.start()], "-"
        amounts.append(_amount(sign, found[1], found[2] or found[3] or ""))
        gaps.append(_without_currency(gap).strip())
        end = found.end()
    after = _without_currency(text[end:]).strip()
    if len(amounts) == 1:
        return _single(amounts[0], gaps[0], after)
    if len(amounts) != 2:
        return Label(tuple(amounts), after=after)
    if chain := re.fullmatch(r"(<=?|\u2264)[^<\u2264]+(<=?|\u2264)", gaps[1]):  # 10 < x <= 20
        return Label(tuple(amounts), gaps[0], after, 0, chain[1] == "<", chain[2] == "<")
    open_upper = _is_strict(words.UNDER, gaps[1]) or after.endswith("\u672a\u6e80")
    open_lower = _is_strict(words.OVER, gaps[0])
    return Label(tuple(amounts), gaps[0], after, 0, open_lower or None, open_upper or None, gaps[1])


def _single(amount: Amount, before: str, after: str) -> Label:
    said = f"{before} {after}"
    if re.match(r"(<=?|\u2264) ?[^\W\d]", after) and not before:  # 10 < x
        return Label((amount,), before, after, 1, after.startswith("<") and after[1] != "=")
    below, above = bool(words.BELOW.search(said)), bool(words.ABOVE.search(re.sub("(?i)up ?to", "", said)))
    side = 1 if after in ("-", "~", "\uff5e") else above - below
    side *= -1 if words.NEGATION.search(before) else 1
    # "Over 10" leaves 10 out, but "10 and over" does not.
    strict = _is_strict(words.OVER if side > 0 else words.UNDER, before) or after.endswith("\u672a\u6e80")
    return Label((amount,), before, after, side, (side > 0 and strict) or None, (side < 0 and strict) or None)


def _is_strict(word: re.Pattern[str], said: str) -> bool:
    return bool(word.search(said)) and not words.NEGATION.search(said) and not words.INCLUSIVE.search(said)


def _without_currency(text: str) -> str:
    return re.sub(rf"(?<![A-Za-z]){numerals.CURRENCY}(?![a-z])|%", "", text)


def _is_unit(said: str, ending: str) -> bool:
    return bool(plain(said)) and plain(said) == plain(ending)
