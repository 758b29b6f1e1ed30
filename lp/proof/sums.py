"""Checks the proof of bounds on a sum of risks. Like `verify`, which hands it over, it solves nothing.

On a lattice, the proof is weak duality for the program over joint laws. Otherwise ordinary proofs bound each risk,
`Ramp` turns them into facts about the total, and one more ordinary proof bounds the target from those facts.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Protocol

from sharpbounds.lp.base.errors import VerificationError
from sharpbounds.lp.base.numbers import Q, exact, short, text
from sharpbounds.lp.formulation.joint import JointProgram, Marginal, known_marginal, lattice_of, posed_marginal
from sharpbounds.lp.formulation.problem import Problem
from sharpbounds.lp.language.combinations import Ratio, Scaled
from sharpbounds.lp.language.facts import Fact, window_of
from sharpbounds.lp.language.functions import Function
from sharpbounds.lp.language.images import is_x
from sharpbounds.lp.language.laws import Discrete, atoms_of
from sharpbounds.lp.language.losses import TailLoss
from sharpbounds.lp.language.measures import ExponentialPremium, TailMean, loss_of
from sharpbounds.lp.language.quantities import Quantity, functions_in, inequalities_for, mean_of, value_of
from sharpbounds.lp.language.supports import Support
from sharpbounds.lp.language.targets import Combined, Conditional, Expectation, Target, unscaled
from sharpbounds.solvers.algebra.rationals import sign
from sharpbounds.solvers.algebra.spans import Listed, Span

from .ramps import Ramp, reach_of, shared_tail_value
from .reading import Fields
from .witnesses import Witness, check_stated, describe, require, side_name

MAX_ATOMS = 20_000  # of a known law; a larger one is evaluated in floats


class Checker(Protocol):
    """Reads the statement of one risk, and checks an ordinary proof about it."""

    support: Support
    facts: list[Fact]
    target: Target
    widening: Q

    def about(self, target: Target, more: Sequence[Fact] = ()) -> Checker:
        """The same risk with another target, and perhaps more facts."""

    def proved(self, cases: list[Fields], stated: Q | float, direction: int) -> Q | None:
        """The exact bound that the cases prove. It is None only if the stated bound is infinite, and claims nothing."""

    def premises(self) -> list[str]: ...

    def tabulations(self) -> list[str]: ...


Reader = Callable[[Fields], Checker]
_Floors = Sequence[Q | None]  # what one set of multipliers proves, as in `Priced`


def is_sum(proof: Fields) -> bool:
    return "risks" in proof["problem"]


def check_sum(proof: Fields, read: Reader) -> str:
    """The claim. Raises VerificationError unless it is proved."""
    stated = proof["problem"]
    risks = [_Risk(entry, read) for entry in stated["risks"]]
    require(bool(risks), "the sum has no risk")
    total = read(stated)
    require(not total.widening, "the facts about a total are never widened")
    is_off_lattice = "steps" in proof["upper"] or "shares" in proof["upper"]
    sides = _RampProof(risks, total) if is_off_lattice else _JointProof(risks, total)
    (low, below), (high, above) = sides.side(proof["lower"], -1), sides.side(proof["upper"], 1)
    lines = [f"Proved: for every joint law of these {len(risks)} risks, whatever their dependence,"]
    lines += [f"  {line}" for risk in risks for line in risk.lines]
    lines.append(f"and for their total X, on {total.support!r}" + (" with" if total.facts else ","))
    lines += total.premises()
    lines.append(f"it holds that {low!r} <= {total.target!r} <= {high!r}.")
    return "\n".join([*lines, *total.tabulations(), *describe(below, above)])


class _Risk:
    def __init__(self, entry: Fields, read: Reader) -> None:
        name, self.law = ascii(entry["name"]), None
        if "problem" not in entry:
            points, masses = entry["points"], entry["masses"]
            require(len(points) <= MAX_ATOMS and sum(masses) == 1, f"{name} is not a law that can be checked exactly")
            self.law = Discrete(points, masses)
            atoms = atoms_of(self.law)
            require(atoms == (points, masses), f"the points of {name} are not in order, each with a mass")
            self.span = Span(points[0], points[-1], Listed(points))
            self.lines = [f"{name} has the law Discrete({_written(points)}, {_written(masses)})"]
        else:
            self.risk = read(entry["problem"])
            self.span = self.risk.support.span
            head = f"{name} has a law on {self.risk.support!r}" + " with" * bool(self.risk.facts)
            self.lines = [head, *self.risk.premises(), *self.risk.tabulations()]

    def marginal(self) -> Marginal | None:
        if self.law is not None:
            return known_marginal(*atoms_of(self.law))
        risk = self.risk
        require(window_of(risk.facts) is None, "the facts of a risk on the lattice are not linear")
        return posed_marginal(Problem(risk.support, risk.facts, None, risk.widening, linked=False))

    def check_ceiling(self, mean: Expectation, ceiling: Q, side: Fields | None) -> None:
        if self.law is not None:
            most: Q | None = value_of(mean, self.law)
        elif side is None:
            raise VerificationError("the bound of a risk has no proof")
        else:
            most = self.risk.about(mean).proved(side["cases"], side["bound"], 1)
            check_stated(side["bound"], most, 1)
        require(most is not None and most <= ceiling, f"a risk is not shown to have {mean!r} <= {short(ceiling)}")


class _RampProof:
    def __init__(self, risks: Sequence[_Risk], total: Checker) -> None:
        self.risks, self.total = risks, total
        reach = reach_of([risk.span for risk in risks])
        require(total.support == reach, "the support of the total is not that of the risks")

    def side(self, side: Fields, direction: int) -> tuple[float, None]:
        if "shares" in side:
            proved: Q | None = self._by_shares(side["shares"], direction)
        else:
            total = self.total.about(self.total.target, [self._fact(step) for step in side["steps"]])
            proved = total.proved(side["total"]["cases"], side["bound"], direction)
        return check_stated(side["bound"], proved, direction), None

    def _by_shares(self, shares: list[Q], direction: int) -> Q:
        target, tvar = self.total.target, unscaled(self.total.target)
        if not (isinstance(tvar, TailMean) and takes_shares(target)):
            raise VerificationError("shares of a tail bound only a multiple of the TVaR of the total, plus a constant")
        # No risk is below its lower end, and the TVaR of a total rises with each part.
        laws = [risk.law or Discrete([risk.span.low]) for risk in self.risks if risk.span.low is not None]
        # A total that is certain is its own TVaR, so two such totals give the constant and the multiple.
        at_zero, at_one = (value_of(target, Discrete([x])) for x in (0, 1))
        is_floor = direction * (at_one - at_zero) < 0 and len(laws) == len(shares) == len(self.risks)
        require(is_floor, "shares of a tail bound a TVaR only from below, of risks with lower ends")
        require(min(shares) >= 0 and sum(shares, Q(0)) <= 1 - tvar.level, "the shares are not those of the tail")
        return at_zero + (at_one - at_zero) * shared_tail_value(laws, shares, 1 - tvar.level)

    def _fact(self, step: Fields) -> Fact:
        ramp = Ramp(step["way"], step["width"], step["slope"])
        sound = ramp.way in (-1, 1) and ramp.slope in (-1, 0, 1) and (ramp.width is None or ramp.width >= 0)
        shifts, ceilings = step["shifts"], step["ceilings"]
        complete = len(shifts) == len(ceilings) == len(step["proofs"]) == len(self.risks)
        require(sound and complete, "a step does not carry one subadditive function from every risk to the total")
        for risk, shift, ceiling, proof in zip(self.risks, shifts, ceilings, step["proofs"]):
            risk.check_ceiling(ramp.mean(shift), ceiling, proof)
        return ramp.fact(shifts, ceilings)


class _JointProof:
    def __init__(self, risks: Sequence[_Risk], total: Checker) -> None:
        listed = [marginal for risk in risks if (marginal := risk.marginal()) is not None]
        lattice = lattice_of(listed) if len(listed) == len(risks) else None
        if lattice is None or lattice != total.support or window_of(total.facts) is not None:
            raise VerificationError("the support of the total is not the lattice of the risks")
        if (last := posed_marginal(Problem(lattice, total.facts, linked=False))) is None:
            raise VerificationError("the facts about the total cannot be checked exactly")
        self.joint, self.target = JointProgram(listed, lattice, last), total.target

    def side(self, side: Fields, direction: int) -> tuple[float, Witness | None]:
        if isinstance(side["bound"], float) and side["bound"] == direction * math.inf:  # which claims nothing
            return side["bound"], None
        name, joint, bound, sets = side_name(direction), self.joint, side["exact"], side["multipliers"]
        rounded = check_stated(side["bound"], bound, direction)
        require(all(map(joint.admits, sets)), f"the multipliers of the {name} bound are not feasible")
        floors = [joint.priced(multipliers).floors for multipliers in sets]
        require(all(any(x is not None for x in some) for some in floors), "no total can be reached")
        try:
            enough = self._shows(self.target, direction, bound, side["hints"], floors)
        except (ValueError, IndexError):
            raise VerificationError(f"the hints of the {name} bound do not fit its target") from None
        require(enough, f"the multipliers do not reach the {name} bound")
        return rounded, self._witness(self._law(side, name), exact(rounded), name)

    def _shows(self, target: Quantity, direction: int, bound: Q, hints: list[Q], floors: Sequence[_Floors]) -> bool:
        """Whether the floors prove the target's claims, in order. With no hints, a least TVaR is proved at every t."""
        match target:
            case Combined():
                return self._shows(target.quantity, direction, bound, hints, floors)
            case Scaled():
                return self._shows(target.inner, direction * sign(target.factor), target.inside(bound), hints, floors)
            case Ratio() if hints[0] in (-1, 1):
                way = sign(hints[0])
                keeps_sign = self._shows(Expectation(target.denominator * way), -1, Q(0), [], floors[:1])
                return keeps_sign and self._shows(target.excess(bound), direction * way, Q(0), hints[1:], floors[1:])
            case TailMean() if direction < 0 and not hints:
                # The TVaR is the mean loss at the VaR, so some floor must reach the bound wherever that can lie.
                loss = TailLoss(target.level, loss_of(target).of, loss_of(target).plus)
                losses = [self.joint.least_losses(some, loss) for some in (None, *floors)]
                return all(any(least >= bound for _, least in column) for column in zip(*losses))
        claims = inequalities_for(target, direction, bound, hints)
        leasts = [self.joint.least_mean(some, claim.function) for claim, some in zip(claims, floors)]
        return len(claims) == len(floors) and all(
            least is not None and (least > claim.least if claim.strict else least >= claim.least)
            for claim, least in zip(claims, leasts)
        )

    def _law(self, side: Fields, name: str) -> Discrete:
        """That of the total, once the joint law is seen to meet every row exactly."""
        joint, sums = self.joint, [Q(0)] * len(self.joint.rhs)
        weighted, totals, masses = list(zip(joint.others, side["others"])), [], []
        for outcome in side["law"] or []:
            atoms, mass = outcome["atoms"], outcome["mass"]
            known = all(0 <= atom < len(stage.amounts) for atom, stage in zip(atoms, joint.stages))
            require(known and len(atoms) == len(joint.stages), f"the {name} law is not a joint law")
            require(joint.adds_up(atoms), f"an outcome of the {name} law does not add up to its total")
            weighted.append((joint.column(atoms), mass))
            totals.append(joint.stages[-1].amounts[atoms[-1]])
            masses.append(mass)
        for vector, mass in weighted:
            for row, entry in vector.items():
                sums[row] += entry * mass
        fits = sums == joint.rhs and all(mass >= 0 for _, mass in weighted)
        require(fits and len(totals) <= MAX_ATOMS, f"the {name} law does not fit the facts")
        return Discrete(totals, masses)

    def _witness(self, law: Discrete, bound: Q, name: str) -> Witness:
        core, functions = unscaled(self.target), functions_in(self.target)
        if isinstance(core, Conditional):
            require(mean_of(law, core.given) > 0, f"the {name} law gives the condition no chance")
            functions = [core.excess(Q(0))]  # since its own function need have no value off the condition
        rational = not isinstance(core, ExponentialPremium)
        rational &= all(self.joint.values(f) == [-value for value in self.joint.values(-f)] for f in functions)
        return Witness(abs(value_of(self.target, law) - bound), rational)


def takes_shares(target: Target) -> bool:
    """Whether it is written as a multiple of the TVaR of X plus a constant, which shares of a tail can bound."""
    tvar = unscaled(target)
    return isinstance(tvar, TailMean) and is_x((loss := loss_of(tvar)).of) and _is_constant(loss.plus)


def _is_constant(f: Function | None) -> bool:
    return f is None or (f.poly is not None and f.poly.degree() < 1)


def _written(numbers: Sequence[Q]) -> str:
    return f"[{', '.join(map(text, numbers))}]"
