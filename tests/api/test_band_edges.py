"""Bands that hold only some of their edges, and counts that are rounded."""

import inspect
import pickle
from itertools import product

import numpy as np
import pytest
from reference import checked, close

import sharpbounds as sb
from sharpbounds import E, P, X
from sharpbounds._cli import parser

EDGES = [0, 10, 50], [10, 50, 100]


@pytest.mark.parametrize(
    ("closed", "above", "from_on"),
    [
        ("both", (0.3, 0.6), (0.6, 1)),
        ("right", (0.6, 0.6), (0.6, 1)),
        ("left", (0.3, 0.6), (0.6, 0.6)),
        ("neither", (0.6, 0.6), (0.6, 0.6)),
        (["left", "right", "both"], (0.6, 0.6), (0.6, 0.6)),
    ],
)
@pytest.mark.parametrize("step", [None, 5])
def test_closed(closed, above, from_on, step):
    bands = sb.Bands(*EDGES, [4, 3, 3], closed=closed, step=step)
    assert tuple(checked(bands.bounds(P(X > 10)))) == close(above)
    assert tuple(checked(bands.bounds(P(X >= 10)))) == close(from_on)
    assert ("closed" in repr(bands.support)) == (closed != "both")


@pytest.mark.parametrize(
    "keywords", [{"closed": "open"}, {"closed": ["left"]}, {"closed": "left", "mean": [10, 20, 60]}]
)
def test_faulty_closures(keywords):
    with pytest.raises(sb.InputError, match=r"closed must be|outside it"):
        sb.Bands(*EDGES, [4, 3, 3], **keywords)


@pytest.mark.parametrize("target", [E(X), sb.stop_loss(30), sb.TVaR(0.8)])
def test_rounded_counts_cover_every_table_that_rounds_to_them(target):
    counts, totals = np.array([6, 3, 1]), [24, 66, 75]
    b = sb.Bands(*EDGES, counts, totals, count_rounding=0.25).bounds(target)
    assert b.proved and b.certificate().verify() and any("may be narrower" in note for note in b.notes)
    for shifts in product((-0.25, 0.25), repeat=3):
        exact = sb.Bands(*EDGES, counts + shifts, totals).bounds(target)
        assert b.lower <= exact.lower and exact.upper <= b.upper


def test_an_overall_mean_survives_pickling():
    bands = pickle.loads(pickle.dumps(sb.Bands(*EDGES, [4, 3, 3], overall_mean=30, rounding=0.5)))
    assert tuple(checked(bands.bounds(E(X)))) == close((29.5, 30.5))


def test_read_bands_has_each_option_for_reading():
    command = parser()._subparsers._group_actions[0].choices["bands"]
    (group,) = (group for group in command._action_groups if group.title == "reading a file")
    options = {action.option_strings[0][2:].replace("-", "_") for action in group._group_actions}
    assert options == set(inspect.signature(sb.read_bands).parameters) - {"path"}
