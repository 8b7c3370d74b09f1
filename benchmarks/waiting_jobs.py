"""What a person with a small job waits for: whole processes, and single calls."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
from scipy import stats

from benchmarks.harness import Timing, measure, real_file

_SCALAR_CALLS = 1000
_SECURA = ("--loss", "size", "--deductible", 1_200_000)


def _process(*arguments):
    """The first with an empty cache folder, and the later ones with what it left there."""
    import resource

    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"JAXLOSS_CACHE_DIR": folder, "JAXLOSS_CACHE_MB": ""}
        command = [sys.executable, *(str(part).replace("{folder}", folder) for part in arguments)]
        timing = measure(
            lambda: subprocess.run(command, env=environment, capture_output=True, check=True), lambda _: np.nan, 2
        )
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Timing(timing.first, timing.warm, np.nan, peak)


def _command(name, file, *options):
    return _process("-m", "jaxloss", name, real_file(file), *options)


def _script(call):
    return _process("-c", f"import jaxloss as jl; injuries = jl.datasets.load('massachusetts_bi')['amount']; {call}")


_BANDS = "jl.Claims.from_intervals([0, 1e3, 5e3, 2e4], [1e3, 5e3, 2e4, None], weight=[41, 30, 20, 9])"
_LGPIF = ("--loss", "claim", "--deductible", "deduct", "--below-deductible", "drop", "--model", "gamma:auto")
PROCESSES = {
    "import jax and pandas": partial(_process, "-c", "import jax, pandas; jax.numpy.ones(1)"),
    "rank every family, Danish fire": partial(_command, "fit", "danish_2167.csv", "--loss", "loss", "--deductible", 1),
    "fit --report, Secura": partial(_command, "fit", "secura.csv", *_SECURA, "--report", "{folder}/fit.html"),
    "price, Secura": partial(_command, "price", "secura.csv", *_SECURA, "--layer", "2m xs 3m"),
    "Pareto on four bands": partial(_process, "-c", f"import jaxloss as jl; jl.fit({_BANDS}, 'pareto')"),
    "gamma:3 and 1,000 refits, injuries": partial(_script, "jl.bootstrap(jl.fit(injuries, 'gamma:3'), 1000)"),
    "lognormal/gpd@auto, injuries": partial(_script, "jl.fit(injuries, 'lognormal/gpd@auto')"),
    "gamma:auto, LGPIF": partial(_command, "fit", "lgpif_claims.csv", *_LGPIF),
}


def _scalar_calls(law):
    return measure(lambda: [law.sf(700.0) for _ in range(_SCALAR_CALLS)], lambda _: np.nan)


def scalar_jaxloss():
    import jaxloss as jl

    return _scalar_calls(jl.Gamma(2, 500))


def scalar_scipy():
    return _scalar_calls(stats.gamma(2, scale=500))
