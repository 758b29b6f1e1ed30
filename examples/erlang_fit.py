"""Which mixed Erlang law with four moments of a Weibull law is closest to it, and how good is its tail?"""

import math

from scipy import stats

import sharpbounds as sb

weibull = stats.weibull_min(1.5, scale=1 / math.gamma(5 / 3))
moments = [weibull.moment(k) for k in range(1, 5)]

fits = sb.erlang_fits(moments, max_order=20)
best = fits.best(weibull)
print(f"The best of {len(fits)} fits is within {best.ks_distance(weibull):.4f} of the cdf:\n{best}\n")
print(f"VaR(0.999) is {best.evaluate(sb.VaR(0.999)):.4f} under the fit, and truly {weibull.ppf(0.999):.4f}")

same_rate = sb.Risk(sb.Erlangs(best.rate, max_order=20), sb.raw_moments([round(m, 8) for m in moments[:3]]))
print("Any mixture of this rate with three of the moments:", same_rate.bounds(sb.VaR(0.999)))
