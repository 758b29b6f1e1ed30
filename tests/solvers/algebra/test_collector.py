"""A call leaves Python's collector as it found it."""

import gc

import pytest

import sharpbounds as sb
from sharpbounds import E, X


@pytest.mark.parametrize("is_on", [True, False])
def test_it_is_put_back_even_after_an_error(is_on):
    risk = sb.Risk(sb.Lattice(0, 10), E(X) == 2)
    try:
        (gc.enable if is_on else gc.disable)()
        risk.bounds(sb.stop_loss(3))
        with pytest.raises(sb.InputError):
            risk.bounds(E(sb.log(X)))
        assert gc.isenabled() == is_on
    finally:
        gc.enable()
