"""The 99.5% VaR of a year for 1,000 draws of the parameters, against actuar and gemact at the same accuracy.

Run `python -m benchmarks.annual`. gemact may sit in an environment of its own: name its Python with `--gemact`.
jaxloss gets no hint. Each peer gets the coarsest grid that is within 1e-4 on the draws that it is timed on, found
with the answers in hand, and its distribution function is interpolated. Times are elapsed times.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import special

import jaxloss as jl
from benchmarks.harness import peak_mb
from jaxloss.basics import Table

DRAWS, PEER_DRAWS, LEVEL, ACCURACY = 1000, 100, 0.995, 1e-4
ATTACHMENT, LIMIT, START = 3e6, 2e6, 1e6

# Each peer is given a job, a number of nodes and a file of draws. It prints its figures, and then its seconds.
ACTUAR = """
suppressMessages(library(actuar))
arguments <- commandArgs(TRUE); job <- arguments[1]; nodes <- as.integer(arguments[2]); draws <- read.csv(arguments[3])
one <- function(first, second, truth) {
  if (job == "lognormal") {
    step <- 1.02 * truth / nodes; rate <- 50; last <- nodes
    lev <- levlnorm(step * 0:(nodes + 1), first, second)
  } else {
    step <- 2e6 / nodes; rate <- 8; last <- ceiling(truth / step) + 2
    lev <- levpareto1(3e6 + step * pmin(0:(nodes + 1), nodes), first, 1e6)
  }
  mass <- -diff(c(1, diff(lev) / step, 0))
  law <- suppressWarnings(aggregateDist("recursive", "poisson", mass, lambda = rate, x.scale = step, maxit = last))
  cdf <- law(knots(law)); k <- which(cdf >= 0.995)[1]
  if (is.na(k)) return(NA)
  if (job == "layer" && (k - 1) %% nodes == 0) return(min((k - 1) * step, 6e6))
  value <- step * (k - 1.5 + (0.995 - cdf[k - 1]) / (cdf[k] - cdf[k - 1]))
  if (job == "layer") min(value, 6e6) else value
}
all <- function() mapply(one, draws[[1]], draws[[2]], draws[[3]])
values <- all()
cat(ifelse(is.na(values), "nan", sprintf("%.12g", values)), system.time(for (i in 1:3) all())[["elapsed"]] / 3)
"""
GEMACT = """
import sys, time
import numpy as np
import twiggy
from gemact.lossmodel import Frequency, Layer, LossModel, PolicyStructure, Severity
twiggy.emitters.clear()
job, nodes, draws = sys.argv[1], int(sys.argv[2]), np.loadtxt(sys.argv[3], delimiter=",", skiprows=1)
def one(first, second, truth):
    if job == "lognormal":
        step, length, layer = 1.3 * truth / nodes, nodes, Layer()
        count, size = Frequency("poisson", {"mu": 50}), Severity("lognormal", {"scale": np.exp(first), "shape": second})
    else:
        step, length, layer = 2e6 / (nodes // 4), nodes, Layer(deductible=3e6, cover=2e6)
        count = Frequency("poisson", {"mu": 8}, threshold=1e6)
        size = Severity("genpareto", {"c": 1 / first, "scale": 1e6 / first, "loc": 1e6})
    law = LossModel(size, count, PolicyStructure(layer), "fft", tilt=True, n_aggr_dist_nodes=length,
                    n_sev_discr_nodes=nodes // 4 + 1 if job == "layer" else nodes, sev_discr_step=step).dist[0]
    k = np.searchsorted(law.cumprobs, 0.995)
    if job == "layer" and round(law.nodes[k] / step) % (nodes // 4) == 0:
        return min(law.nodes[k], 6e6)
    value = np.interp(0.995, law.cumprobs, law.nodes + step / 2)
    return min(value, 6e6) if job == "layer" else value
one(*draws[0])
start = time.perf_counter()
print(*[one(*draw) for draw in draws], time.perf_counter() - start)
"""


class Job(NamedTuple):
    name: str
    title: str
    first: np.ndarray
    second: np.ndarray

    def solve(self):
        if self.name == "lognormal":
            return jl.annual(jl.LogNormal(self.first, self.second), jl.Poisson(50)).value_at_risk(LEVEL)
        year = jl.annual(jl.Pareto(self.first, START), jl.Poisson(8), (ATTACHMENT, LIMIT), reinstatements="2@100%")
        return year.value_at_risk(LEVEL)

    def truth(self, draw, nodes=2**17):
        """By closed-form limited means on a very fine grid, sharing no code with jaxloss."""
        first, second = self.first[draw], self.second[draw]
        if self.name == "lognormal":
            step, rate = 4e7 / nodes, 50
            u = step * np.arange(nodes + 1) + 1e-300
            z = (np.log(u) - first) / second
            lev = np.exp(first + second**2 / 2) * special.ndtr(z - second) + u * special.ndtr(-z)
        else:
            step, rate = 8 * LIMIT / nodes, 8
            lev = (
                START
                / (1 - first)
                * ((ATTACHMENT + np.minimum(step * np.arange(nodes + 1), LIMIT)) / START) ** (1 - first)
            )
        mass, damping = -np.diff(np.append(1, np.diff(lev) / step)), np.exp(-16 * np.arange(nodes) / nodes)
        cdf = np.cumsum(np.fft.irfft(np.exp(rate * (np.fft.rfft(mass * damping) - 1))) / damping)
        value = np.interp(LEVEL, cdf[: nodes // 2], step * (np.arange(nodes // 2) + 0.5))
        return min(value, 3 * LIMIT) if self.name == "layer" else value


def jobs():
    noise = np.random.default_rng(0).normal(size=(3, DRAWS))
    return [
        Job("lognormal", "50 lognormal claims", 10 + 0.05 * noise[0], 1.5 + 0.03 * noise[1]),
        Job("layer", "2m xs 3m of 8 Pareto claims", 2.2 + 0.1 * noise[2], np.zeros(DRAWS)),
    ]


def tuned(command, job, truth, grids):
    """The peer's coarsest grid that is accurate enough, its worst error there, and its seconds for each draw."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "draws.csv")
        np.savetxt(file, np.c_[job.first[: len(truth)], job.second[: len(truth)], truth], delimiter=",", header="a,b,c")
        for nodes in grids:
            done = subprocess.run([*command, job.name, str(nodes), file], capture_output=True, text=True, check=False)
            if done.returncode:
                print(f"{command[0]} could not run: {done.stderr.strip().splitlines()[-1:]}", file=sys.stderr)
                return None
            *values, seconds = map(float, done.stdout.split()[-len(truth) - 1 :])
            if (error := np.abs(values / truth - 1).max()) <= ACCURACY:
                break
    return nodes, error, seconds / len(truth)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gemact", default=sys.executable, help="a Python that can import gemact")
    gemact, rows = parser.parse_args().gemact, []
    jl.Poisson(1)  # so that importing is not timed
    with tempfile.TemporaryDirectory() as folder:
        (script := Path(folder, "actuar.R")).write_text(ACTUAR)
        peers = {"gemact": ([gemact, "-c", GEMACT], 2 ** np.arange(8, 15))}
        if shutil.which("Rscript"):
            peers["actuar"] = ["Rscript", script], np.round(32 * 2 ** np.arange(0, 8, 0.25)).astype(int)
        for job in jobs():
            times = []
            for _ in range(4):
                start, values = time.perf_counter(), job.solve()
                times.append(time.perf_counter() - start)
            truth, warm = np.array([job.truth(draw) for draw in range(PEER_DRAWS)]), min(times[1:])
            error = np.abs(values[:PEER_DRAWS] / truth - 1).max()
            rows.append([job.title, "jaxloss", "", f"{error:.0e}", f"{times[0]:.2f}", f"{warm:.2f}", ""])
            for name, (command, grids) in peers.items():
                if found := tuned(command, job, truth, grids):
                    nodes, error, seconds = found[0], found[1], found[2] * DRAWS
                    rows.append(["", name, str(nodes), f"{error:.0e}", "", f"{seconds:.2f}", f"{seconds / warm:.1f}"])
    columns = ["job", "tool", "nodes", "worst error", "first, s", "warm, s", "times slower"]
    notes = [f"Peers are timed on {PEER_DRAWS} draws and scaled. jaxloss's peak memory: {peak_mb():,.0f} MB."]
    print(Table(f"The {LEVEL:.1%} VaR of {DRAWS:,} draws", columns, rows, notes))


if __name__ == "__main__":
    main()
