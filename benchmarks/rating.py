"""Rating factors beside glum, surpyval and R's flexmix: `python -m benchmarks.rating [JOB ...]`.

Each tool runs in a new process with no compile cache, from raw columns to estimates with standard errors. The job
`coverage` instead counts how often 95% intervals hold the true coefficients.
"""

import argparse
import dataclasses
import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
from scipy import special, stats

from benchmarks import report
from benchmarks.harness import CHECKOUT, Unavailable, measure, measure_in_r
from benchmarks.jobs import Job

LEVELS = (5, 8, 10, 16, 25)


def gamma_book(size):
    rng, rows = np.random.default_rng(1), round(1_000_000 * size)
    codes = [rng.integers(count, size=rows) for count in LEVELS]
    effect = sum(rng.normal(0, 0.2, count)[own] for count, own in zip(LEVELS, codes, strict=True))
    frame = pd.DataFrame({f"f{j}": pd.Categorical(own) for j, own in enumerate(codes)})
    return rng.gamma(2, 1000 * np.exp(effect)), frame


def gamma_jaxloss(loss, frame):
    import jaxloss as jl

    return measure(lambda: jl.fit(loss, "gamma", formula=" + ".join(frame), data=frame), lambda fit: fit.loglik)


def gamma_glum(loss, frame):
    from glum import GeneralizedLinearRegressor

    def fit():
        model = GeneralizedLinearRegressor(family="gamma", link="log", alpha=0, drop_first=True, robust=False)
        return model.fit(frame, loss, store_covariance_matrix=True)

    def loglik(model):
        """glum gives the means alone, so they are scored at the best shape for them."""
        mean = model.predict(frame)
        shape = stats.gamma.fit(loss / mean, floc=0)[0]
        return stats.gamma.logpdf(loss, shape, scale=mean / shape).sum()

    return measure(fit, loglik)


def truncated_book(size, seed=2, columns=29):
    rng, rows = np.random.default_rng(seed), round(100_000 * size)
    x, slopes = rng.standard_normal((3 * rows, columns)), rng.normal(0, 0.1, columns)
    loss = np.exp(8 + x @ slopes + 1.5 * rng.standard_normal(len(x)))
    deductible, limit = rng.choice([250.0, 500, 1000, 2500], len(x)), rng.choice([25e3, 50e3, 1e5], len(x))
    seen = np.flatnonzero(loss > deductible)[:rows]
    return loss[seen], deductible[seen], limit[seen], pd.DataFrame(x[seen]).add_prefix("x"), slopes


def truncated_jaxloss(loss, deductible, limit, frame, _):
    import jaxloss as jl

    def fit():
        return jl.fit(jl.Claims(loss, deductible, limit=limit), "lognormal", formula=" + ".join(frame), data=frame)

    return measure(fit, lambda fit: fit.loglik)


def truncated_surpyval(loss, deductible, limit, frame, _):
    import surpyval

    def fit():
        top = deductible + limit
        model = surpyval.LogNormalAFT.fit(np.minimum(loss, top), frame.to_numpy(), (loss >= top) * 1, tl=deductible)
        model.standard_errors()
        return model

    return measure(fit, lambda fit: -fit.neg_ll(), 1)


def expert_book(size):
    rng, rows = np.random.default_rng(3), round(20_000 * size)
    x = rng.standard_normal((rows, 5))
    shares = special.softmax(x @ rng.normal(0, 0.3, (5, 3)), axis=1)
    component = (shares.cumsum(1)[:, :-1] < rng.random((rows, 1))).sum(1)
    logs = [6, 8, 10] + x @ rng.normal(0, 0.2, (5, 3)) + [0.5, 0.8, 1.2] * rng.standard_normal((rows, 3))
    return np.exp(logs[np.arange(rows), component]), pd.DataFrame(x).add_prefix("x")


def experts_jaxloss(loss, frame):
    import jaxloss as jl

    formula = dict.fromkeys(["mu", "weight"], " + ".join(frame))
    return measure(lambda: jl.fit(loss, "lognormal:3", formula=formula, data=frame), lambda fit: fit.loglik)


def experts_flexmix(loss, frame):
    """One start with the default stopping rule, and no standard errors, which `refit` would add at more cost."""
    terms = " + ".join(frame)
    call = f"{{set.seed(1); flexmix(y ~ {terms}, k = 3, concomitant = FLXPmultinom(~ {terms}))}}"
    columns = {"y": np.log(loss)} | dict(frame.items())
    return measure_in_r("flexmix", call, "result@logLik - sum(y)", columns, 0)


JOBS = {
    "gamma": Job("1,000,000 gamma claims, five factors", gamma_book, {"jaxloss": gamma_jaxloss, "glum": gamma_glum}),
    "truncated": Job(
        "100,000 lognormal claims with terms, 29 covariates",
        truncated_book,
        {"jaxloss": truncated_jaxloss, "surpyval": truncated_surpyval},
    ),
    "experts": Job(
        "20,000 claims, three lognormal experts, five covariates",
        expert_book,
        {"jaxloss": experts_jaxloss, "flexmix": experts_flexmix},
    ),
}


def coverage(books):
    import jaxloss as jl

    held = []
    for seed in range(books):
        loss, deductible, limit, frame, slopes = truncated_book(0.005, seed, 4)
        fit = jl.fit(jl.Claims(loss, deductible, limit=limit), "lognormal", formula=" + ".join(frame), data=frame)
        table = fit.coefficients
        held.append((table["estimate"] - [*slopes, 8, np.log(1.5)]).abs() < stats.norm.isf(0.025) * table["stderr"])
    print(
        f"Share of {books:,} books of 500 claims whose 95% interval holds the truth:",
        pd.DataFrame(held).mean(),
        sep="\n",
    )


def in_this_process(name, tool, size):
    try:
        return dataclasses.asdict(JOBS[name].tools[tool](*JOBS[name].data(size)))
    except ModuleNotFoundError as error:
        return {"skipped": f"{error.name} is not installed"}
    except Unavailable as error:
        return {"skipped": str(error)}


def in_new_process(name, tool, size):
    command = [sys.executable, "-m", "benchmarks.rating", name, "--tool", tool, "--size", str(size)]
    environment = os.environ | {"JAXLOSS_CACHE_MB": "0"}
    done = subprocess.run(command, cwd=CHECKOUT, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.rating", description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"coverage, or by default all of {', '.join(JOBS)}")
    parser.add_argument("--size", type=float, default=1.0, help="use this share of the data, to try the jobs out")
    parser.add_argument("--tool", help="run one job with this tool alone, and print JSON")
    options = parser.parse_args()
    if options.jobs == ["coverage"]:
        return coverage(round(1000 * options.size))
    if unknown := [name for name in options.jobs if name not in JOBS]:
        parser.error(f"there is no job called {unknown[0]}. The jobs are {', '.join(JOBS)}.")
    if options.tool:
        return print("\n" + json.dumps(in_this_process(options.jobs[0], options.tool, options.size)))
    print(report.HEADER, flush=True)
    for name in options.jobs or JOBS:
        outcomes = {tool: in_new_process(name, tool, options.size) for tool in JOBS[name].tools}
        print(*report.rows(JOBS[name], outcomes, None), sep="\n", flush=True)
    return None


if __name__ == "__main__":
    main()
