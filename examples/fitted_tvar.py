"""A lognormal law was fitted to a mean and an sd. How far could its TVaR be off?"""

import math

from scipy import stats

import sharpbounds as sb

MEAN, SD, LEVEL = 100, 60, 0.99

sigma = math.sqrt(math.log1p((SD / MEAN) ** 2))
fitted = stats.lognorm(sigma, scale=MEAN * math.exp(-(sigma**2) / 2))
print(f"The fitted law says {fitted.expect(lb=fitted.ppf(LEVEL), conditional=True):.1f}")

risk = sb.Risk(sb.Interval(0, 1000), sb.moments(mean=MEAN, sd=SD))
beliefs = {
    "mean and sd alone": [],
    "and a peak at 63": [sb.unimodal(63)],
    "and at most 1 in 1,000 above 500": [sb.unimodal(63), sb.P(sb.X > 500) <= 0.001],
}
for name, facts in beliefs.items():
    lower, upper = risk.given(*facts).bounds(sb.TVaR(LEVEL))
    print(f"{name}: {lower:.1f} to {upper:.1f}")
