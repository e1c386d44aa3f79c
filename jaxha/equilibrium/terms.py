"""The name, kind and shape of each of a model's variables and equations."""

import enum
from collections import OrderedDict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

import jax
import numpy as np


class Kind(enum.StrEnum):
    """Unknowns and markets are solved at rest and along paths; their other two kinds only in one of those."""

    UNKNOWN = "unknowns"
    CALIBRATED = "calibrated"
    PATH_UNKNOWN = "path_unknowns"
    AGGREGATE = "aggregates"
    DEFINED = "defined"
    MARKET = "markets"
    TARGET = "targets"
    PATH_EQUATION = "path_equations"
    IDENTITY = "identities"


# The unknowns of a steady state and of a path, and the equations that each solves.
AT_REST, CLEARED = (Kind.UNKNOWN, Kind.CALIBRATED), (Kind.MARKET, Kind.TARGET)
ALONG_PATHS, SOLVED = (Kind.UNKNOWN, Kind.PATH_UNKNOWN), (Kind.MARKET, Kind.PATH_EQUATION)


class Term(NamedTuple):
    """Its `shape` is that of one period's value."""

    name: str
    kind: Kind
    shape: tuple[int, ...] = ()


@jax.tree_util.register_static
class Terms(tuple[Term, ...]):
    """In the order in which the model states them. A variable and an equation may share a name."""

    def __new__(cls, terms: Iterable[Any] = ()) -> Self:
        return super().__new__(cls, (Term(name, Kind(kind), tuple(shape)) for name, kind, shape in terms))

    def named(self, *kinds: Kind) -> list[str]:
        return [term.name for term in self if term.kind in kinds]

    def entries(self, *kinds: Kind) -> list[str]:
        """A name for each number in the terms of these kinds."""
        return [label for term in self if term.kind in kinds for label in labels(term.name, term.shape)]

    @property
    def arrays(self) -> list[str]:
        return [term.name for term in self if term.shape]

    def among(self, values: Mapping[str, Any], *kinds: Kind) -> Mapping[str, Any]:
        """The `values` of the terms of these kinds."""
        return OrderedDict((name, values[name]) for name in self.named(*kinds))


def labels(name: str, shape: tuple[int, ...]) -> list[str]:
    """Of the entries of an array, as in "Y[2]"."""
    return [name + str(list(index)) * bool(shape) for index in np.ndindex(shape)]


def in_words(value: Any) -> str:
    """A concrete number, or the range of an array."""
    return f"{np.min(value):.6g}" + f" to {np.max(value):.6g}" * bool(np.ndim(value))


def by_entry(values: Mapping[str, Any], leading: int = 0) -> Mapping[str, Any]:
    """With each array as its entries. So many `leading` axes, such as that of time, stay."""
    found = OrderedDict()
    for name, x in values.items():
        shape = np.shape(x)[leading:]
        for label, index in zip(labels(name, shape), np.ndindex(shape), strict=True):
            found[label] = x[(..., *index)] if shape else x
    return found
