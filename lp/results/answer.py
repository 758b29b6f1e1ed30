"""What the Bounds of one risk keep of their problem. Each method imports its own needs, to keep start-up short."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from sharpbounds.lp.base.drawing import axes
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.notes import Code, Note
from sharpbounds.lp.language.facts import Convex, Fact
from sharpbounds.lp.language.laws import Law
from sharpbounds.lp.language.measures import VaR
from sharpbounds.lp.language.targets import Expectation, unscaled
from sharpbounds.lp.search.run import Question
from sharpbounds.lp.search.sides import Side

from .bounds import Bounds, Described, Source, source_of
from .mass_at_infinity import described_law
from .pictures import draw_dual, draw_narrowing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sharpbounds.lp.proof.certificate import Certificate

    from .cross_check import CrossCheck
    from .sensitivity import Worth


@dataclass
class Answer(Source):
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

    def certificate(self, bounds: Bounds) -> Certificate:
        from .certifying import write_certificate

        support, facts, target, _ = self.question
        if not all(side.rigorous for side in self.solved()):
            raise InputError(f"these bounds are not proved, so they have no certificate: {why_unproved(facts)}")
        return write_certificate(support, facts, target, self.solved())

    def cross_check(self, bounds: Bounds) -> CrossCheck:
        from sharpbounds.lp.closed_forms.table import FORMULAS, findings
        from sharpbounds.lp.search.cvxpy_answers import cvxpy_bound

        from .cross_check import CrossCheck, cvxpy_check, exact_check, formula_check, joined

        (support, facts, target, _), sides = self.question, self.solved()
        found = findings(support, facts, target)
        formulas = [formula_check(name, FORMULAS[name][0], finding, bounds) for name, finding in found.items()]
        note = joined(
            "" if isinstance(target, Expectation) else "in our search",
            "floats cannot settle a tie with the level" if isinstance(unscaled(target), VaR) else "",
            "at our extremal means" if any(side.problem.window for side in sides) else "",
        )
        in_floats = cvxpy_check([cvxpy_bound(target, sides, direction) for direction in (-1, 1)], bounds, note)
        return CrossCheck([exact_check(bounds), in_floats, *formulas])

    def worth(self, bounds: Bounds, in_full: bool = True) -> Worth:
        from .risk_sensitivity import worth

        return worth(self.question, self.solved(), in_full)

    def draw(self, bounds: Bounds, kind: str, ax: Axes | None) -> Axes:
        if kind == "dual":
            return draw_dual(self.question.target, self.solved()[1], bounds.maximizer, axes(ax))
        return draw_narrowing(self.question, axes(ax))

    def described(self, law: Law, bound: float) -> Described:
        return described_law(law, self.question.target, self.solved()[1].problem, bound)

    def __reduce__(self) -> tuple[Any, ...]:
        return Answer, (self.question, None)


def answer_of(bounds: Bounds) -> Answer:
    """For a model that builds on the bounds of one risk, found with no time limit."""
    answer = source_of(bounds)
    assert isinstance(answer, Answer)
    return answer


def why_unproved(facts: Sequence[Fact]) -> Note:
    if any(isinstance(fact, Convex) for fact in facts):
        return Note("with convex facts, the bounds hold to the solver's tolerance", Code.IN_DOUBT)
    return Note(
        "a function could only be sampled, integrated numerically or cut at a rounded root on this support, so a "
        "narrow spike or a far tail may be missed; write it with X and plain thresholds, or use a finite support",
        Code.IN_DOUBT,
    )
