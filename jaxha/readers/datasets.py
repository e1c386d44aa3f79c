"""The typed columns of a Stata data set or a Parquet file, which pandas reads."""

import io
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxha.readers.cells import ValueLabel, as_cell
from jaxha.readers.text import MAX_BYTES, reading

# As many as a text file within the limit on size can hold. Parquet packs far more.
_MAX_CELLS = MAX_BYTES // 2
# Stata counts time from the start of 1960. The keys are the letters after %t in a variable's format.
_STATA_PERIODS_PER_YEAR = {"h": 2, "q": 4, "m": 12, "w": 52}
_STATA_TICKS = {"d": np.timedelta64(1, "D"), "c": np.timedelta64(1, "ms"), "C": np.timedelta64(1, "ms")}


def stata_columns(path: str, data: bytes) -> list[tuple[str, Iterable[Any]]]:
    """Each variable under its name, with time written as dates and labelled values as their labels."""
    import pandas as pd

    with reading(f"{path} is a Stata data set that is damaged or too new", cause=True):
        if data.startswith(b"<") and b"</stata_dta>" not in data:
            raise ValueError("its end is missing")
        # As dates, Stata's 52 weeks a year would be unevenly spaced; as categories, labels would hide codes.
        options = {"convert_dates": False, "convert_categoricals": False}
        with pd.read_stata(io.BytesIO(data), iterator=True, **options) as reader:
            frame, label_sets = reader.read(), reader.value_labels()
    # pandas has no public name for each variable's format or for the name of its value labels.
    variables = zip(frame.items(), reader._fmtlist, reader._lbllist, strict=True)
    return [
        _variable(name, _entries(column), display, label_sets.get(labels, {}))
        for (name, column), display, labels in variables
    ]


def _variable(name: str, entries: Any, display: str, labels: Mapping[int, str]) -> tuple[str, Iterable[Any]]:
    time = re.match(r"%-?(?:t(\w)|d)", display)
    if time is None:
        return name, [_labelled(entry, labels) for entry in entries]
    unit = time[1] or "d"
    if unit in _STATA_PERIODS_PER_YEAR or unit in _STATA_TICKS:
        return name, [_stata_date(count, unit) for count in entries]
    # Years, business days and plain periods stay numbers, so their heading has to say that they are time.
    return name if name.lower() in ("year", "t", "period", "time", "date") else f"{name}_time", entries


def _labelled(code: Any, labels: Mapping[int, str]) -> Any:
    if not labels.get(code):
        return code
    label = ValueLabel(labels[code].strip())
    label.code = as_cell(code)
    return code if label == label.code else label


def _stata_date(count: float, unit: str) -> Any:
    if not abs(count) < 1e15:
        # Missing, or no date at all.
        return count
    if unit in _STATA_TICKS:
        return np.datetime64("1960-01-01") + math.floor(count) * _STATA_TICKS[unit]
    years, part = divmod(math.floor(count), _STATA_PERIODS_PER_YEAR[unit])
    return f"{1960 + years}{unit.upper()}{part + 1}"


def parquet_columns(path: str, data: bytes) -> tuple[list[tuple[str, Iterable[Any]]], Any]:
    """Each column under its name, and the index that pandas stored."""
    import pandas as pd

    try:
        from pyarrow import parquet
    except ImportError as error:
        raise ValueError(
            f'{path} is a Parquet file, which needs pyarrow: pip install "jaxha[parquet]" ({error})'
        ) from None
    trouble = f"{path} is a Parquet file that is damaged or cannot be read"
    with reading(trouble, cause=True):
        size = parquet.read_metadata(io.BytesIO(data))
    if size.num_rows * max(size.num_columns, 1) > _MAX_CELLS:
        raise ValueError(f"{path} holds more than the limit of {_MAX_CELLS:,} values")
    with reading(trouble, cause=True):
        frame = pd.read_parquet(io.BytesIO(data), engine="pyarrow", page_checksum_verification=True)
    return [(name, _entries(column)) for name, column in frame.items()], frame.index


def _entries(column: Any) -> Any:
    """NumPy writes a float of single precision as it was typed, 0.1, where pandas gives 0.10000000149."""
    return column.to_numpy() if column.dtype.kind == "f" else column
