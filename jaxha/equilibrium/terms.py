"""The name, kind and shape of each of a model's variables and equations."""

import enum
from collections import OrderedDict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

import jax


class Kind(enum.StrEnum):
    """Those of unknowns and equations are named for the methods of a model that return them."""

    UNKNOWN = "unknowns"
    PATH_UNKNOWN = "path_unknowns"
    AGGREGATE = "aggregates"
    DEFINED = "defined"
    MARKET = "markets"
    PATH_EQUATION = "path_equations"
    IDENTITY = "identities"


# The equations that are solved.
SOLVED = Kind.MARKET, Kind.PATH_EQUATION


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

    def among(self, values: Mapping[str, Any], *kinds: Kind) -> Mapping[str, Any]:
        """The `values` of the terms of these kinds."""
        return OrderedDict((name, values[name]) for name in self.named(*kinds))
