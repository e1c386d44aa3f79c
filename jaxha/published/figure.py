"""One comparison, and how far apart its two sides may be."""

from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Any, NamedTuple

# In units of the last digit: a half, and a little for a figure that lies at the edge of its rounding.
_ROUNDING = Decimal("0.55")


class Known(NamedTuple):
    """A gap that rounding does not explain: the most that it may be, and what is known of its cause."""

    tolerance: float
    reason: str


class Figure(NamedTuple):
    name: str
    ours: float
    published: float
    tolerance: float
    reason: str = ""

    @property
    def gap(self) -> float:
        return self.ours - self.published

    @property
    def ok(self) -> bool:
        return abs(self.gap) <= self.tolerance


Figures = Iterator[Figure]


def figure(name: str, ours: Any, printed: str, known: Known | None = None) -> Figure:
    """Unless the gap is `known`, ours must round to the digits that were `printed`."""
    last_digit = Decimal(1).scaleb(int(Decimal(printed).as_tuple().exponent))
    return Figure(name, float(ours), float(printed), *(known or Known(float(_ROUNDING * last_digit), "")))


def compared(
    names: Iterable[str], ours: Iterable[Any], printed: str, case: str = "", known: Mapping[str, Known] = {}
) -> Figures:
    """`printed` has the published figures, with spaces between them."""
    for name, x, digits in zip(names, ours, printed.split(), strict=True):
        yield figure(f"{case}: {name}" if case else name, x, digits, known.get(name))
