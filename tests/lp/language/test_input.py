"""Bad input is refused, with its cause and a way out."""

import math

import pytest

import sharpbounds as sb
from sharpbounds import E, P, X
from sharpbounds.lp.language.parser import parse_fact, parse_target

RISK = sb.Risk(sb.Lattice(0, 10), E(X) == 2)


def nested(depth):
    f = X
    for _ in range(depth):
        f = abs(f - 1)
    return f


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: sb.moments(mean=math.nan), "finite"),
        (lambda: sb.moments(mean=2, variance=-1), "negative"),
        (lambda: sb.moments(mean=2, sd=1, variance=1), "not both"),
        (lambda: sb.moments(sd=1), "needs the mean"),
        (lambda: sb.moments(mean=(3, 1)), "reversed"),
        (lambda: sb.moments(mean=(1, 2), sd=1, skewness=0), "not ranges"),
        (lambda: sb.moments_of([1, math.nan], 2), "item 2"),
        (lambda: sb.moments_of([], 2), "empty"),
        (lambda: sb.raw_moments([1] * 41), "from 1 to 40"),
        (lambda: sb.Lattice(5, 1), "reversed"),
        (lambda: sb.Lattice(0, 1, 0), "above 0"),
        (lambda: sb.Lattice(0, 1, 0.3), "stop at 0.9 or 1.2"),
        (lambda: sb.Lattice(0, 1e40), "at most 1e36"),
        (lambda: sb.Interval(math.inf, math.inf), "lower end"),
        (lambda: sb.Points([]), "empty"),
        (lambda: sb.Points(range(10**30)), "at most 2,000,000"),
        (lambda: sb.Discrete([1, 2], [0.5, 0.6]), "add up to 1.1"),
        (lambda: sb.Discrete([1, 2], [1.5, -0.5]), "at 2 is negative"),
        (lambda: sb.VaR(99), "such as 0.99"),
        (lambda: sb.layer(5, -1), "width"),
        (lambda: 1 <= E(X) <= 2, "between"),
        (lambda: 1 < X < 2, "truth value"),
        (lambda: max(X, 1), "sb.maximum"),
        (lambda: E(X) < 2, "strict"),
        (lambda: E(X) * E(X), "not multiplied"),
        (lambda: sb.VaR(0.9) < 2, "strict"),
        (lambda: P(X), "expected an event"),
        (lambda: X**101, "degree"),
        (lambda: nested(60), "nested"),
        (lambda: sb.Risk(sb.Lattice(0, 1), X > 1), "expected a fact"),
        (lambda: RISK.bounds(X > 1), r"P\(X > 1\)"),
        (lambda: RISK.bounds(E(X), "hihgs"), "did you mean 'highs'"),
        (lambda: RISK.bounds(E(1 / (X - 3))), "infinite or undefined at X = 3"),
        (lambda: RISK.bounds(E(sb.log(X))), "infinite or undefined at X = 0"),
        (lambda: RISK.bounds(E(sb.function(lambda x: 1 / x))), "at X = 0 must be a finite"),
        (lambda: RISK.bounds(E(sb.exp(1e6 * X))), "exceeds"),
        (lambda: RISK.bounds(E(X, given=X > 10)), "undefined"),
        (lambda: RISK.given(sb.unimodal(2.5)).bounds(E(X)), "not a point"),
        (lambda: RISK.curve(sb.stop_loss(1), [1]), "function that makes targets"),
        (lambda: RISK.curve(sb.stop_loss, range(10**30)), "at most 1,000,000"),
        (lambda: sb.Risk(sb.Lattice(0, 1e30)).bounds(E(sb.function(math.sin))), "coarser"),
        (lambda: sb.Risk(sb.Lattice(0, 1e30)).to_cvxpy(E(X)), "coarser"),
        (lambda: sb.Risk(sb.Interval(0, 1), sb.convex(lambda x, p: [])).bounds(E(X)), "finite support"),
    ],
)
def test_refused(act, message):
    with pytest.raises(sb.InputError, match=message):
        act()


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("E[X^2] <= 5", E(X**2) <= 5),
        ("1 <= E(X) <= 2", E(X).between(1, 2)),
        ("0.5 >= P(1 < X <= 3)", parse_fact("P((1 < X) & (X <= 3)) <= 0.5")),
        ("P(X < 1 or not X < 4) == 1/4", P((X < 1) | ~(X < 4)) == 0.25),
        ("E(max(X - 1, 0), given=X > 1) >= 1e-1", E(sb.maximum(X - 1, 0), given=X > 1) >= 0.1),
        ("sb.moments(mean=(1, 2), sd=1)", sb.moments(mean=(1, 2), sd=1)),
    ],
)
def test_typed_facts(words, expected):
    assert parse_fact(words) == expected == parse_fact(repr(expected))


@pytest.mark.parametrize(
    "f",
    [
        -(X**2),
        (-X) ** 2,
        (-2) ** (0 * X + 2),
        X - (X - 1),
        X / (X / 3),
        2 ** (X**2),
        (2**X) ** 2,
        1 - (X > 1) * X,
        -X * -3,
    ],
)
def test_text_reads_back_as_the_same_function(f):
    law = sb.Discrete([0.5, 2, 3])
    assert law.evaluate(parse_target(repr(E(f)))) == law.evaluate(E(f)) == pytest.approx(f([0.5, 2, 3]).mean())


@pytest.mark.parametrize(
    "words",
    [
        "__import__('os').system('true')",
        "X.__class__",
        "E(X).value(1)",
        "[x for x in (1,)]",
        "lambda: 1",
        "9**9**9",
        "E(X**9**9)",
        "E(((X**99)**99)**99)",
        "(" * 5000 + ")" * 5000,
        "-" * 50000 + "1",
        "E(" + "X+" * 100000 + "1)",
        "1e999999999",
        "'a' * 10**10",
        "stop_los(3)",
        "stop_loss()",
        "E(X) = 2",
        "",
    ],
    ids=lambda words: words[:20],
)
def test_text_is_never_evaluated(words):
    with pytest.raises(sb.InputError):
        parse_target(words)


def test_a_mean_in_a_gap_is_not_blamed_on_a_limit():
    with pytest.raises(sb.InconsistentFacts, match=r"it lies from 0\.5 to 2\.5, but not there"):
        sb.Risk(sb.Points([0.5, 2.5]), sb.moments(mean=(0.5, 2.5), variance=0), E(X) == 2).bounds(E(X))
