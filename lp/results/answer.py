"""What a Bounds keeps of its problem, for the certificate, the sensitivities and the pictures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.language.facts import Convex, Fact
from sharpbounds.lp.search.run import Question
from sharpbounds.lp.search.sides import Side

if TYPE_CHECKING:
    from sharpbounds.lp.proof.certificate import Certificate

    from .sensitivity import Worth


@dataclass
class Answer:
    question: Question
    sides: tuple[Side, Side] | None  # None after pickling, which flint's polynomials do not allow

    def solved(self) -> tuple[Side, Side]:
        """With the multipliers of both sides."""
        lower, upper = self.sides or self.question.run().sides(self.question.target)
        if lower.deferred:  # the search is exact wherever the sweep stands in for it, so it comes to the same bound
            searched = self.question.run().side(self.question.target, -1)
            lower = replace(searched, found=replace(searched.found, law=lower.found.law, value=lower.found.value))
        self.sides = lower, upper
        return self.sides

    def certificate(self) -> Certificate:
        from .certifying import write_certificate

        support, facts, target, _ = self.question
        if not all(side.rigorous for side in self.solved()):
            raise InputError(f"these bounds are not proved, so they have no certificate: {why_unproved(facts)}")
        return write_certificate(support, facts, target, self.solved())

    def worth(self, in_full: bool = True) -> Worth:
        from .sensitivity import worth

        return worth(self.question, self.solved(), in_full)

    def __reduce__(self) -> tuple[Any, ...]:
        return Answer, (self.question, None)


def why_unproved(facts: Sequence[Fact]) -> str:
    if any(isinstance(fact, Convex) for fact in facts):
        return "with convex facts, the bounds hold to the solver's tolerance"
    return (
        "a function could only be sampled, integrated numerically or cut at a rounded root on this support, so a "
        "narrow spike or a far tail may be missed; write it with X and plain thresholds, or use a finite support"
    )
