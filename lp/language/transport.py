"""The Wasserstein ball round a law with finitely many points."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from sharpbounds.lp.base.errors import InputError
from sharpbounds.lp.base.numbers import Q, short, stated_figure, text
from sharpbounds.solvers.algebra.rationals import ZERO
from sharpbounds.solvers.algebra.spans import Span

from .components import Atoms, Family
from .facts import Fact
from .functions import ONE, Function, X
from .laws import Discrete, atoms_of
from .piecewise import Pieces
from .quantities import Constraint, Range, Within
from .samples import FromSample

DISTANCE = Function("distance")  # from the point that the mass came from; only `Moved` knows what to make of it
MAX_POINTS = 10_000


class ByOrigin(Function):
    """`near` for mass that came from a point of the centre outside `origins`, and `far` for the rest.

    Only `Moved` knows where mass came from. To everything else this is plain `near`.
    """

    __slots__ = ("far", "origins")

    def __init__(self, near: Function, far: Function, origins: Span) -> None:
        super().__init__(near.op, near.args, near.value)
        self.far, self.origins = far, origins


@dataclass
class Moved(Atoms):
    """The mass of one point of the centre, moved to any point of the support."""

    origin: Q = ZERO
    # By the identity of a function, which is kept with them. All the points share it, since they share the support.
    known: dict[int, tuple[Function, Pieces]] = field(default_factory=dict, compare=False)

    def pieces(self, f: Function) -> Pieces:
        if f is DISTANCE:
            return super().pieces(abs(X - self.origin))
        if isinstance(f, ByOrigin) and f.origins.holds(self.origin):
            f = f.far
        if id(f) not in self.known:
            self.known[id(f)] = f, super().pieces(f)
        return self.known[id(f)][1]


class WassersteinBall(FromSample):
    """The mass of the centre can be moved onto the law at a mean distance of at most the radius."""

    _keywords = ("radius",)

    def __init__(self, centre: Discrete, radius: Q, in_floats: Callable[[Q], Fact] | None = None) -> None:
        """`in_floats` makes the same fact for CVXPY, which a second ball needs, as only one can move the mass."""
        if (size := int((centre.masses > 0).sum())) > MAX_POINTS:
            raise InputError(f"the centre of a ball has {size:,} points, and the limit is {MAX_POINTS:,}; round them")
        if radius < 0:
            raise InputError(f"the radius cannot be negative, but {short(radius)} was given")
        self.centre, self.radius, self._in_floats = centre, radius, in_floats
        self.points, self.masses = atoms_of(centre)

    def families(self, span: Span) -> list[Family]:
        known: dict[int, tuple[Function, Pieces]] = {}
        return [Moved(span, i, origin, known) for i, origin in enumerate(self.points)]

    def transport(self, span: Span) -> list[Constraint]:
        masses = [Constraint(ONE, mass, mass, band=Within(i, span)) for i, mass in enumerate(self.masses)]
        return [*masses, Constraint(DISTANCE, None, self.radius)]

    def _beside(self, facts: Sequence[Fact]) -> Fact:
        if self == next(fact for fact in facts if isinstance(fact, WassersteinBall)):
            return self
        if self._in_floats is None:
            raise InputError("only one Wasserstein ball can be posed exactly; keep one")
        return self._in_floats(self.radius)

    def _statements(self) -> dict[str, Range | None]:
        return {repr(self): (None, self.radius)}

    def _restated(self, name: str, limits: Range) -> Fact:
        if limits[1] is None:
            raise InputError("the radius must be finite")
        return WassersteinBall(self.centre, limits[1], self._in_floats)

    def _written(self) -> list[str]:
        points, masses = (", ".join(map(text, numbers)) for numbers in (self.points, self.masses))
        return [f"wasserstein_ball(Discrete([{points}], [{masses}]), {text(self.radius)})"]

    def _in_words(self) -> str:
        return (
            f"The law is near a given one on {len(self.points):,} points: moving the mass of one onto the other "
            f"takes a mean distance of at most {stated_figure(self.radius)}."
        )

    def _law(self) -> Discrete:
        return self.centre

    def _identity(self) -> object:
        return self.radius, self.points, self.masses

    def __repr__(self) -> str:
        return f"wasserstein_ball(<{len(self.points):,} points>, {text(self.radius)})"
