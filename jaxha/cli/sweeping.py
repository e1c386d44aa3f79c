"""`jaxha sweep`."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxha.cli.files import Files
from jaxha.cli.inputs import assignments, parse_value
from jaxha.cli.output import print_json, print_table
from jaxha.equilibrium.model import Model, check_names
from jaxha.experiments.checkpoint import CheckpointWarning
from jaxha.experiments.points import check_count
from jaxha.experiments.sweep import sweep
from jaxha.primitives.checks import as_count, as_real

_ROWS_SHOWN = 60
_RESULTS_SHOWN = 5


def run(
    model: Model,
    files: Files,
    over: list[str] | None,
    points: Path | None,
    results: list[str],
    checkpoint: Path | None,
    scheduler: str | None,
    chunk_size: int | None,
) -> xr.Dataset:
    if bool(over) == bool(points):
        raise ValueError("give either --over NAME=VALUES or --points FILE")
    texts = assignments("--over", over)
    check_names(model, texts)
    sizes = {name: _range(name, text)[2] if ":" in text else len(_list(text)) for name, text in texts.items()}
    check_count(sizes.values())
    if files.plot is not None:
        from jaxha.plots.experiments import require_two_dimensions

        require_two_dimensions(sizes, "leave out --plot, or fix a parameter with --set")
    axes: dict[str, Any] = {
        name: np.linspace(*_range(name, text)) if ":" in text else _list(text) for name, text in texts.items()
    }
    with _client(scheduler) as client, _noting_checkpoint_trouble(files):
        dataset = sweep(
            model,
            points=points,
            results=results,
            checkpoint=checkpoint,
            executor=client,
            chunk_size=chunk_size,
            progress=True,
            **axes,
        )
    frame = dataset.to_dataframe()
    solved = int(dataset["ok"].sum())
    if files.as_json:
        variables = {str(name): v.values for name, v in dataset.variables.items()}
        print_json({"dims": list(dataset["ok"].dims), **variables})
    else:
        columns = [*dataset.coords, *list(dataset.data_vars)[: len(results) or _RESULTS_SHOWN], "status"]
        shown = frame.reset_index()[list(dict.fromkeys(columns))].head(_ROWS_SHOWN)
        title = f"Sweep of {type(model).__name__}: {solved} of {len(frame)} points solved"
        print_table(title, list(shown.columns), shown.itertuples(index=False))
        if len(frame) > _ROWS_SHOWN:
            print(f"These are the first {_ROWS_SHOWN} points; --out FILE.csv writes all.")
    files.write(dataset, abridged=True)
    return dataset


def _list(text: str) -> Any:
    value = parse_value(text)
    if isinstance(value, str):
        return [parse_value(part) for part in text.split(",")]
    return value if isinstance(value, list | tuple) else [value]


def _range(name: str, text: str) -> tuple[float, float, int]:
    parts = [parse_value(part) for part in text.split(":")]
    if len(parts) != 3:
        raise ValueError(f"a range for {name} looks like FIRST:LAST:COUNT, not {text!r}")
    first, last = (as_real(f"each end of the range of {name}", part) for part in parts[:2])
    return first, last, as_count(f"the count of {name} in FIRST:LAST:COUNT", parts[2], 1)


@contextmanager
def _noting_checkpoint_trouble(files: Files) -> Iterator[None]:
    """If the sweep finishes, a checkpoint that fell short is reported with the other files that did."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
        files.troubles.extend(str(w.message) for w in caught if w.category is CheckpointWarning)
        caught = [w for w in caught if w.category is not CheckpointWarning]
    finally:
        for warning in caught:
            warnings.warn(warning.message, stacklevel=1)


@contextmanager
def _client(scheduler: str | None) -> Iterator[Any]:
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask: install jaxha with its cluster extra") from None
    # Dask logs pages of tracebacks when it loses its scheduler, which the sweep reports in one line.
    for name in ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        client = Client(scheduler, timeout=10)
    except OSError:
        raise ValueError(f"no Dask scheduler answers at {scheduler}") from None
    with client:
        yield client
