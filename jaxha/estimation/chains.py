"""Chains of draws in the making, and the file in which they are kept."""

import io
import zipfile
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxha.equilibrium.metadata import FORMAT_VERSION
from jaxha.output.atomic import atomic_write

MAX_DEPTH = 8
# What is recorded beside the parameters of each draw, under ArviZ's names.
STATISTICS = {
    "lp": float,
    "energy": float,
    "acceptance_rate": float,
    "step_size": float,
    "n_steps": int,
    "diverging": bool,
    "zero_density": bool,
}


class Chains:
    """`rows[chain]` has each draw so far, warm-up included: its statistics, then its parameters."""

    def __init__(self, states: list[Any]) -> None:
        self.states = states
        self.rows: list[list[np.ndarray]] = [[] for _ in states]

    def add(self, chain: int, state: Any, values: np.ndarray, met_zero: bool) -> None:
        step = self.states[chain].adapt_state.step_size
        record = [
            -state.potential_energy,
            state.energy,
            state.accept_prob,
            step,
            state.num_steps,
            state.diverging,
        ]
        row = np.array([*record, met_zero, *values], float)
        # In one statement, so that Ctrl-C cannot part a state from its draws.
        self.states[chain], self.rows[chain][len(self.rows[chain]) :] = state, [row]

    def save(self, path: Path, mark: np.ndarray) -> None:
        arrays: dict[str, Any] = {"format": FORMAT_VERSION, "mark": mark}
        for k, (state, rows) in enumerate(zip(self.states, self.rows, strict=True)):
            arrays |= {f"{k} rows": np.array(rows), **{f"{k} {name}": x for name, x in _named(state).items()}}
        buffer = io.BytesIO()
        np.savez(buffer, **arrays)
        with atomic_write(path) as temporary:
            temporary.write_bytes(buffer.getvalue())

    def resume(self, path: Path, mark: np.ndarray) -> None:
        """From the file, if it exists. `mark` is what tells one posterior and sampler from another."""
        if not path.exists():
            return
        try:
            with np.load(path, allow_pickle=False) as file:
                stored = dict(file)
            version, its_mark = stored["format"], stored["mark"]
        except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
            raise ValueError(
                f"{path} is damaged, or is no checkpoint of draws; it is left as it is"
            ) from None
        if version > FORMAT_VERSION:
            raise ValueError(f"{path} has format {version}, from a newer jaxha. Upgrade jaxha")
        if its_mark.shape != mark.shape or not np.allclose(its_mark, mark, rtol=1e-7, atol=1e-5):
            raise ValueError(
                f"{path} holds draws for another model, data, priors, key, settings or number of chains; "
                "choose another file"
            )
        for k, state in enumerate(self.states):
            # By name, so that a field which NumPyro adds or drops does no harm.
            leaves = [stored.get(f"{k} {name}", x).astype(x.dtype) for name, x in _named(state).items()]
            self.states[k] = jax.tree.unflatten(jax.tree.structure(state), leaves)
            self.rows[k] = [*stored[f"{k} rows"]]


def _named(state: Any) -> dict[str, np.ndarray]:
    return {jax.tree_util.keystr(path): np.asarray(x) for path, x in jax.tree.leaves_with_path(state)}
