"""A life portfolio is known only by bands of sums insured. What does a retention do to its risk?"""

import pandas as pd

import sharpbounds as sb

# Esther Portnoy's table, from her discussion of Reitano's paper.
table = pd.DataFrame(
    {
        "lower": [0, 2_000, 5_000, 10_000, 25_000, 50_000, 100_000],
        "upper": [2_000, 5_000, 10_000, 25_000, 50_000, 100_000, 500_000],
        "count": [5, 15, 23, 53, 25, 10, 5],
        "mean": [1_380, 3_627, 7_791, 14_708, 32_152, 62_990, 184_220],
    }
)

print("Ceded per policy above 150,000:", sb.Bands(table, rounding=0.5).bounds(sb.stop_loss(150_000)))

book = sb.BandedPortfolio(table, probability=0.01)
sd, error = book.sd_estimate()
print(f"Claims have the mean {book.mean():,.0f}, and the sd {sd:,.0f} give or take {error:.0%}\n")
print(
    book.retention_table([50_000, 75_000, 150_000, 500_000])[
        ["mean_lower", "mean_upper", "sd_lower", "sd_upper"]
    ].round()
)
