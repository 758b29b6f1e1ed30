"""The CVXPY problems that users are given. This module imports cvxpy, so import it when needed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import cvxpy as cp

from sharpbounds.lp.base.numbers import Floats


class NamedProblem(cp.Problem):  # type: ignore[misc]
    """A `cvxpy.Problem` over `masses`, one for each of `points`, whose constraints are also in `named` by name."""

    def __init__(
        self,
        title: str,
        objective: Any,
        named: Mapping[str, Any],
        points: Floats,
        masses: Any,
        notes: Sequence[str] = (),
    ) -> None:
        """`masses` is an expression, or a function that builds one when it is first needed."""
        for name, constraint in named.items():
            constraint.label = name
        super().__init__(objective, list(named.values()))
        self.title, self.named, self.notes = title, dict(named), tuple(notes)
        self.points, self._masses = points, masses

    @cached_property
    def masses(self) -> Any:
        """A CVXPY expression for the probability at each point."""
        return self._masses() if callable(self._masses) else self._masses

    def __str__(self) -> str:
        head = f"{self.title}, over masses on {len(self.points):,} points, subject to"
        return "\n".join([head, *(f"  {name}" for name in self.named), *(f"note: {note}" for note in self.notes)])

    __repr__ = __str__
