"""Bounds for many targets, or for many values of a stated number."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from sharpbounds.lp.base.display import Table
from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.limits import MAX_VALUES
from sharpbounds.lp.base.numbers import Floats, Q, brief, listed, to_float
from sharpbounds.lp.language.functions import Event
from sharpbounds.lp.language.piecewise import pieces
from sharpbounds.lp.language.targets import Exceedance, Expectation, Layer, Target, as_target
from sharpbounds.lp.posing.families import Atoms
from sharpbounds.lp.search.engine import Engine
from sharpbounds.lp.search.oracle import Oracle
from sharpbounds.solvers.floats.sweep import Piece, Sweep

from .answer import widening_notes
from .bounds import Bounds

if TYPE_CHECKING:
    import pandas as pd

    from sharpbounds.lp.risk import Risk

SWEEP_FROM = 150  # problems; fewer do not repay loading the compiled sweep


@dataclass
class Envelope:
    """The bounds of a family of targets."""

    name: str
    values: list[Any]
    targets: list[Target]
    lower: Floats
    upper: Floats
    proved: bool = True
    sharp: bool = True
    notes: list[str] = field(default_factory=list)

    @staticmethod
    def unsolved(make_target: Callable[[Any], Target], values: Iterable[Any]) -> Envelope:
        if isinstance(make_target, Target) or not callable(make_target):
            raise InputError(
                f"curve takes a function that makes targets, such as sb.stop_loss, not {brief(make_target)}"
            )
        items = listed(values, "the values of a curve", MAX_VALUES)
        try:
            name = next(iter(inspect.signature(make_target).parameters), "value")
        except (TypeError, ValueError):
            name = "value"
        targets = [as_target(make_target(value)) for value in items]
        return Envelope(name, items, targets, np.full(len(items), np.nan), np.full(len(items), np.nan))

    def record(self, row: int, bounds: Bounds) -> None:
        self.lower[row], self.upper[row] = bounds
        self.proved, self.sharp = self.proved and bounds.proved, self.sharp and bounds.sharp

    def table(self) -> Table:
        """A column `proved` or `sharp` appears only to say that the rows are not."""
        plain = [to_float(v) if isinstance(v, Q) else v for v in self.values]
        flags = {name: [False] * len(plain) for name in ("proved", "sharp") if not getattr(self, name)}
        return Table({self.name: plain, "lower": self.lower, "upper": self.upper, **flags})

    def to_frame(self) -> pd.DataFrame:
        from sharpbounds.lp.base.frames import pictured

        frame = self.table().to_frame().set_index(self.name)
        frame.attrs["notes"] = self.notes
        return pictured(frame, self)


def solve_curve(risk: Risk, curve: Envelope, solver: str = "auto") -> Envelope:
    engine, targets = risk._engine(solver), curve.targets
    linear = [target for target in targets if isinstance(target, Expectation)]
    if len(linear) == len(targets) >= SWEEP_FROM and (sweep := sweep_of(engine)) is not None:
        rhs = sweep.standardised([row.rhs for row in engine.oracle.problem.rows])
        costs = [cost_of(target, sweep, engine) for target in linear]
        curve.lower, curve.upper = sweep.solve(costs, [rhs], limits_of(linear))
    # Only where the optimum is sure to be reached can the laws be left unread.
    plain = len(linear) == len(targets) and engine.window is None and type(engine.oracle) is Oracle
    for direction, column in ((-1, curve.lower), (1, curve.upper)):
        for turn, row in enumerate(np.flatnonzero(np.isnan(column)).tolist()):
            side = risk._side(targets[row], direction, solver, restart=not turn) if plain else None
            if side is not None and side.found.tight:
                column[row], curve.proved = side.found.rounded(direction), curve.proved and side.rigorous
            else:
                curve.record(row, risk.bounds(targets[row], solver))
    curve.notes = widening_notes(engine)
    return curve


def limits_of(targets: Sequence[Expectation]) -> tuple[float, float]:
    """A range that holds every one of the targets, as far as their kinds tell."""
    others = [target for target in targets if not isinstance(target, Layer)]
    if not all(isinstance(target, Exceedance) or isinstance(target.function, Event) for target in others):
        return -math.inf, math.inf
    return 0.0, 1.0 if len(others) == len(targets) else math.inf


def sweep_of(engine: Engine) -> Sweep | None:
    """The tuned path, if the problem is one that it takes."""
    oracle = engine.oracle
    if engine.solver != "auto" or engine.window is not None or type(oracle) is not Oracle:
        return None
    base, problem = oracle.any_law().solution, oracle.problem
    if base is None or not all(isinstance(family, Atoms) for family in problem.families) or not Sweep.applies(base):
        return None
    return Sweep(base, problem.scaling.transform, problem.scaling.cushion())


def cost_of(target: Expectation, sweep: Sweep, engine: Engine) -> Sequence[Piece]:
    """The named targets skip the general algebra, which would take longer than solving."""
    grid = sweep.grid
    if isinstance(target, Exceedance):
        cut = _index(sweep, target.threshold)
        return (-math.inf, cut, ()), (cut + 1, math.inf, (1.0,))
    if isinstance(target, Layer):
        cut, line = _index(sweep, target.attachment), (to_float(grid.origin - target.attachment), sweep.slope)
        if target.limit is None:
            return (-math.inf, cut, ()), (cut + 1, math.inf, line)
        top = _index(sweep, target.attachment + target.limit)
        return (-math.inf, cut, ()), (cut + 1, top, line), (top + 1, math.inf, (to_float(target.limit),))
    return [sweep.piece(span, form) for span, form in pieces(target.function, engine.support.span)]


def _index(sweep: Sweep, x: Q) -> float:
    return float(max(min(sweep.grid.floor(x), 2**50), -(2**50)))
