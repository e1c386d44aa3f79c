"""One comparison."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple


class Figure(NamedTuple):
    name: str
    ours: float
    published: float

    @property
    def gap(self) -> float:
        return self.ours - self.published


Figures = Iterator[Figure]


def compared(
    names: Iterable[str], ours: Iterable[Any], published: Iterable[float], case: str = ""
) -> Figures:
    for name, x, y in zip(names, ours, published, strict=True):
        yield Figure(f"{case}: {name}" if case else name, float(x), y)
