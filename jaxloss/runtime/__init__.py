"""Where and how code runs: precision, compiled programs, threads and devices."""

from jaxloss.runtime.arrays import Array, Real, Same, Tree
from jaxloss.runtime.connecting import available, connect, use
from jaxloss.runtime.hardware import (
    AXIS,
    cluster,
    devices,
    exclusive,
    gather,
    lanes_for,
    mesh_of_devices,
    sizing,
    spread,
)
from jaxloss.runtime.precision import evaluate, float64, is_traced, namespace, to_numpy, under_transformation
from jaxloss.runtime.programs import Program, compiler_options, traces
from jaxloss.runtime.threads import cores, in_blocks, in_threads
from jaxloss.runtime.trees import choose, join, size_of, take
