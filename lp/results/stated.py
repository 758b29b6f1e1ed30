"""Every number that was stated, whether in a fact or in the support, as a table of bands has them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from sharpbounds.lp.base.numbers import Q
from sharpbounds.lp.language.facts import Fact, Key, keeping, keys_of, keywords_of, labels_of, restated, statements_of
from sharpbounds.lp.language.quantities import Range
from sharpbounds.lp.language.supports import Support, figures_of, with_figures

IN_SUPPORT = -1  # in a key, in the place of a fact's position


class Stated(NamedTuple):
    support: Support
    facts: Sequence[Fact]

    def labels(self) -> dict[str, Key]:
        return {name: (IN_SUPPORT, name) for name in figures_of(self.support)} | labels_of(self.facts)

    def keywords(self) -> list[tuple[str, Key]]:
        """The names that the facts' numbers have as arguments."""
        return [(word, (i, name)) for i, fact in enumerate(self.facts) for word, name in keywords_of(fact).items()]

    def limits(self, key: Key) -> Range | None:
        index, name = key
        return (
            figures_of(self.support)[name].limits if index == IN_SUPPORT else statements_of(self.facts[index]).get(name)
        )

    def restated(self, key: Key, limits: Range) -> Stated:
        if key[0] == IN_SUPPORT:
            return Stated(with_figures(self.support, {key[1]: limits}), self.facts)
        return Stated(self.support, restated(self.facts, key, limits))

    def moved(self, key: Key, step: Q) -> Stated:
        """Both ends of a range move together."""
        low, high = (None if x is None else x + step for x in self.limits(key) or (None, None))
        return self.restated(key, (low, high))

    def without(self, key: Key) -> Stated:
        if key[0] == IN_SUPPORT:
            return Stated(with_figures(self.support, {key[1]: None}), self.facts)
        return Stated(self.support, keeping(self.facts, [other for other in keys_of(self.facts) if other != key]))
