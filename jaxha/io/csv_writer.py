"""Tables as CSV."""

from pathlib import Path
from typing import Any

import pandas as pd

from jaxha.io.atomic import atomic_write


def write_csv(frame: pd.DataFrame | pd.Series, path: Path) -> None:
    """Write `frame`, with its index as columns, such that no label can act as a spreadsheet formula."""
    frame = frame.reset_index().rename(columns=_inert)
    for name in frame.columns:
        if not pd.api.types.is_numeric_dtype(frame[name]):
            frame[name] = frame[name].map(_inert)
    with atomic_write(path) as temporary:
        frame.to_csv(temporary, index=False)


def _inert(label: Any) -> Any:
    is_formula = isinstance(label, str) and (
        label.lstrip().startswith(tuple("=+-@")) or label[:1] in ("\t", "\r")
    )
    return f"'{label}" if is_formula else label
