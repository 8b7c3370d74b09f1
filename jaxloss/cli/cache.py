"""Keep compiled programs between runs: compiling is most of a small job."""

import os
import warnings
from pathlib import Path

from platformdirs import user_cache_path


def enable_compile_cache() -> None:
    """Cache in `JAXLOSS_CACHE_DIR`, or else in the user's cache folder. A faulty cache costs only time."""
    import jax

    from jaxloss.runtime import traces

    try:
        folder = Path(os.environ.get("JAXLOSS_CACHE_DIR") or user_cache_path("jaxloss", appauthor=False)).expanduser()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # private, because the entries are executable code
    except (OSError, RuntimeError):  # RuntimeError: the user has no home folder
        return
    traces.folder = folder
    warnings.filterwarnings("ignore", message="Error (reading|writing) persistent compilation cache")
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
