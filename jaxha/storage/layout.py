"""Nested values in a NetCDF group.

The attribute "layout" mirrors them in JSON: an object for a mapping, the name of its variable for an array,
and a list of one entry for words. So keys may hold any characters, and keep their order.
"""

import json
import re
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


def laid_out(dataset: xr.Dataset, name: str, value: Any, dimensions: Sequence[Any] | None) -> Any:
    """Add `value` to the dataset, and return its layout. With no `dimensions`, each array gets its own."""
    if isinstance(value, pd.DataFrame):
        data = dict(value) if dimensions and len(dimensions) == 1 else value.to_numpy()
        index = None if isinstance(value.index, pd.RangeIndex) else list(value.index)
        return {"data": laid_out(dataset, name, data, dimensions), "index": [index], "columns": [list(value)]}
    value = value._asdict() if hasattr(value, "_asdict") else value
    if isinstance(value, Mapping):
        prefix = f"{name}_" if name else ""
        return {key: laid_out(dataset, prefix + key, x, dimensions) for key, x in value.items()}
    if isinstance(value, str | tuple | None):
        return [value]
    name = re.sub(r"[^\w]", "_", name.replace("/", "_per_"))
    while name in dataset.variables or name in dataset.dims or name in (dimensions or ()):
        name += "_"
    own = [f"{name}_axis{k}" for k in range(np.ndim(value))]
    dataset[name] = (own if dimensions is None else (*dimensions, *own[len(dimensions) :]), np.asarray(value))
    return name


def contents(dataset: xr.Dataset) -> Any:
    def read(layout: Any) -> Any:
        if isinstance(layout, dict):
            return OrderedDict((key, read(entry)) for key, entry in layout.items())
        return dataset[layout].values if isinstance(layout, str) else layout[0]

    return read(json.loads(dataset.attrs["layout"]))


def with_safe_names(table: xr.Dataset) -> xr.Dataset:
    """A sweep, or draws, whose variables may have any names."""
    dataset = xr.Dataset(coords=table.coords, attrs=table.attrs)
    names = {key: laid_out(dataset, str(key), x, x.dims) for key, x in table.data_vars.items()}
    return dataset.assign_attrs(layout=json.dumps({"result": names}))


def with_own_names(dataset: xr.Dataset) -> xr.Dataset:
    (names,) = json.loads(dataset.attrs.pop("layout")).values()
    table = dataset.rename({name: key for key, name in names.items()})
    return table.assign({key: x.astype(object) for key, x in table.items() if x.dtype.kind == "U"})
