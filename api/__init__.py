from .lp.bounds import Bounds
from .lp.certificate import Certificate
from .lp.errors import *
from .lp.facts import convex, symmetric, unimodal
from .lp.functions import X, exp, function, log, maximum, minimum
from .lp.laws import Discrete
from .lp.measures import TVaR, VaR, exponential_premium, variance
from .lp.moments import moments, moments_of, raw_moments
from .lp.risk import Risk
from .lp.supports import Interval, Lattice, Points
from .lp.targets import E, P, exceedance, layer, stop_loss
