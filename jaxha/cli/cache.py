"""JAX's on-disk compilation cache, which makes the second run of a command quick."""

import os
from pathlib import Path

import jax


def enable() -> None:
    """Cache under the user's cache folder, unless JAX has been given one. An unwritable one is skipped."""
    if jax.config.values["jax_compilation_cache_dir"] is None:
        try:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxha"
            folder.mkdir(parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
