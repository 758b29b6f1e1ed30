"""What the models of a total have in common."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from typing import Self

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.language.facts import Convex, Fact, as_facts
from sharpbounds.lp.model import Model


class TotalModel(Model):
    facts: tuple[Fact, ...] = ()  # in which X is the total

    def given(self, *more_facts: Fact) -> Self:
        """The same risks or claims, with more facts about their total.

        Parameters
        ----------
        *more_facts : facts in which X is the total, such as `E(X) == 600` or `P(X > 900) <= 0.01`
        """
        total = copy(self)
        total.facts = facts_of_total([*self.facts, *more_facts])
        return total


def facts_of_total(facts: Sequence[Fact]) -> tuple[Fact, ...]:
    checked = as_facts(facts)
    if any(isinstance(fact, Convex) for fact in checked):
        raise InputError("convex cannot be a fact about a total; state it with E, P or moments")
    return checked
