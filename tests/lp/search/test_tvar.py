"""Both ends of a TVaR, by each of the ways that find them, against SciPy's LP and closed forms."""

import json
import math
from fractions import Fraction

import numpy as np
import pytest
from reference import HURRICANES, checked, close
from scipy.optimize import linprog

import sharpbounds as sb
from sharpbounds import E, P, X
from sharpbounds.lp.proof import standalone
from sharpbounds.lp.search.run import Run
from sharpbounds.lp.search.swept_tvar import least_tvar_side

FLAT = sb.Risk(sb.Interval(0, 20), sb.moments(mean=2, sd=2))


def by_linprog(x, rows, rhs, level):
    """The lower end is the least over every t, and the upper the greatest mean of a part with the tail's mass."""
    rows, tail = np.array(rows, dtype=float), 1 - level
    lower = min(t + linprog((x - t).clip(0), A_eq=rows, b_eq=rhs).fun / tail for t in x)
    both = np.vstack([np.hstack([rows, rows]), np.repeat([0, 1], len(x))])
    return lower, -linprog(np.append(0 * x, -x), A_eq=both, b_eq=[*rhs, tail]).fun / tail


def is_swept(risk, target):
    return least_tvar_side(Run(risk.support, risk.facts).engine, target) is not None


@pytest.mark.parametrize("seed", range(4))
def test_a_sweep_and_a_search_agree_with_an_lp(seed):
    random, x = np.random.default_rng(seed), np.arange(-20.0, 41)
    masses, level = random.dirichlet(np.exp(-(((x - 10) / 15) ** 2))), [0.3, 0.8, 0.9, 0.97][seed]
    z = (x - 10) / 10
    rows = [z**0, z, z**2, z**3, x > 22][: 3 + seed % 3]
    rhs = [1, *(round(float(masses @ row), 4) for row in rows[1:])]
    functions = [*(((X - 10) / 10) ** k for k in (1, 2, 3)), X > 22]
    risk = sb.Risk(sb.Lattice(-20, 40), *(E(f) == b for f, b in zip(functions, rhs[1:])))
    swept, searched = (checked(risk.bounds(sb.TVaR(level), solver)) for solver in ("auto", "exact"))
    assert is_swept(risk, sb.TVaR(level)) and tuple(swept) == tuple(searched)
    assert tuple(swept) == close(by_linprog(x, rows, rhs, level), rel=1e-7)
    assert swept.minimizer.evaluate(sb.TVaR(level)) == close(swept.lower)


def test_a_swept_bound_is_the_one_in_its_certificate():
    risk, target = sb.Risk(sb.Lattice(0, 150, 0.015), sb.raw_moments(HURRICANES)), sb.TVaR(0.9)
    bounds = risk.bounds(target)
    (proof,) = json.loads(bounds.certificate().to_json())["proofs"]
    assert is_swept(risk, target) and (proof["lower"]["bound"], proof["upper"]["bound"]) == tuple(bounds)
    assert standalone.check(proof)[0] == "vouched"


def test_ties_that_a_sweep_cannot_part_go_to_the_search():
    risk = sb.Risk(sb.Lattice(0, 20, 0.1), sb.moments(mean=2, sd=2))
    assert not is_swept(risk, sb.TVaR(0.9))
    assert checked(risk.bounds(sb.TVaR(0.9))).lower == 4


def test_a_loss_that_is_flat_in_t_is_bounded_sharply():
    # Here max(x - t, 0) >= x (x - t) / 20 gives 4 for every t, and the upper end is the mean and three sds.
    assert tuple(checked(FLAT.bounds(sb.TVaR(0.9)))) == close((4, 8))


@pytest.mark.parametrize("change", [None, "level", "above one", "flag"])
def test_both_checkers_judge_sloping_shares(change):
    content = json.loads(FLAT.bounds(sb.TVaR(0.9)).certificate().to_json())
    hints = content["proofs"][0]["lower"]["cases"][0]["hints"]
    first = next(i for i in range(2, len(hints), 3) if Fraction(hints[i + 1]) - Fraction(hints[i]) > 0.01)
    if change is None:
        assert sb.Certificate(content).verify() and standalone.check(content["proofs"][0])[0] == "vouched"
        return
    place, value = {"level": (first + 1, hints[first]), "above one": (first + 1, "1.5"), "flag": (0, "0")}[change]
    hints[place] = value
    assert standalone.check(content["proofs"][0])[0] != "vouched"
    with pytest.raises(sb.VerificationError):
        sb.Certificate(content).verify()


@pytest.mark.parametrize("solver", ["auto", "highs"])
def test_the_upper_end_where_mass_escapes(solver):
    # With a mean alone, all of it can be in the tail; a cap takes off what lies above it.
    risk = sb.Risk(sb.Interval(0, math.inf), E(X) == 2, P(X > 100) <= 0.001)
    assert checked(risk.bounds(sb.TVaR(0.9), solver)).upper == close(20)
    assert checked(risk.bounds(sb.TVaR(0.9, of=sb.minimum(X, 15)), solver)).upper == close(15)
    assert checked(risk.bounds(sb.TVaR(0.9) - E(X), solver)).upper == close(18)


def test_a_search_may_start_with_all_the_mass_at_infinity():
    risk = sb.Risk(sb.Lattice(1, math.inf, 0.001), sb.unimodal(1.244))
    assert tuple(checked(risk.bounds(sb.TVaR(0.1) - E(X)))) == close((0, math.inf))
    assert tuple(checked(risk.bounds(sb.variance()))) == (0, math.inf)  # all the mass may be at the mode


def test_borrowed_multipliers_verify_under_a_pareto_tail():
    risk = sb.Risk(sb.Lattice(0, math.inf), E(X) == 18.6095, P(X > 32) == 0.1, sb.pareto_tail(32, (1.5, math.inf)))
    assert checked(risk.bounds(sb.TVaR(0.995))).lower == close(33)  # the whole tail may be at its first point


@pytest.mark.parametrize("keeps_mean", [False, True])
@pytest.mark.parametrize("count", [10, 60])
def test_a_ball_whose_tail_is_a_whole_number_of_claims(count, keeps_mean):
    """The loss is then level between two claims. The tail comes down by the radius, or half if the rest must go up."""
    claims, radius = [k * k for k in range(1, count + 1)], 0.5
    facts = [sb.E(sb.X) == Fraction(sum(claims), count)] if keeps_mean else []
    bounds = sb.Risk(sb.Interval(0, 5000), sb.wasserstein_ball(claims, radius), *facts).bounds(sb.TVaR(0.8))
    own, move = sum(claims[-count // 5 :]) / (count // 5), radius / 0.2 / (1 + keeps_mean)
    assert tuple(bounds) == pytest.approx((own - move, own + move), rel=1e-9)
    assert bounds.sharp and bounds.certificate().verify()
