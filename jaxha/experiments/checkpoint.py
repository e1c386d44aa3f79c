"""A folder of finished chunks, from which a sweep resumes.

`sweep.json` says which sweep it is. Each `chunk-*.npz` holds positions in the flattened sweep under
"index", the results' "names", and their "values" with one row for each name.
"""

import hashlib
import io
import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

import jaxha
from jaxha.equilibrium.metadata import FORMAT_VERSION, describe
from jaxha.equilibrium.model import Model
from jaxha.equilibrium.parameters import declarations
from jaxha.experiments.points import Points
from jaxha.outcomes.failures import warn
from jaxha.output.atomic import atomic_write, check_writable, reason
from jaxha.output.plain import plain
from jaxha.primitives.spellings import old_names

_FORMAT_VERSION = 1
_MANIFEST = "sweep.json"
# What operating systems and file servers leave in folders, besides hidden files.
_LITTER = {
    "$recycle.bin",
    "@eadir",
    "__macosx",
    "desktop.ini",
    "ehthumbs.db",
    "icon\r",
    "lost+found",
    "system volume information",
    "thumbs.db",
}


class CheckpointWarning(UserWarning):
    """A chunk could not be written. The sweep goes on, since its results are in memory."""


class Checkpoint:
    def __init__(
        self, folder: Path, model: Model, points: Points, results: tuple[str, ...], tol: float
    ) -> None:
        self.folder, self.is_complete, self.is_from_earlier_release = folder, True, False
        manifest = {
            "format": _FORMAT_VERSION,
            **describe(model),
            "points": [points.is_grid, *([name, _digest(values)] for name, values in points.values.items())],
            "results": list(results),
            "tol": float(tol),
            "precision": jnp.result_type(float).name,
            "release": [jaxha.__version__, FORMAT_VERSION],
        }
        manifest = json.loads(json.dumps(manifest, default=_without_address))
        try:
            if (folder / _MANIFEST).exists():
                self._compare(manifest, model)
                return
            if folder.is_file() or (folder.is_dir() and not all(map(_is_litter, folder.iterdir()))):
                raise ValueError(
                    f"{folder} exists and is not a sweep's checkpoint; name a new or empty folder"
                )
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ValueError(f"cannot use the checkpoint folder {folder}: {error.strerror}") from None
        with atomic_write(folder / _MANIFEST) as temporary:
            temporary.write_text(json.dumps(manifest, indent=2))

    def refusal(self, why: str) -> ValueError:
        return ValueError(
            f"the checkpoint {self.folder} is from a different sweep ({why}); name another folder"
        )

    def _compare(self, manifest: Mapping[str, Any], model: Model) -> None:
        try:
            stored = json.loads((self.folder / _MANIFEST).read_text())
            newer, parameters = stored["format"] > _FORMAT_VERSION, dict(stored["parameters"])
        except (ValueError, KeyError, TypeError):
            raise self.refusal(f"its {_MANIFEST} cannot be read") from None
        if newer:
            raise ValueError(
                f"the checkpoint {self.folder} was written by a newer jaxha; upgrade to resume it"
            )
        self.is_from_earlier_release = stored.get("release") != manifest["release"]
        stored.setdefault("precision", manifest["precision"])
        for key in ("model", "points", "results", "precision", "tol"):
            if stored.get(key) != manifest[key]:
                raise self.refusal(f"other {key}")
        parameters = {old_names(model).get(name, name): value for name, value in parameters.items()}
        # A parameter that the model has gained since then had its default.
        defaults = {name: plain(declared.default) for name, declared in declarations(model).items()}
        for name, value in manifest["parameters"].items():
            if parameters.get(name, defaults.get(name)) != value:
                raise self.refusal(f"another value of {name}")

    def read(self) -> Iterator[tuple[np.ndarray, dict[str, np.ndarray]]]:
        """The finished chunks. A damaged one is passed over, and so solved again."""
        for path in sorted(self.folder.glob("chunk-*.npz")):
            try:
                with path.open("rb") as file, np.load(file) as archive:
                    arrays = dict(zip(archive["names"].tolist(), archive["values"], strict=True))
                    indices = archive["index"]
            except Exception:  # Each kind of damage raises its own.
                continue
            yield indices, arrays

    def check_writable(self, first_index: int) -> None:
        check_writable(self._chunk(first_index))

    def write(self, indices: np.ndarray, arrays: Mapping[str, np.ndarray]) -> None:
        """Keep a chunk. Only the first failure warns; later chunks are still tried, in case room is made."""
        content = io.BytesIO()
        np.savez(content, index=indices, names=list(arrays), values=np.array(list(arrays.values()), float))
        try:
            with atomic_write(self._chunk(indices[0])) as temporary:
                temporary.write_bytes(content.getvalue())
        except (OSError, ValueError) as error:
            if self.is_complete:
                message = f"{reason(error)}, so the checkpoint lacks some of the sweep's points"
                warn(message, CheckpointWarning)
            self.is_complete = False

    def _chunk(self, first_index: int) -> Path:
        return self.folder / f"chunk-{first_index:09d}.npz"


def _without_address(value: Any) -> str:
    """A function in a static field has another address in each run."""
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def _is_litter(path: Path) -> bool:
    return path.name.startswith(".") or path.suffix == ".part" or path.name.lower() in _LITTER


def _digest(values: np.ndarray) -> str:
    return hashlib.sha256(json.dumps(values.tolist()).encode()).hexdigest()
