"""The points of a sweep: a grid of parameter values, or a list of them."""

import itertools
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxha.equilibrium.model import Model, check_names
from jaxha.equilibrium.parameters import Parameter, Setting, declarations
from jaxha.primitives.checks import require_kind
from jaxha.readers.csv_reader import read_columns

MAX_POINTS = 10_000_000


@dataclass(frozen=True)
class Points:
    """`values[name][k]` is the k-th value along that name's dimension, which a list of points shares."""

    values: dict[str, np.ndarray]
    settings: tuple[str, ...]
    is_grid: bool

    @property
    def sizes(self) -> dict[str, int]:
        sizes = {name: len(values) for name, values in self.values.items()}
        return sizes if self.is_grid else {"point": max(sizes.values())}

    @property
    def count(self) -> int:
        return math.prod(self.sizes.values())

    def at(self, indices: np.ndarray) -> dict[str, np.ndarray]:
        """Each parameter's values at these positions of the flattened sweep."""
        along = np.unravel_index(indices, tuple(self.sizes.values()))
        return {
            name: values[along[k if self.is_grid else 0]]
            for k, (name, values) in enumerate(self.values.items())
        }

    def by_setting(self, indices: np.ndarray) -> Iterator[tuple[dict[str, Any], np.ndarray]]:
        """The positions in groups that share their static settings, and so one compiled program."""
        if not self.settings:
            yield {}, indices
            return
        columns = self.at(indices)
        groups: dict[tuple[Any, ...], list[int]] = {}
        for index, *key in zip(indices, *(columns[name].tolist() for name in self.settings), strict=True):
            groups.setdefault(tuple(key), []).append(index)
        for setting, members in groups.items():
            yield dict(zip(self.settings, setting, strict=True)), np.array(members)

    def coordinates(self) -> dict[str, Any]:
        """xarray coordinates. A list-valued parameter is numbered, with its entries listed beside."""
        coordinates: dict[str, Any] = {}
        for name, values in self.values.items():
            dimension = name if self.is_grid else "point"
            if values.ndim == 1:
                coordinates[name] = (dimension, values)
            else:
                for k, entry in enumerate(values.reshape(len(values), -1).T):
                    coordinates[f"{name}_{k}"] = (dimension, entry)
        return {name: np.arange(size) for name, size in self.sizes.items()} | coordinates


def collect(model: Model, axes: Mapping[str, Any], points: Any) -> Points:
    if bool(axes) == (points is not None):
        raise ValueError("give either values for each parameter, as in tau=[0.11, 0.12], or points=")
    columns = axes or _as_columns(model, points)
    check_names(model, columns)
    # Before the values, which take a while to check.
    lengths = [len(column) for column in columns.values() if _is_list(column)]
    check_count(lengths if axes else [max(lengths, default=0)])
    declared = declarations(model)
    values = {name: _checked(name, column, declared) for name, column in columns.items()}
    if not axes and len({len(column) for column in values.values()}) != 1:
        raise ValueError("points must give each parameter the same number of values")
    settings = tuple(name for name in values if isinstance(declared[name], Setting))
    return Points(values, settings, is_grid=bool(axes))


def check_count(lengths: Iterable[int]) -> None:
    """Raise if axes of these lengths span too many points."""
    if (count := math.prod(lengths)) > MAX_POINTS:
        raise ValueError(f"{count:,} points is past the limit of {MAX_POINTS:,} for one sweep")


def _as_columns(model: Model, points: Any) -> Mapping[str, Any]:
    if isinstance(points, str | os.PathLike):
        return read_columns(points, "parameter", declarations(model), labels=["point"])
    if hasattr(points, "keys"):
        return {name: points[name] for name in points}
    require_kind("points", points, Iterable, "a list of dicts, a dict of lists, a DataFrame or a path")
    if isinstance(points, Sized):
        check_count([len(points)])
    rows = list(itertools.islice(points, MAX_POINTS + 1))
    if len(rows) > MAX_POINTS:
        raise ValueError(f"points goes on past the limit of {MAX_POINTS:,} for one sweep")
    if not rows or not all(isinstance(row, Mapping) and row and row.keys() == rows[0].keys() for row in rows):
        raise ValueError("points must be a list of dicts that all set the same parameters")
    return {name: [row[name] for row in rows] for name in rows[0]}


def _is_list(column: Any) -> bool:
    return hasattr(column, "__len__") and not isinstance(column, str) and getattr(column, "ndim", 1) > 0


def _checked(name: str, column: Any, declared: Mapping[str, Any]) -> np.ndarray:
    if name not in declared:
        raise ValueError(f"{name} cannot be swept: declare it with ha.parameter or ha.setting")
    if not _is_list(column):
        raise ValueError(f"{name} needs a list of values; to fix it at one, use model.replace({name}=...)")
    is_numbers = isinstance(column, np.ndarray) and column.ndim == 1 and column.dtype.kind in "iuf"
    if (
        is_numbers
        and column.size
        and isinstance(declared[name], Parameter)
        and not declared[name].sums_to_one
    ):
        # All at once: one by one, millions of values take minutes.
        declared[name].check(name, column)
        return np.array(column, float)
    entries = column.tolist() if hasattr(column, "tolist") else column
    values = [declared[name].convert(name, value) for value in entries]
    if not values or any(value is None for value in values) or len({np.shape(value) for value in values}) > 1:
        raise ValueError(f"{name} needs at least one value, and all of one shape")
    return np.array(values)
