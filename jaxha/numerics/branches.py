"""The comparisons in a function, read from its trace: where it may jump or bend, and on which side it is."""

import enum
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxha.numerics.internals import apply_equation, core
from jaxha.numerics.precision import epsilon

# What a comparison reads beside the named arguments and plain numbers.
GIVEN = "(given)"
_HIDDEN = "jaxha_unwatched"
# Sides that differ by less than this part of their sum are all but equal. A gap as small as the second is
# taken to be meant, as that in x < limit + 1e-9 is.
_ALL_BUT_EQUAL, _MEANT = 5e-4, 1e-6
# Operations that mix entries, and yet keep their number.
_MIXING = "cum", "sort", "argsort", "rev", "flip", "roll", "gradient"


class Kind(enum.Enum):
    EQUALITY = enum.auto()
    ORDER = enum.auto()
    KINK = enum.auto()


_TESTS: dict[str, tuple[Kind, Callable[..., Array]]] = {
    "eq": (Kind.EQUALITY, jnp.equal),
    "ne": (Kind.EQUALITY, jnp.not_equal),
    "gt": (Kind.ORDER, jnp.greater),
    "ge": (Kind.ORDER, jnp.greater_equal),
    "lt": (Kind.ORDER, jnp.less),
    "le": (Kind.ORDER, jnp.less_equal),
    "max": (Kind.KINK, jnp.greater_equal),
    "min": (Kind.KINK, jnp.less_equal),
    "abs": (Kind.KINK, jnp.greater_equal),
}


class Branch(NamedTuple):
    """One comparison: its left side less its right, its outcome, and the `size` of both sides together."""

    kind: Kind
    gap: Array
    holds: Array
    size: Array
    # The arguments that it was computed from.
    reads: frozenset[str]

    def turns_at(self, other: "Branch") -> Array:
        """The part of the way to the same comparison elsewhere at which its outcome changes, or one."""
        change = self.gap - other.gap
        turns = (self.holds != other.holds) & jnp.isfinite(change) & (change != 0)
        return jnp.where(turns, jnp.where(turns, self.gap, 0) / jnp.where(turns, change, 1), 1)

    @property
    def off_a_tie(self) -> Array:
        """Its gap over the largest that is all but a tie, up to one. A tie that is meant gives one."""
        gap, most = jnp.abs(self.gap), _ALL_BUT_EQUAL * self.size
        is_near = (gap < most) & (gap > _MEANT * self.size)
        return jnp.where(is_near, jnp.where(is_near, gap, 0) / jnp.where(is_near, most, 1), 1)


def is_readable() -> bool:
    """Whether this version of JAX shows its traces."""
    return core is not None


def tie() -> float:
    """The relative gap that is only rounding."""
    return epsilon() ** 0.85


def unwatched(function: Callable[..., Any], *arguments: Any) -> Any:
    """function(*arguments), whose comparisons are only the means to a smooth result."""

    def jaxha_unwatched(*arguments: Any) -> Any:
        return function(*arguments)

    return jax.jit(jaxha_unwatched)(*arguments)


class Traced:
    """A function of named arrays, which is traced once. It can then be run at others of the same shapes.

    After a run, `reads` has in place of each result the arguments that it was computed from.
    """

    reads: Any

    def __init__(
        self, function: Callable[[Mapping[str, Array]], Any], arguments: Mapping[str, Array]
    ) -> None:
        if not is_readable():
            raise ValueError("this version of JAX does not show the comparisons in a function; use another")
        self._names = tuple(arguments)
        self._closed, shapes = jax.make_jaxpr(
            lambda *arrays: function(dict(zip(self._names, arrays, strict=True))), return_shape=True
        )(*arguments.values())
        self._structure: Any = jax.tree.structure(shapes)

    def __call__(
        self,
        arguments: Mapping[str, Array],
        *,
        rounded: Sequence[str] = (),
        forced: Sequence[Array | None] = (),
    ) -> tuple[Any, list[Branch]]:
        """The result, and each comparison that bears on it and reads an argument.

        Where one reads a `rounded` argument, sides that differ only by rounding count as equal. `forced` has
        outcomes to take in place of the true ones, in the order of that list.
        """
        run = _Run(forced, {name: tie() * jnp.abs(arguments[name]) for name in rounded})
        values = run.through(self._closed, [(arguments[name], frozenset([name])) for name in self._names])
        self.reads = self._structure.unflatten([reads for _, reads in values])
        return self._structure.unflatten([value for value, _ in values]), run.branches


_Known = tuple[Any, frozenset[str]]


class _Run:
    def __init__(self, forced: Sequence[Array | None], rounding: Mapping[str, Array]) -> None:
        self.forced, self.rounding = forced, rounding
        self.branches: list[Branch] = []

    def through(self, closed: Any, inputs: Sequence[_Known]) -> list[_Known]:
        jaxpr = closed.jaxpr
        known = {var: (x, frozenset([GIVEN])) for var, x in zip(jaxpr.constvars, closed.consts, strict=True)}
        known.update(zip(jaxpr.invars, inputs, strict=True))

        def read(atom: Any) -> _Known:
            return (atom.val, frozenset()) if isinstance(atom, core.Literal) else known[atom]

        for equation in _live(jaxpr):
            operands = list(map(read, equation.invars))
            reads = frozenset[str]().union(*(names for _, names in operands))
            if equation.primitive.name == "jit" and equation.params["name"] != _HIDDEN and reads - {GIVEN}:
                results = self.through(equation.params["jaxpr"], operands)
            else:
                values = [value for value, _ in operands]
                outcome = self._compared(equation, values, reads) if reads - {GIVEN} else None
                found = apply_equation(jaxpr, equation)(*values) if outcome is None else [outcome]
                results = [(value, reads) for value in found]
            known.update(zip(equation.outvars, results, strict=True))
        return list(map(read, jaxpr.outvars))

    def _compared(self, equation: Any, values: Sequence[Any], reads: frozenset[str]) -> Array | None:
        """The result of a comparison of real numbers, or None for any other equation."""
        name, sides = equation.primitive.name, equation.invars
        is_real = name in _TESTS and jnp.issubdtype(sides[0].aval.dtype, jnp.floating)
        # A number is compared with itself only to find NaN.
        if not is_real or (name != "abs" and sides[0] is sides[1]):
            return None
        (kind, test), (left, right) = _TESTS[name], (*values, 0.0)[:2]
        gap, size = jnp.subtract(left, right), jnp.abs(left) + jnp.abs(right)
        slack = [x for key, x in self.rounding.items() if key in reads and x.shape == gap.shape[-x.ndim :]]
        is_tied = bool(slack) and jnp.abs(gap) < sum(slack, tie() * size)
        forced = self.forced[len(self.branches)] if self.forced else None
        holds = jnp.where(is_tied, test(0, 0), test(left, right)) if forced is None else forced
        self.branches.append(Branch(kind, gap, holds, size, reads))
        if kind != Kind.KINK:
            return holds
        # NaN stays NaN, as in a maximum.
        bent = jnp.where(holds, left, -left if name == "abs" else right)
        return jnp.where(jnp.isnan(left) | jnp.isnan(right), jnp.nan, bent).astype(
            equation.outvars[0].aval.dtype
        )


def mixing_operation(
    function: Callable[[Mapping[str, Array]], Any], arguments: Mapping[str, Array]
) -> str | None:
    """The name of one that mixes the entries of these arguments, which all have one length, or None."""
    jaxpr, (length,) = jax.make_jaxpr(function)(arguments).jaxpr, {len(x) for x in arguments.values()}
    reached = set(map(id, jaxpr.invars))
    for equation in _live(jaxpr):
        if reached.intersection(map(id, equation.invars)):
            name = (equation.params.get("name") or equation.primitive.name).strip("_")
            if name.startswith(_MIXING) or all(length not in x.aval.shape for x in equation.outvars):
                return name
            reached.update(map(id, equation.outvars))
    return None


def _live(jaxpr: Any) -> list[Any]:
    needed, equations = set(map(id, jaxpr.outvars)), []
    for equation in reversed(jaxpr.eqns):
        if needed.intersection(map(id, equation.outvars)):
            needed.update(map(id, equation.invars))
            equations.append(equation)
    return equations[::-1]
