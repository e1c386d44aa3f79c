"""JAX's on-disk compilation cache, which makes the second run of a command quick."""

import functools
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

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
    _heal_entries()


@functools.cache
def _heal_entries() -> None:
    """JAX writes entries in place and never replaces one, so a damaged one would warn on every run.

    It has no public hook for this. If its private functions move, the cache works on without healing.
    """
    with suppress(ImportError, AttributeError):
        from jax._src import compilation_cache

        for name, on_failure in [
            ("get_executable_and_time", (None, None)),
            ("put_executable_and_time", None),
        ]:
            setattr(compilation_cache, name, _healing(getattr(compilation_cache, name), on_failure))


def _healing(access: Callable[..., Any], on_failure: Any) -> Callable[..., Any]:
    """`access`, except that an entry which cannot be read, or written whole, is removed in silence."""

    @functools.wraps(access)
    def healing(cache_key: str, *arguments: Any, **options: Any) -> Any:
        try:
            return access(cache_key, *arguments, **options)
        except Exception:
            if jax.config.values["jax_raise_persistent_cache_errors"]:
                raise
            with suppress(OSError):
                Path(jax.config.values["jax_compilation_cache_dir"], f"{cache_key}-cache").unlink()
            return on_failure

    return healing
