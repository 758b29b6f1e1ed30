import math
from functools import cache
from itertools import combinations

import numpy as np
import pytest
from reference import checked, close, table
from scipy import integrate, stats

import sharpbounds as sb
from sharpbounds import E, P, X, closed_forms

LAWS = {"weibull": stats.weibull_min(1.5, scale=1 / math.gamma(5 / 3)), "lognormal": stats.lognorm(0.5)}
MOMENTS = {
    "weibull": [math.gamma(1 + k / 1.5) / math.gamma(5 / 3) ** k for k in range(1, 6)],
    "lognormal": [math.exp(k**2 / 8) for k in range(1, 6)],
}


@cache
def fitted(example, m):
    fits = sb.erlang_fits(MOMENTS[example][:m], 20 if example == "weibull" else 50)
    return len(fits), fits.best(LAWS[example])


def test_the_papers_fits():
    for row in table("cossette_fits"):
        law, quantity = LAWS[row["example"]], row["quantity"]
        if quantity == "cv":
            value = law.std() / law.mean()
        else:
            count, best = fitted(row["example"], int(row["m"]))
            values = {"solutions": count, "rate": best.rate, **{f"weight_{k}": w for k, w in best.weights.items()}}
            value = best.ks_distance(law) if quantity == "ks" else values[quantity]
        assert value == close(float(row["recomputed"]), rel=1e-7), row
    for row in table("cossette_var_tvar"):
        law, level = LAWS[row["example"]], float(row["kappa"])
        if row["distribution"] == "exact":
            var = law.ppf(level)
            value = (
                var if row["measure"] == "VaR" else var + integrate.quad(law.sf, var, np.inf, epsabs=0)[0] / (1 - level)
            )
        else:
            value = fitted(row["example"], int(row["distribution"][2:]))[1].evaluate(getattr(sb, row["measure"])(level))
        assert value == close(float(row["recomputed"]), rel=1e-8), row


@pytest.mark.parametrize("m", [2, 3, 4])
def test_pruning_loses_no_fit(m):
    moments = [stats.gamma(2.7).moment(k) * 1000**k for k in range(1, m + 1)]
    scaled, expected = np.array(moments) / moments[0] ** np.arange(1, m + 1), []
    for orders in combinations(range(1, 13), m):
        inverse = np.linalg.inv(np.cumprod(np.add.outer(np.arange(m), orders), axis=0)) * scaled
        for rate in np.roots([*inverse.sum(axis=0)[::-1], -1]):
            if not rate.imag and rate.real > 0 and (inverse @ rate.real ** np.arange(1, m + 1)).min() >= 0:
                expected.append(rate.real / moments[0])
    fits = sb.erlang_fits(moments, 12)
    assert fits.to_frame().rate.tolist() == close(sorted(expected), rel=1e-7, abs=0)
    sample = stats.gamma(2.7, scale=1000).rvs(80, random_state=m)
    distances = [stats.kstest(sample, fit.cdf).statistic for fit in fits]
    assert fits.best(sample).ks_distance(sample) == close(min(distances)) and fits.best().rate == close(min(expected))


def test_a_true_erlang_law_is_found_once():
    fits = sb.erlang_fits([3, 12, 60], 8)
    assert [fit.weights for fit in fits if fit.rate == close(1, rel=1e-4)] == [{3: 1.0}]


def test_searches_that_cannot_succeed(capsys):
    with pytest.raises(sb.InputError, match="too many"):
        sb.erlang_fits(MOMENTS["lognormal"], 400)
    with pytest.raises(sb.InputError, match="no max_order would do"):
        sb.erlang_fits([1, 2, 3], 10)
    with pytest.raises(sb.InputError, match="is needed") as error:
        sb.erlang_fits(MOMENTS["lognormal"][:4], 8)
    needed = int(str(error.value).split("=")[1].split()[0])
    assert (
        len(sb.erlang_fits(MOMENTS["lognormal"][:4], needed, progress=True)) and "Searching" in capsys.readouterr().err
    )
    with pytest.raises(sb.InputError):
        sb.erlang_fits(MOMENTS["lognormal"][:4], needed - 1)


def test_a_mixed_erlang_law_against_scipy():
    law, one, four = sb.MixedErlang({0: 0.2, 1: 0.3, 4: 0.5}, 2), stats.gamma(1, scale=0.5), stats.gamma(4, scale=0.5)
    x = np.array([0, 0.3, 2, 9])

    def mean(f):
        return 0.2 * f(0) + sum(
            w * integrate.quad(lambda t, g=g: f(t) * g.pdf(t), 0, 80, points=[1])[0]
            for w, g in ((0.3, one), (0.5, four))
        )

    assert law.cdf(x) == close(0.2 + 0.3 * one.cdf(x) + 0.5 * four.cdf(x)) and law.cdf(-1) == 0
    assert law.pdf(x) == close(0.3 * one.pdf(x) + 0.5 * four.pdf(x))
    assert law.quantile(0.1) == 0 and law.cdf(law.quantile([0.3, 0.999])) == close([0.3, 0.999])
    assert law.moment(1.5) == close(mean(lambda t: t**1.5), rel=1e-7)
    assert law.evaluate(E(sb.log(1 + X))) == close(mean(math.log1p), rel=1e-7)
    assert law.evaluate(sb.exponential_premium(0.5, 1)) == close(
        2 * math.log(mean(lambda t: math.exp(max(t - 1, 0) / 2)))
    )
    assert law.evaluate(sb.exponential_premium(2)) == math.inf
    assert law.evaluate(1 - 3 * sb.exponential_premium(2)) == -math.inf
    assert law.ks_distance(law.sample(20_000, seed=1)) < 0.015


def test_tijms():
    law = LAWS["weibull"]
    coarse, fine = (sb.MixedErlang.tijms(law, span) for span in (0.1, 0.01))
    assert coarse.rate == 10 and coarse.weights[3] == close(law.cdf(0.3) - law.cdf(0.2))
    assert fine.ks_distance(law) < coarse.ks_distance(law) / 5


@pytest.mark.parametrize("fit", [closed_forms.whitt_fit, closed_forms.altiok_fit])
@pytest.mark.parametrize("moments", [[2, 20], [2, 8], [2, 7.9], [2, 6.1], [2, 6], [2, 4.3], [2, 20, 500]])
def test_the_classical_fits_match_their_moments(fit, moments):
    law = fit(moments)
    assert [law.moment(k + 1) for k in range(len(moments))] == close(moments)
    assert law.pdf(np.linspace(0, 30, 200)).min() > -1e-12


def portfolio():
    """The number of claims among 20 dependent risks, each claim exponential with mean 1."""
    counts, n = np.zeros(21), np.arange(11)
    for theta in range(1, 80):
        chances = (stats.binom.pmf(n, 10, 1 - (2 - 2**q) ** theta) for q in (0.1, 0.02))
        counts += np.convolve(*chances) * 0.5**theta / theta / math.log(2)
    return sb.MixedErlang(dict(enumerate(counts)), 1)


S = portfolio()
ZERO = S.weights[0]


def known(m, zero=True):
    return sb.Risk(
        sb.Erlangs(1, 20, min_order=0),
        sb.raw_moments([S.moment(k) for k in range(1, m + 1)]),
        *[P(X == 0) == ZERO] * zero,
    )


def test_the_portfolio_tables():
    y = [S.moment(k) / (1 - ZERO) for k in range(1, 6)]
    (p, _, rate_1), (_, _, rate_2) = closed_forms.johnson_taaffe_fit(y[:3]).components
    laws = {
        "S": S,
        "johnson_taaffe": type(S).__base__(
            [(ZERO, 0, 1.0), (p * (1 - ZERO), 2, rate_1), ((1 - p) * (1 - ZERO), 2, rate_2)]
        ),
    }
    laws["Y"] = sb.MixedErlang({k: w / (1 - ZERO) for k, w in S.weights.items() if k}, 1)
    for m in (3, 4, 5):
        laws[f"s{m + 1}_min"], laws[f"s{m + 1}_max"] = sb.s_convex_extrema(known(m))
        laws[f"m{m}_low"], laws[f"m{m}_up"] = sb.stop_loss_extrema(known(m))
    plain = {
        "prob_zero": ZERO,
        "r_1_to_10": 2 - 2**0.1,
        "r_11_to_20": 2 - 2**0.02,
        "rate_1": rate_1,
        "rate_2": rate_2,
        "p": p,
    }
    plain["cv"] = math.sqrt(y[1] / y[0] ** 2 - 1)
    targets = {"moment": lambda k: E(X**k), "TVaR": sb.TVaR, "exponential_premium": sb.exponential_premium}
    for row in table("cossette_portfolio"):
        quantity = row["quantity"]
        value = plain.get(quantity) or laws[row["distribution"]].evaluate(targets[quantity](float(row["argument"])))
        assert value == close(float(row["recomputed"]), rel=2e-9), row


@pytest.mark.parametrize("row", table("cossette_sharp_tvar"), ids=lambda row: f"{row['m']}-{row['kappa']}")
def test_sharp_tvar(row):
    row = {key: float(value) for key, value in row.items()}
    target = sb.TVaR(row["kappa"])
    b, free = (known(int(row["m"]), zero).bounds(target) for zero in (True, False))
    assert tuple(checked(b)) == close((row["sharp_lower"], row["sharp_upper"]), abs=6e-7)
    assert tuple(free) == close((row["sharp_lower_free_zero_mass"], row["sharp_upper_free_zero_mass"]), abs=6e-7)
    assert (row["published_upper"] - row["published_lower"]) / (b.upper - b.lower) == close(
        row["width_ratio"], abs=0.051
    )
    assert S.evaluate(target) == close(row["true_tvar"], abs=6e-7)
    assert isinstance(free.maximizer, sb.MixedErlang) and free.maximizer.evaluate(target) == close(free.upper)


@pytest.mark.parametrize(
    "target",
    [sb.VaR(0.95), sb.layer(2, 3), sb.exceedance(4), sb.variance(), E(X, given=X > 4), sb.exponential_premium(0.3, 2)],
)
def test_a_known_rate_takes_every_target(target):
    b = checked(known(3).bounds(target))
    assert b.lower - 1e-12 <= S.evaluate(target) <= b.upper + 1e-12
    assert (b.minimizer.evaluate(target), b.maximizer.evaluate(target)) == close(tuple(b))
