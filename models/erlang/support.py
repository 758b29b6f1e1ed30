"""Mixed Erlang laws of a known rate as a support: the unknown masses sit on the orders."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sharpbounds.lp.base.numbers import Number, Q, positive, short, text, whole
from sharpbounds.lp.language.components import Family
from sharpbounds.lp.language.functions import Function
from sharpbounds.lp.language.laws import Discrete, gathered
from sharpbounds.lp.language.piecewise import Pieces, pieces
from sharpbounds.lp.language.supports import Support
from sharpbounds.solvers.algebra.forms import Form
from sharpbounds.solvers.algebra.spans import Even, Span
from sharpbounds.solvers.algebra.terms import Tabulation, frozen

from .expectations import ErlangMeans
from .laws import MixedErlang

MAX_ORDERS = 10_000


def of_order(f: Function) -> Function:
    """A function of the order, and not of the loss. Only `Erlangs` knows what to make of it."""
    return Function("order", (f,))


@dataclass
class _Orders(Family):
    span: Span
    rate: Q
    in_x = False

    def pieces(self, f: Function) -> Pieces:
        if f.op == "order":
            return pieces(f.args[0], self.span)
        if f.op == "neg":
            return [(span, form * -1) for span, form in self.pieces(f.args[0])]
        means, result = ErlangMeans(f, self.rate), []
        if (atom := self.span.below(Q(0))) is not None:
            result.append((atom, frozen(means.at_zero(), Q(0))))
        if (rest := self.span.above(Q(1))) is not None:
            poly = means.polynomial()
            result.append(
                (
                    rest,
                    Form.of(Tabulation(f"erlang({f!r})", means.at, means.rigorous)) if poly is None else Form(poly),
                )
            )
        return result


class Erlangs(Support):
    """Every mixed Erlang law with this rate and orders from `min_order` to `max_order`.

    Facts and targets are about the mixture. `min_order=0` admits an atom at zero.

    >>> sb.Risk(sb.Erlangs(1, 20), E(X) == 2).bounds(sb.stop_loss(5)).minimizer
    MixedErlang({2: 1.0}, rate=1.0)
    """

    def __init__(self, rate: Number, max_order: int, min_order: int = 1) -> None:
        self.rate = positive(rate, "the rate")
        last = whole(max_order, "max_order", 1, MAX_ORDERS)
        self.orders = Span(Q(whole(min_order, "min_order", 0, last)), Q(last), Even(Q(0), Q(1)))
        self.span = Span(Q(0), None)

    def _arguments(self) -> dict[str, Any]:
        return {
            "rate": text(self.rate),
            "max_order": text(self.orders.high),
            "min_order": text(self.orders.low),
        }

    def _families(self) -> list[Family]:
        return [_Orders(self.orders, self.rate)]

    def _law(self, components: Sequence[tuple[Q, Q]]) -> MixedErlang:
        return self.mixing(Discrete(*gathered(components)))

    def mixing(self, orders: Discrete) -> MixedErlang:
        """The mixture whose order has this law."""
        return MixedErlang(dict(zip(orders.points.tolist(), orders.masses.tolist())), self.rate)

    def __str__(self) -> str:
        return f"Erlang orders {short(self.orders.low)}..{short(self.orders.high)} at rate {short(self.rate)}"
