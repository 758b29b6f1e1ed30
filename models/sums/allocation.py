"""Shares a budget among risks, in floats. Any share gives a valid bound, so a poor one costs only width."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sharpbounds.lp.base.numbers import Floats
from sharpbounds.solvers.algebra.clock import require_time

_PRICES = np.linspace(-1, 1, 9)
_FIRST_REACH = 18.0  # of the logarithm of the price, on either side of a typical one
_ZOOMS = 5  # each narrows the prices fourfold; whatever is then left over goes to one risk, at a second-order loss
_FINAL_ZOOMS = 10  # for a single case, which is quick


class Menu(NamedTuple):
    """What each of `copies` like risks can choose. A row is a case of its own, along which the uses rise."""

    choices: Floats
    costs: Floats
    uses: Floats
    copies: int
    cost_at: Callable[[Floats], Floats] | None = None  # of any uses, by row; without it, costs are interpolated


class Allocation(NamedTuple):
    cost: float
    row: int
    choices: list[list[float]]  # for each risk of each menu


def allocate(menus: Sequence[Menu], budgets: Floats, offsets: Floats) -> Allocation | None:
    """The least of a row's offset and costs, with the uses within its budget.

    Every risk buys at one price, but for one risk or one menu, which takes what is left. Costs need not be convex, and
    this is what finds the corners at which a single risk takes nearly all.
    """
    rows = np.arange(len(budgets))
    spare = budgets - sum(menu.copies * menu.uses[:, 0] for menu in menus)
    allowed = [np.where(m.uses - m.uses[:, :1] <= spare[:, None], m.costs, np.inf) for m in menus]
    centres, reach = np.log(np.mean([_typical_price(menu) for menu in menus], axis=0)), _FIRST_REACH
    best = None
    for _ in range(_ZOOMS + (len(menus) > 8) if len(budgets) > 1 else _FINAL_ZOOMS):
        logs = centres[:, None] + reach * _PRICES
        picks = [
            (costs[:, None, :] + np.exp(logs)[:, :, None] * menu.uses[:, None, :]).argmin(axis=2)
            for menu, costs in zip(menus, allowed)
        ]
        costs = [menu.costs[rows[:, None], pick] for menu, pick in zip(menus, picks)]
        uses = [menu.uses[rows[:, None], pick] for menu, pick in zip(menus, picks)]
        total = offsets[:, None] + sum(menu.copies * cost for menu, cost in zip(menus, costs))
        left = budgets[:, None] - sum(menu.copies * use for menu, use in zip(menus, uses))
        takers = [(i, share) for i, menu in enumerate(menus) for share in {1, menu.copies}]
        taken = [uses[i] + left / share for i, share in takers]
        totals = np.array([total + share * (_read(menus[i], use) - costs[i]) for (i, share), use in zip(takers, taken)])
        taker, row, price = (int(k) for k in np.unravel_index(totals.argmin(), totals.shape))
        if totals[taker, row, price] < (np.inf if best is None else best.cost):
            choices = [[float(m.choices[row, pick[row, price]])] * m.copies for m, pick in zip(menus, picks)]
            i, share = takers[taker]
            choices[i][:share] = [
                float(np.interp(taken[taker][row, price], menus[i].uses[row], menus[i].choices[row]))
            ] * share
            best = Allocation(float(totals[taker, row, price]), row, choices)
        # Among equally good prices, the one that leaves least over is nearest to a better.
        least = totals.min(axis=0)
        tied = least <= least.min(axis=1, keepdims=True)
        crossing = np.maximum((left < 0).sum(axis=1, keepdims=True) - 0.5, 0.0)
        distance = np.where(tied, abs(np.arange(len(_PRICES)) - crossing), np.inf)
        centres, reach = logs[rows, distance.argmin(axis=1)], reach / 4
    return best


def _typical_price(menu: Menu) -> Floats:
    first, last = menu.uses.shape[1] // 8, -1 - menu.uses.shape[1] // 8
    fall, rise = menu.costs[:, first] - menu.costs[:, last], menu.uses[:, last] - menu.uses[:, first]
    return np.where((fall > 0) & (rise > 0), fall, 1.0) / np.where((fall > 0) & (rise > 0), rise, 1.0)


def _read(menu: Menu, uses: Floats) -> Floats:
    """The costs at these uses, by row."""
    require_time()
    if menu.cost_at is not None:
        return np.where(uses < menu.uses[:, :1], np.inf, menu.cost_at(np.minimum(uses, menu.uses[:, -1:])))
    return np.array([np.interp(at, known, costs, left=np.inf) for at, known, costs in zip(uses, menu.uses, menu.costs)])
