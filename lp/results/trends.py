"""How a family of targets moves with its argument under every law, which says what holds between two points."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import is_number
from sharpbounds.lp.language.functions import X, maximum, minimum
from sharpbounds.lp.language.measures import TVaR, VaR
from sharpbounds.lp.language.targets import E, Layer, P, Target, exceedance, layer, stop_loss


class Trend(NamedTuple):
    quantity: str
    rises: bool
    straight: int = 0  # the bound that may be joined by chords: +1 for a convex family, -1 for a concave one
    argument: str = "amount"  # or "level" or "return period"


EXCEEDANCE = Trend("chance of exceeding", rises=False)
_STOP_LOSS = Trend("stop-loss premium", rises=False, straight=1)
_BELOW = Trend("probability", rises=True)
_Family = tuple[Callable[[Any], Target], Trend]
_FAMILIES: list[_Family] = [
    (exceedance, EXCEEDANCE),
    (lambda t: P(X > t), EXCEEDANCE),
    (lambda t: P(X >= t), EXCEEDANCE._replace(quantity="chance of reaching")),
    (lambda t: P(X <= t), _BELOW),
    (lambda t: P(X < t), _BELOW),
    (stop_loss, _STOP_LOSS),
    (lambda t: E(maximum(X - t, 0)), _STOP_LOSS),
    (lambda t: E(minimum(X, t)), Trend("limited mean", rises=True, straight=-1)),
    (VaR, Trend("VaR", rises=True, argument="level")),
    (TVaR, Trend("TVaR", rises=True, argument="level")),
    (lambda t: VaR(return_period=t), Trend("VaR", rises=True, argument="return period")),
    (lambda t: TVaR(return_period=t), Trend("TVaR", rises=True, argument="return period")),
]


def trend_of(values: Sequence[Any], targets: Sequence[Target]) -> Trend | None:
    """None unless each target is that of a known family at its value."""
    if len(targets) < 2 or not all(map(is_number, values)):
        return None
    families = [*_FAMILIES, *_layers_like(targets[0])]
    return next((trend for make, trend in families if _makes(make, values, targets)), None)


def _layers_like(first: Target) -> list[_Family]:
    if not isinstance(first, Layer) or (limit := first.limit) is None:
        return []
    return [
        (lambda t: layer(t, limit), Trend("layer premium", rises=False)),
        (lambda t: layer(first.attachment, t), Trend("layer premium", rises=True, straight=-1)),
    ]


def _makes(make: Callable[[Any], Target], values: Sequence[Any], targets: Sequence[Target]) -> bool:
    try:
        return all(repr(make(value)) == repr(target) for value, target in zip(values, targets))
    except InputError:  # such as a level above 1
        return False
