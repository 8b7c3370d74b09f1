"""How often the 95% interval of a rating coefficient holds the truth: `python -m benchmarks.rating_coverage`."""

import numpy as np
import pandas as pd
from scipy import stats

import jaxloss as jl
from benchmarks.rating_jobs import truncated_book

BOOKS = 1000


def covered(seed):
    loss, deductible, limit, frame, slopes = truncated_book(0.005, seed, 4)
    table = jl.fit(
        jl.Claims(loss, deductible, limit=limit), "lognormal", formula=" + ".join(frame), data=frame
    ).coefficients
    return (table["estimate"] - [*slopes, 8, np.log(1.5)]).abs() < stats.norm.isf(0.025) * table["stderr"]


if __name__ == "__main__":
    print(f"Share of {BOOKS:,} books of 500 claims whose 95% interval holds the truth:")
    print(pd.DataFrame(map(covered, range(BOOKS))).mean())
