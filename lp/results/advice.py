"""Notes that tell the reader what to do about a bound that is infinite or may be wide."""

from __future__ import annotations

from collections.abc import Sequence

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, precision, short, text
from sharpbounds.lp.formulation.problem import Problem
from sharpbounds.lp.language.beliefs import ParetoTail
from sharpbounds.lp.language.combinations import Ratio
from sharpbounds.lp.language.functions import Function
from sharpbounds.lp.language.measures import Quantile, TVaR, VaR, Variance
from sharpbounds.lp.language.piecewise import pieces
from sharpbounds.lp.language.quantities import functions_in
from sharpbounds.lp.language.targets import Conditional, Expectation, Target, unscaled
from sharpbounds.solvers.algebra.growth import FLAT, Approach
from sharpbounds.solvers.algebra.spans import Span

_INDEX_ROOM = Q(1, 20)  # under a Pareto index this far above a function's growth, a cap at 2**800 changes no digit
_KNOTS_ROOM = Q(1, 2)  # and this far above it, the tail beyond the close knots hardly counts


def on_infinite(target: Target, span: Span, direction: int) -> str:
    """Which kind of fact would make the bound finite."""
    if isinstance(ratio := unscaled(target), Ratio):
        cause = f"E({ratio.denominator!r}) can come close to zero, or the numerator has no bound"
        return f"the {'upper' if direction > 0 else 'lower'} bound is infinite: {cause}"
    remedies = ["two ends for the support" if span.low is None else "an upper end for the support"]
    power = growth_of(target, span)
    if isinstance(target, Conditional):
        remedies.append(f"a lower limit on P({target.given!r}) with a limit on the mean")
    elif isinstance(target, VaR):
        remedies += ["a limit on a moment", "a quantile further out", *(["pareto_tail"] if direction > 0 else [])]
    elif power is not None and power > 0 and span.low is not None:
        moment = "the mean" if power == 1 else f"E(X**{text(power)})"
        remedies += [f"a limit on {moment}", f"pareto_tail(beyond, (index, inf)) with an index above {text(power)}"]
    elif power is not None and power > 0:
        remedies.append(f"a limit on E(X**{2 * int((power / 2).ceil())})")
    listed = " or ".join([", ".join(remedies[:-1]), remedies[-1]] if len(remedies) > 1 else remedies)
    return f"the {'upper' if direction > 0 else 'lower'} bound is infinite; {listed} would make it finite"


def growth_of(target: Target, span: Span) -> Q | None:
    """The power of X that the target grows as, towards the upper end; None if it is faster or not known."""
    if isinstance(target, VaR | TVaR | Variance) and not functions_in(target):
        return Q(0 if isinstance(target, VaR) else 1 if isinstance(target, TVaR) else 2)
    return _growth(functions_in(target), span) if isinstance(target, Expectation | Conditional) else None


def _growth(functions: Sequence[Function], span: Span) -> Q | None:
    try:
        forms = [pieces(f, span)[-1][1] for f in functions]
        with precision():
            orders = [form.growth(Approach(1)).order for form in forms if form.smooth]
    except InputError:
        return None
    rate, power, _ = max([FLAT, *orders])
    return None if rate or len(orders) < len(forms) else power


def on_relaxations(problem: Problem, target: Target) -> list[str]:
    """Why the laws of the problem need not fit the facts. Empty if they do."""
    notes = []
    for fact in problem.shape.loose:
        if isinstance(fact, ParetoTail) and len(problem.shape.loose) == 1 and fact.most is not None:
            is_refined = isinstance(target, VaR) or not isinstance(unscaled(target), Quantile)
            excess = "1%" if is_refined else "a few per cent"
            if problem.span.high is None and _nearly_diverges(problem, target, fact.most - _KNOTS_ROOM):
                excess = "far"
            notes.append(
                f"the upper limit of {fact!r} is imposed at knots: the range is valid, but may be {excess} too wide"
            )
        else:
            notes.append(
                f"beside the other facts, {fact!r} is imposed at knots: the range is valid, but may be too wide"
            )
    if (index := problem.shape.index) is not None and _nearly_diverges(problem, target, index - _INDEX_ROOM):
        notes.append(
            f"a Pareto tail of index {short(index)} makes the target or a fact infinite, or nearly so: "
            "the range is valid, but may be too wide"
        )
    return notes


def _nearly_diverges(problem: Problem, target: Target, safe: Q) -> bool:
    """Whether the target or a fact may grow faster than the safe power of X."""
    powers = [growth_of(target, problem.span), _growth(problem.functions, problem.span)]
    return any(power is None or power > safe for power in powers)
