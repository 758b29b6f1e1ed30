"""Functions of X that are made with NumPy, from layers, or by a recurrence."""

import operator
import pickle
from fractions import Fraction

import numpy as np
import pytest

import sharpbounds as sb
from sharpbounds import E, P, X
from sharpbounds.lp.language.parser import parse, parse_target
from sharpbounds.lp.proof.certificate import Certificate

POINTS = np.array([0.5, 2, 3])


@pytest.mark.parametrize(
    "make",
    [
        *(np.exp, np.exp2, np.expm1, np.log, np.log2, np.log10, np.log1p, np.sqrt, np.square, np.reciprocal),
        lambda x: np.abs(np.negative(x) + 1),
        lambda x: np.minimum(x, 2.5) + np.maximum(np.int64(1), x),
        lambda x: np.power(x, 3) + np.int8(2) ** x - np.float64(3) / x,
        lambda x: np.logical_and(np.float64(1) < x, np.logical_not(x >= 3)),
    ],
)
def test_numpy_means_what_it_does_for_an_array(make):
    assert sb.Discrete(POINTS).evaluate(E(make(X))) == pytest.approx(make(POINTS).mean())


def test_a_numpy_number_is_written_as_pythons():
    assert repr(np.float32(0.3) * X) == "0.3 * X" and repr(np.float64(2) < X) == "X > 2"
    assert repr(np.float64(1 / 75) >= P(X > 1)) == "P(X > 1) <= 1/75"


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: np.sin(X), "sin cannot.*sb.function"),
        (lambda: np.add(X, 1, where=True), "with where="),
        (lambda: POINTS * X, "expected a number"),
        (lambda: np.True_ * X, "expected a number"),
        (lambda: (X - E(X)) ** 2, "one number for the whole distribution"),
        (lambda: sb.layer(1, 2) - E(X) + X, "one number for the whole distribution"),
        (lambda: sb.VaR(0.9, of=E(X, given=X > 1)), "of= takes"),
    ],
)
def test_refused(act, message):
    with pytest.raises(sb.InputError, match=message):
        act()


@pytest.mark.parametrize(
    ("f", "words", "values"),
    [
        (X - sb.layer(10, 40), "X - layer(10, 40)", [5, 10, 60]),
        (sb.layer(10, 40) + X, "layer(10, 40) + X", [5, 50, 140]),
        (0.5 * sb.layer(10, 40) + sb.stop_loss(50) - X, "0.5 * layer(10, 40) + stop_loss(50) - X", [-5, -20, -30]),
        (sb.layer(10, 40) * (X < 50), "layer(10, 40) * (X < 50)", [0, 20, 0]),
        (np.minimum(sb.stop_loss(10), 30), "min(stop_loss(10), 30)", [0, 20, 30]),
    ],
)
def test_a_layer_in_a_function_is_its_payment(f, words, values):
    assert f([5, 30, 100]).tolist() == parse(words)([5, 30, 100]).tolist() == values


def test_of_a_mean_is_of_its_payment():
    law = sb.Discrete([10, 30, 40, 100])  # the layer pays 0, 10, 20 and 30
    targets = [sb.VaR(0.5, of=sb.layer(20, 30)), sb.TVaR(0.5, of=sb.layer(20, 30)), sb.variance(of=sb.layer(20, 30))]
    assert [law.evaluate(target) for target in targets] == [10, 25, 125]
    assert law.evaluate(parse_target("TVaR(0.5, of=E(min(X, 50)))")) == 45


def test_a_typed_payment_may_hold_a_layer(cli):
    words = ("compound", "stop_loss(0)", "--frequency", "binom(1, 1)", "--severity", "Discrete([100], [1])")
    status, out, _ = cli(*words, "--each", "X - (40 xs 10)", "--out", "-")
    assert status == 0 and [float(x) for x in out.splitlines()[1].split(",")[1:3]] == pytest.approx([60, 60])


def chebyshev(degree):
    a, b = 1, X
    for _ in range(degree - 1):
        a, b = b, 2 * X * b - a
    return b


@pytest.mark.parametrize("degree", [14, 15, 100])
def test_a_recurrence_is_taken_up_to_the_limit_on_a_degree(degree):
    x, f = np.array([-0.7, 0.3, 0.99]), pickle.loads(pickle.dumps(chebyshev(degree)))
    expected = np.cos(degree * np.arccos(x))
    assert f(x) == pytest.approx(expected, abs=1e-12)
    assert (abs(f) + abs(f / Fraction(3)))(x) == pytest.approx(abs(expected) * 4 / 3, abs=1e-11)
    assert sb.Discrete(x).evaluate(parse_target(repr(E(f)))) == pytest.approx(expected.mean(), abs=1e-12)


def test_a_recurrence_keeps_its_text_while_that_is_short():
    assert repr(chebyshev(3)) == "2 * X * (2 * X * X - 1) - X"
    with pytest.raises(sb.InputError, match="degree may be at most 100"):
        chebyshev(101)


def test_the_proof_for_a_recurrence_reads_back():
    bounds = sb.Risk(sb.Lattice(-1, 1, 0.5), E(X) == 0).bounds(E(chebyshev(20)))
    assert tuple(bounds) == (-0.5, 1)  # it is cos(20 pi / 3) at the halves, and 1 at the other points
    assert "524288 * X**20" in Certificate.from_json(bounds.certificate().to_json()).verify()


@pytest.mark.parametrize("name", ["lt", "le", "eq", "ne", "ge", "gt", "add", "sub", "mul", "truediv"])
def test_a_layer_is_its_payment_on_the_left_of_a_function_too(name):
    apply, points, payments = getattr(operator, name), np.array([1.0, 2.0, 3.0, 6.0]), np.array([0.0, 1.0, 2.0, 2.0])
    assert apply(sb.layer(1, 2), X / 2)(points).tolist() == apply(payments, points / 2).tolist()
    with pytest.raises(sb.InputError, match="one number for the whole distribution"):
        apply(E(X), X)


def test_a_typed_chain_of_functions_round_a_layer_is_an_event():
    assert parse("X / 2 <= layer(1, 2) <= X")([1, 2, 3, 6]).tolist() == [0, 1, 1, 0]
