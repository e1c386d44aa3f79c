"""Shock paths and income chains from CSV files."""

import os
from typing import Any

import numpy as np

from jaxha.equilibrium.model import Model
from jaxha.equilibrium.parameters import declarations
from jaxha.io.csv_reader import named_columns, read_table
from jaxha.primitives.chains import check_chain

_PERIOD_LABELS = ("t", "period")


def read_shocks(path: str | os.PathLike[str], model: Model, T: int) -> dict[str, np.ndarray]:
    """One column for each shock and one row for each period from 0, followed by zeros up to T."""
    table = read_table(path)
    known = list(declarations(model))
    columns = named_columns(
        table, "shock", [*known, *(label for label in _PERIOD_LABELS if label not in known)]
    )
    for label in _PERIOD_LABELS:
        periods = None if label in known else columns.pop(label, None)
        if periods is not None and (wrong := np.flatnonzero(periods != np.arange(len(periods)))).size:
            raise table.error(
                table.rows[wrong[0]].line, f"{label} must count 0, 1, 2, ..., and be {wrong[0]} here"
            )
    if len(table.rows) > T:
        raise ValueError(f"{path} has {len(table.rows)} periods, but T is {T}; raise T")
    return {name: np.pad(values, (0, T - len(values))) for name, values in columns.items()}


def read_chain(path: str | os.PathLike[str]) -> dict[str, Any]:
    """`z_levels` and `z_transition`, from one row for each state: its level, then its chances."""
    table = read_table(path)
    width = len(table.rows) + 1
    if len(table.rows[0].cells) != width:
        needed = f"each of the {width - 1} states needs a row of {width} numbers: its level, then its chances"
        raise table.error(table.rows[0].line, needed)
    numbers = table.numbers(list(range(width)), width)
    try:
        check_chain(numbers[:, 0], numbers[:, 1:], "the first column", "the chances")
    except ValueError as error:
        raise ValueError(f"{path}, from line {table.rows[0].line}: {error}") from None
    return {"z_levels": numbers[:, 0], "z_transition": numbers[:, 1:]}
