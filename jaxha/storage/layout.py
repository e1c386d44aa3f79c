"""Named arrays in a NetCDF group.

Each array has a role, such as "policy", and a key, such as "c". The attribute "layout" maps both to the
variable's name, so that keys may hold any characters and keep their order.
"""

import json
import re
from collections import OrderedDict, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr


class Group:
    def __init__(self, attributes: Mapping[str, Any], coordinates: Mapping[Any, Any] | None = None) -> None:
        self.dataset = xr.Dataset(coords=coordinates, attrs=attributes)
        self.layout: dict[str, dict[str, str]] = defaultdict(dict)

    def add(
        self, role: str, arrays: Mapping[str, Any], dimensions: Sequence[str] | None = (), prefix: bool = True
    ) -> None:
        """With `dimensions=None`, each array gets dimensions of its own."""
        for key, array in arrays.items():
            name = re.sub(r"[^\w]", "_", (f"{role}_{key}" if prefix else key).replace("/", "_per_"))
            while name in self.dataset.variables or name in self.dataset.dims or name in (dimensions or ()):
                name += "_"
            own = [f"{name}_axis{k}" for k in range(np.ndim(array))]
            self.dataset[name] = (own if dimensions is None else tuple(dimensions), np.asarray(array))
            self.layout[role][key] = name

    def finish(self) -> xr.Dataset:
        return self.dataset.assign_attrs(layout=json.dumps(self.layout))


def arrays_by_role(dataset: xr.Dataset) -> Mapping[str, OrderedDict[str, Any]]:
    layout = json.loads(dataset.attrs["layout"])
    roles = {
        role: OrderedDict((key, dataset[name].values) for key, name in keys.items())
        for role, keys in layout.items()
    }
    return defaultdict(OrderedDict, roles)
