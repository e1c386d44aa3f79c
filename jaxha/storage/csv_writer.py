"""Tables as CSV."""

from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from jaxha.output.atomic import atomic_write


def write_csv(result: Any, path: Path) -> None:
    table = main_table(result)
    with atomic_write(path) as temporary:
        table.to_csv(temporary, index=False)


def main_table(result: Any) -> pd.DataFrame:
    """A result's table, with its index as columns, such that no label can act as a spreadsheet formula."""
    frame = result.to_dataframe() if isinstance(result, xr.Dataset) else result.to_pandas()
    frame = frame.reset_index().rename(columns=_inert)
    for name in frame.columns:
        if not pd.api.types.is_numeric_dtype(frame[name]):
            frame[name] = frame[name].map(_inert)
    return frame


def _inert(label: Any) -> Any:
    is_formula = isinstance(label, str) and (
        label.lstrip().startswith(tuple("=+-@")) or label[:1] in ("\t", "\r")
    )
    return f"'{label}" if is_formula else label
