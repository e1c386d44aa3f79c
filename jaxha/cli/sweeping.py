"""`jaxha sweep`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxha.cli.inputs import assignments, parse_value
from jaxha.cli.output import print_json, print_table
from jaxha.equilibrium.model import Model, check_names
from jaxha.experiments.points import MAX_POINTS
from jaxha.experiments.sweep import sweep
from jaxha.primitives.checks import as_count, as_real

_ROWS_SHOWN = 60
_RESULTS_SHOWN = 5


def run(
    model: Model,
    over: list[str],
    points: Path | None,
    results: list[str],
    checkpoint: Path | None,
    scheduler: str | None,
    as_json: bool,
) -> xr.Dataset:
    if bool(over) == bool(points):
        raise ValueError("give either --over NAME=VALUES or --points FILE")
    axes = {name: _values(name, text) for name, text in assignments("--over", over).items()}
    check_names(model, axes)
    with _client(scheduler) as client:
        dataset = sweep(
            model,
            points=points,
            results=results,
            checkpoint=checkpoint,
            executor=client,
            progress=True,
            **axes,
        )
    frame = dataset.to_dataframe()
    solved = int(dataset["ok"].sum())
    if as_json:
        print_json(
            {
                "dims": list(dataset["ok"].dims),
                **{str(name): v.values for name, v in dataset.variables.items()},
            }
        )
    else:
        columns = [*dataset.coords, *list(dataset.data_vars)[: len(results) or _RESULTS_SHOWN], "status"]
        shown = frame.reset_index()[list(dict.fromkeys(columns))].head(_ROWS_SHOWN)
        title = f"Sweep of {type(model).__name__}: {solved} of {len(frame)} points solved"
        print_table(title, list(shown.columns), shown.itertuples(index=False))
        if len(frame) > _ROWS_SHOWN:
            print(f"These are the first {_ROWS_SHOWN} points; --out FILE.csv writes all.")
    return dataset


def _values(name: str, text: str) -> Any:
    if ":" not in text:
        value = parse_value(text)
        if isinstance(value, str):
            return [parse_value(part) for part in text.split(",")]
        return value if isinstance(value, list | tuple) else [value]
    parts = [parse_value(part) for part in text.split(":")]
    if len(parts) != 3:
        raise ValueError(f"a range for {name} looks like FIRST:LAST:COUNT, not {text!r}")
    first, last = (as_real(f"each end of the range of {name}", part) for part in parts[:2])
    return np.linspace(
        first, last, as_count(f"the count of {name} in FIRST:LAST:COUNT", parts[2], 1, MAX_POINTS)
    )


@contextmanager
def _client(scheduler: str | None) -> Iterator[Any]:
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask: install jaxha with its cluster extra") from None
    try:
        client = Client(scheduler, timeout=10)
    except OSError:
        raise ValueError(f"no Dask scheduler answers at {scheduler}") from None
    with client:
        yield client
