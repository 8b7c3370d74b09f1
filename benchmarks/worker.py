"""Runs one tool on one job, in a process of its own, and prints the outcome as a last line of JSON."""

import dataclasses
import json
import sys

from benchmarks.harness import Unavailable
from benchmarks.jobs import JOBS


def outcome(job, tool, size):
    try:
        return dataclasses.asdict(job.tools[tool](*job.data(size)))
    except ModuleNotFoundError as error:
        return {"skipped": f"{error.name} is not installed"}
    except Unavailable as error:
        return {"skipped": str(error)}


if __name__ == "__main__":
    name, tool, size = sys.argv[1:]
    print("\n" + json.dumps(outcome(JOBS[name], tool, float(size))))
