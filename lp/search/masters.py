"""What a model needs of the solvers to generate columns of its own, and to keep to the time limit."""

from sharpbounds.solvers.algebra.clock import OutOfTime, interruptibly, is_late, should_wind_up, time_left, timed
from sharpbounds.solvers.algebra.spans import Listed
from sharpbounds.solvers.exact.simplex import Simplex
from sharpbounds.solvers.exact.sparse import SparseSimplex
from sharpbounds.solvers.floats.cvx import run as run_cvxpy
from sharpbounds.solvers.floats.highs import resume as resume_highs
from sharpbounds.solvers.floats.highs import run as run_highs
from sharpbounds.solvers.program import ARTIFICIAL, SLACK, Cell, Column, Vector

__all__ = [
    "ARTIFICIAL",
    "SLACK",
    "Cell",
    "Column",
    "Listed",
    "OutOfTime",
    "Simplex",
    "SparseSimplex",
    "Vector",
    "interruptibly",
    "is_late",
    "resume_highs",
    "run_cvxpy",
    "run_highs",
    "should_wind_up",
    "time_left",
    "timed",
]
