"""Which assumption drives the premium, and what happens if the sd was misjudged?"""

import sharpbounds as sb
from sharpbounds import P, X

risk = sb.Risk(sb.Lattice(0, 100), sb.moments(mean=20, sd=10, skewness=1), P(X > 50) <= 0.005)
target = sb.stop_loss(35)
bounds = risk.bounds(target)

print(bounds, end="\n\n")
print(bounds.sensitivity()[["lower", "upper", "upper_binds", "upper_without"]], end="\n\n")
print(risk.what_if(target, sd=[8, 9, 10, 11, 12]))
