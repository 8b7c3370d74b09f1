import os
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

CHECKOUT = Path(__file__).resolve().parents[1]

# A first example may compile for seconds, so nothing is timed.
settings.register_profile("jaxloss", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("jaxloss")

# Compiling is most of the suite's time. Command-line subprocesses find the same cache through the variable.
os.environ["JAXLOSS_CACHE_DIR"] = str(CHECKOUT / ".jax_cache")
jax.config.update("jax_compilation_cache_dir", os.environ["JAXLOSS_CACHE_DIR"])
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


@pytest.fixture(scope="session")
def shared() -> Path:
    """The folder of real claims and reference results beside the checkout."""
    folder = CHECKOUT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("needs the real claims and reference results in ../shared, which are not distributed with jaxloss")
    return folder
