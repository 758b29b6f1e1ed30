"""A Risk holds no solving state, so an answer does not depend on other threads or on earlier questions."""

import math
import pickle
import random
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import flint
import pytest

import sharpbounds as sb
from sharpbounds import E, P, X

TARGETS = [
    *(sb.stop_loss(30), sb.layer(10, 15), sb.VaR(0.9), sb.TVaR(0.9), sb.variance(), P(X > 40, given=X > 10)),
    *(sb.exponential_premium(0.05, 20), E(X**0.5), E(sb.function(lambda x: min(x, 30.0)))),
]
RISKS = {
    "interval": sb.Risk(sb.Interval(0, 100), E(X) == 20),
    "lattice": sb.Risk(sb.Lattice(0, 100), sb.moments(mean=20, sd=10), E(sb.log(1 + X)) >= 2.9),
    "convex": sb.Risk(sb.Lattice(0, 100, 10), E(X) == 20, sb.convex(lambda points, masses: masses <= 0.5)),
    "bands": sb.Bands([0, 10, 50], [10, 50, 100], [6, 3, 1], mean=[4, 22, 70]),
}


@pytest.fixture
def frequent_switches():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(before)


@pytest.mark.parametrize("name", RISKS)
def test_eight_threads_give_what_one_gives(name, frequent_switches, monkeypatch):
    def answer(index):
        return RISKS[name].bounds(TARGETS[index]).to_dict()

    alone = [answer(index) for index in range(len(TARGETS))]
    monkeypatch.setattr(flint.ctx, "prec", 11)  # so that any arithmetic at the caller's precision shows
    settings = flint.ctx.prec, flint.ctx.cap, list(warnings.filters)
    order = random.Random(0).sample(list(range(len(TARGETS))) * 2, 2 * len(TARGETS))
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(answer, order)) == [alone[index] for index in order]
    assert (flint.ctx.prec, flint.ctx.cap, warnings.filters) == settings


def test_a_sampled_answer_does_not_borrow_a_proof_from_another_thread():
    risk, others, precisions = RISKS["interval"], [], set()

    def payoff(x):
        precisions.add(flint.ctx.prec)
        if 40 < x < 60 and not others:
            thread = threading.Thread(target=lambda: others.append(risk.bounds(E(sb.exp(X / 50)))), daemon=True)
            thread.start()
            thread.join(30)
            assert others, "the other thread could not run while this function did"
        return min(x, 30.0)

    assert not risk.bounds(E(sb.function(payoff))).proved
    assert others[0].proved and others[0].lower == pytest.approx(math.exp(0.4))
    assert precisions == {flint.ctx.prec}


def test_an_unproved_answer_leaves_no_trace():
    risk = sb.Risk(sb.Interval(0, 10), E(X) == 2, sb.unimodal(1))
    before = pickle.dumps(risk)
    table = risk.curve(lambda k: [P(X**2 > 2), sb.stop_loss(3)][k], [0, 1])
    assert not table.proved.any() and risk.bounds(sb.stop_loss(3)).proved
    assert pickle.dumps(risk) == before and not hasattr(risk, "__dict__")
