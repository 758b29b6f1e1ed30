import math
import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from reference import checked, close, real_data, table
from scipy.optimize import minimize_scalar

import sharpbounds as sb
from sharpbounds import E, P, X, closed_forms

PORTNOY = pd.DataFrame(table("reitano_portnoy_bands")).iloc[::4, :4].astype(float).rename(columns={"n": "count"})
A, B, N, M = PORTNOY.to_numpy().T


def recomputed(name, *keys):
    return {tuple(row[key] for key in keys): float(row["recomputed"]) for row in table(name)}


def test_portnoys_example():
    plain, finite = (closed_forms.variance_bound(A, B, M, count) + M**2 for count in (None, N))
    share = (M - A) / (B - A)
    columns = {"s": N * share % 1, "finite_n_bound_thousands": finite / 1e3, "bound_2.14_thousands": plain / 1e3}
    columns["discrepancy_cap_percent"] = 100 / (4 * N * share * (1 - share))
    for row in table("reitano_portnoy_bands"):
        assert columns[row["quantity"]][list(A).index(float(row["lower"]))] == close(float(row["recomputed"]))

    def correction(total):
        return float(
            closed_forms.variance_bound(5000, 10000, total / 23)
            - closed_forms.variance_bound(5000, 10000, total / 23, 23)
        )

    mean = sb.Bands(PORTNOY).bounds(E(X)).upper
    lower, upper = checked(sb.Bands(PORTNOY).bounds(sb.variance()))
    sharper = N @ finite / N.sum() - mean**2
    values = {
        "mean": mean,
        "sum_squares_finite_n": N @ finite,
        "sum_squares_2.14": N @ plain,
        "variance_upper_finite_n": sharper,
        "variance_upper_2.14": upper,
        "variance_lower": lower,
        "variance_gap_percent": 100 * (1 - sharper / upper),
        "sd_gap_percent": 100 * (1 - math.sqrt(sharper / upper)),
        "finite_n_bound_at_total_179204": closed_forms.polarized(5000, 10000, 179204 / 23, 23).moment(2),
    }
    for total in (179182, 179204):
        values[f"t_at_total_{total}"] = 23 * closed_forms.polarized(5000, 10000, total / 23).masses[1]
        values[f"correction_at_total_{total}"] = correction(total)
    for p in (0.1, 0.05):  # (D.3)
        values[f"n_for_1_percent_p_{p}"] = math.ceil(1 / (4 * p * (1 - p) * (1 - 0.99**2)))
    for row in table("reitano_portnoy_totals"):
        assert values[row["quantity"]] == close(float(row["recomputed"])), row


def test_the_design_of_bands():
    for (epsilon, quantity), expected in recomputed("reitano_table1", "epsilon", "quantity").items():
        r = sb.design_bands(1, 1e4, float(epsilon)).ratio
        d = closed_forms.ratio_bound(r)[0] - 1
        assert {"r": r, "d": d, "c": math.sqrt(1 + d) - 1}[quantity] == close(expected)
        assert sb.design_bands(1, 1e4, ratio=r).tolerance == close(float(epsilon))
    for (quantity, r), expected in recomputed("reitano_band_counts", "quantity", "r").items():
        design = sb.design_bands(1e4, 1e8, ratio=float(r or math.sqrt(1.22)))
        values = {"bands": design.count, "x": math.log(1e4, design.ratio), "crude_ratio_sqrt_1.22": design.ratio}
        assert values.get(quantity, closed_forms.ratio_bound(design.ratio)[0]) == close(expected)
        assert design.edges[[0, -1]].tolist() == [1e4, 1e8] and len(design.edges) == design.count + 1


def test_the_formulas_that_were_checked():
    ratio, mean = closed_forms.ratio_bound(3, 3)
    values = {
        "3.9": sb.design_bands(1, 1e4, ratio=2.48).count,
        "4.5 increment": sb.Discrete([1.25, 2.25]).moment(3) - sb.Discrete([1.5, 2]).moment(3),
        "4.7": ratio,
        "4.9": mean,
        "4.14 t/n": closed_forms.polarized(1, 3, mean).masses[1],
        **dict(zip(("4.36 lower", "4.36 upper"), closed_forms.mgf_bounds(1, 3, 2, 0.5))),
        "5.11": closed_forms.widest_mean(3, 3),
        "reply D.4": 1 - closed_forms.variance_bound(0, 1, 0.08, 5) / closed_forms.variance_bound(0, 1, 0.08),
    }
    assert {(name,): float(value) for name, value in values.items()} == close(
        recomputed("reitano_formula_checks", "formula"), rel=1e-8
    )


def test_shiu_and_seah_beside_the_sharp_bounds():
    risk = sb.Risk(sb.Interval(1, 3), sb.moments(mean=2, variance=0.5))
    for row in table("reitano_two_moment_bounds"):
        k = int(row["k"])
        found = [closed_forms.shiu_bound(2, 0.5, k), *risk.bounds(E(X**k)), closed_forms.seah_bound(1, 3, 2, 0.5, k)]
        assert found == close([float(row[key]) for key in ("shiu_lower", "sharp_lower", "sharp_upper", "seah_upper")])
    assert sb.Risk(risk.support, E(X**2) == 5).bounds(E(X**3)).upper == close(
        closed_forms.shiu_moment_bound(1, 3, 5, 2, 3)
    )


@pytest.mark.parametrize("seed", range(5))
def test_closed_forms_on_random_tables(seed):
    rng = np.random.default_rng(seed)
    edges = np.cumsum(rng.integers(1, 9, 6)) - 1.0
    a, b, n = edges[:-1], edges[1:], rng.integers(0, 9, 5) + np.eye(5)[2]
    m, r = (a + (b - a) * rng.integers(0, 9, 5) / 8), float(edges[2] + 0.75)
    bands = sb.Bands(a, b, n, total=n * m)
    first, second = closed_forms.limited_bounds(a, b, m, r)
    for f, pair in [
        (X**2, closed_forms.moment_bounds(a, b, m, 2)),
        (X**2.5, closed_forms.moment_bounds(a, b, m, 2.5)),
        (sb.exp(-0.2 * X), closed_forms.mgf_bounds(a, b, m, -0.2)),
        (abs(X - r), closed_forms.convex_bounds(lambda x: abs(x - r), a, b, m)),
        (sb.minimum(X, r), first),
        (sb.minimum(X, r) ** 2, second),
    ]:
        assert tuple(checked(bands.bounds(E(f)))) == close([n @ side / n.sum() for side in pair])


def test_each_band_holds_its_own_count_on_a_shared_edge():
    bands = sb.Bands([0, 10, 20], [10, 20, 30], [1, 3, 0])
    assert tuple(bands.bounds(P(X == 10))) == (0, 1) and tuple(bands.bounds(E(X))) == (7.5, 17.5)
    assert tuple(checked(bands.bounds(sb.VaR(0.25)))) == (0, 10) and tuple(
        checked(bands.bounds(sb.TVaR(0.5)))
    ) == close((10, 20))
    assert tuple(checked(bands.given(E(X) == 17.5).bounds(P(X == 10)))) == (0.25, 0.25)
    assert bands.curve(sb.stop_loss, [0, 15]).upper.tolist() == [17.5, 3.75]
    assert tuple(pickle.loads(pickle.dumps(bands)).bounds(E(X))) == (7.5, 17.5)


def test_counts_alone_bound_the_variance():
    lower, upper = checked(sb.Bands([0, 1, 5], [1, 5, 6], [1, 1, 1]).bounds(sb.variance()))
    assert (lower, upper) == close(
        (
            np.var([1, 3, 5]),
            -minimize_scalar(
                lambda p: -sb.Discrete([0, 1, 5, 6], [1 / 3, p / 3, (1 - p) / 3, 1 / 3]).evaluate(sb.variance()),
                bounds=(0, 1),
            ).fun,
        )
    )


def test_bands_take_a_shape():
    """The mean is greatest for flat bands, and least for an atom at the mode and one uniform law."""
    b = checked(sb.Bands([0, 10], [10, 20], [3, 1]).given(sb.unimodal(0)).bounds(E(X)))
    assert b.upper == close(0.75 * 5 + 0.25 * 15)
    assert b.lower == close(min(t * t / 8 / (t - 10) for t in np.linspace(13.4, 20, 100)))


def test_an_open_band_is_named():
    bands = sb.Bands([-5, 0], [0, None], [1, 1], mean=[-1, 7])
    b = checked(bands.bounds(sb.variance()))
    assert tuple(b) == close((16, math.inf)) and "row 2 (0 to inf) is open-ended, and needs a cap" in repr(b)
    assert tuple(checked(bands.bounds(sb.TVaR(0.9)))) == close((7, 35))


def test_a_rounded_mean_is_a_range():
    assert tuple(sb.Bands([0], [10], [5], mean=[10], rounding=0.5).bounds(E(X))) == (9.5, 10)
    assert tuple(sb.Bands([0], [10], [5], mean=[(2, 3)]).bounds(E(X))) == (2, 3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mean": [5, 25]}, "row 2 .* outside it"),
        ({"lower": [0, 9]}, "row 2 .* overlaps row 1"),
        ({"count": [1, -1]}, "row 2 .* negative count"),
        ({"count": [1, math.nan]}, "row 2: the count"),
        ({"count": [0, 0]}, "empty"),
        ({"upper": [10]}, "one length"),
    ],
)
def test_errors_name_the_row(change, message):
    with pytest.raises(sb.InputError, match=message):
        sb.Bands(**{"lower": [0, 10], "upper": [10, 20], "count": [1, 1]} | change)


@pytest.mark.parametrize("ratio", [1.5, 2.48, 10])
def test_the_danish_losses_lie_within_their_bands(ratio):
    losses = pd.read_csv(real_data("danish_fire_losses.csv")).Loss.to_numpy()
    edges = sb.design_bands(1, 300, ratio=ratio).edges
    bands = sb.Bands(
        edges[:-1], edges[1:], np.histogram(losses, edges)[0], total=np.histogram(losses, edges, weights=losses)[0]
    )
    tail = np.sort(losses)[::-1]
    truths = [(sb.variance(), losses.var()), (sb.TVaR(0.99), (tail[:21].sum() + 0.67 * tail[21]) / 21.67)]
    for target, true in truths + [(sb.stop_loss(t), np.maximum(losses - t, 0).mean()) for t in (2, 10, 50)]:
        b = checked(bands.bounds(target))
        assert b.lower * (1 - 1e-12) <= true <= b.upper * (1 + 1e-12)


BOOK = pd.DataFrame(
    {
        "lower": [0, 4, 0, 4],
        "upper": [4, 12, 4, 12],
        "count": [2, 2, 4, 2],
        "mean": [2, 8, 1, 8],
        "probability": [0.1, 0.1, 0.3, 0.3],
    }
)
MEANS, EDGES = ([[2, 2, 8, 8], [1, 1, 1, 1, 8, 8]], [[0, 4, 4, 12], [0, 0, 0, 4, 4, 12]])


def claims_variance(model, classes, cap=math.inf):
    total = 0
    for amounts, q in zip(classes, (0.1, 0.3)):
        x = np.minimum(amounts, cap)
        fixed = np.cov(
            [x @ np.array(hit) for hit in product((0, 1), repeat=len(x))],
            aweights=[math.prod(q if h else 1 - q for h in hit) for hit in product((0, 1), repeat=len(x))],
            ddof=0,
        )
        total += {
            "fixed": fixed,
            "random": len(x) * (q * np.mean(x**2) - (q * x.mean()) ** 2),
            "poisson": q * (x**2).sum(),
        }[model]
    return total


@pytest.mark.parametrize("model", ["fixed", "random", "poisson"])
def test_the_variance_of_claims_is_reached_by_real_portfolios(model):
    book = sb.BandedPortfolio(BOOK)
    low, high = claims_variance(model, MEANS), claims_variance(model, EDGES)
    assert tuple(book.variance(model)) == close((low, high))
    estimate, error = book.sd_estimate(model)
    assert (estimate * (1 - error), estimate * (1 + error)) == close((low**0.5, high**0.5))
    assert book.confidence_limits(0.95, model) == close((8 - 1.959963985 * high**0.5, 8 + 1.959963985 * high**0.5))
    doubled = sb.BandedPortfolio(BOOK.assign(policies=[8, 8, 12, 12]))
    assert tuple(doubled.variance(model)) == close((2 * low, 2 * high))


def test_retentions():
    rows = sb.BandedPortfolio(BOOK).retention_table([4, 8, 20])
    assert rows.loc[4, ["sd_lower", "sd_upper"]].tolist() == close(
        [claims_variance("fixed", c, 4) ** 0.5 for c in (MEANS, EDGES)]
    )
    # A uniform law on [4, 12] capped at 8 has the mean 7, as (3.38) gives with v = 2.
    assert rows.loc[8, ["mean_lower", "mean_approx", "mean_upper"]].tolist() == close(
        [1.6 + 0.8 * m for m in (6, 7, 8)]
    )
    assert rows.ratio_approx[20] == close(sb.BandedPortfolio(BOOK).sd_estimate().value / 8)
    assert (rows.ratio_lower <= rows.ratio_approx).all() and (rows.ratio_approx <= rows.ratio_upper).all()


def test_decrements_and_merging():
    ratio, mean = closed_forms.ratio_bound(3)
    rate = sb.BandedPortfolio(1, 3, 50, mean=mean, probability=0.1).decrement_variance()
    assert tuple(rate) == close((0.09 / 50, ratio * 0.09 / 50))  # (3.45)
    book = sb.BandedPortfolio(1, 3, [30, 70], mean=2, probability=[0.1, 0.2])
    assert book.merged().mean() == close(book.mean())
    assert book.merged().variance("random").lower - book.variance("random").lower == close(4 * 21 * 0.01)  # (3.57)
    with pytest.raises(sb.InputError, match="row 2 has a mean"):
        sb.BandedPortfolio(1, 3, [1, 1], mean=[2, 4], probability=0.1)


@pytest.mark.parametrize(
    ("counts", "options", "fact", "band"),
    [
        ([80, 15, 5], {}, P(X > 50) == 0.5, "row 3 (50 to 100)"),
        ([80, 15, 5], {}, P(X <= 10) <= 0.5, "row 1 (0 to 10)"),
        ([80, 15, 5], {}, sb.VaR(0.99) == 20, "row 3 (50 to 100)"),
        ([80, 15, 5], {}, sb.unimodal(70), "row 1 (0 to 10)"),
        ([80, 15, 5], {"mean": [4, 20, 70], "names": ["a", "b", "c"]}, sb.stop_loss(50) == 3, "c (50 to 100)"),
        ([80, 15, 5], {"confidence": 0.9}, P(X > 50) == 0.5, "row 3 (50 to 100)"),
        ([80, 0, 5], {}, P((X > 20) & (X < 30)) >= 0.01, "row 2 (10 to 50)"),
        ([80, 15, 5], {}, E(X) == 500, None),
    ],
)
def test_a_conflict_names_the_band(counts, options, fact, band):
    with pytest.raises(sb.InconsistentFacts) as raised:
        sb.Bands([0, 10, 50], [10, 50, 100], counts, **options).given(fact).bounds(E(X))
    assert str(raised.value).partition("; the conflict is with ")[2] == (band or "")
