"""What could each layer of an XL tower cost, given 1,500 claims and a belief about the tail? Saves tower.png."""

import math
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from scipy import stats

import sharpbounds as sb

claims = np.loadtxt(Path(__file__).with_name("claims.csv"), skiprows=1)  # made up
risk = sb.Risk(sb.Interval(0, math.inf), sb.sampled(claims, confidence=0.95), sb.pareto_tail(200, (1.4, 2)))
tower = risk.table(["250 xs 250", "500 xs 500", "1000 xs 1000"])
print(tower)

fitted = {"fitted lognormal": stats.lognorm(*stats.lognorm.fit(claims, floc=0))}
figure, (left, right) = pyplot.subplots(1, 2, figsize=(12, 4.4), layout="constrained")
tower.plot(ax=left, law=fitted)
risk.curve(sb.exceedance, np.geomspace(100, 5000, 18).round()).plot(ax=right, law=fitted)
figure.savefig("tower.png", dpi=90)
