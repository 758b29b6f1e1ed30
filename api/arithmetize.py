"""Put a SciPy law, a Discrete or a sample on the lattice 0, span, 2 span, ...

>>> sb.arithmetize.disperse([0.25], 1).masses.tolist()
[0.75, 0.25]
"""

from sharpbounds.models.arithmetization.gerber import disperse, partition, truncate
from sharpbounds.models.arithmetization.matching import admissibility, match_moments
from sharpbounds.models.arithmetization.nearest import nearest_moments
from sharpbounds.models.arithmetization.rounding import round_down, round_nearest, round_up
from sharpbounds.models.arithmetization.spans import admissible_spans

__all__ = [
    "admissibility",
    "admissible_spans",
    "disperse",
    "match_moments",
    "nearest_moments",
    "partition",
    "round_down",
    "round_nearest",
    "round_up",
    "truncate",
]
