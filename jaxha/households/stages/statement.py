"""A decision as its user states it: functions that name states, inputs, choices, shocks and each other."""

import dataclasses
import functools
import inspect
import math
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxha.households.stages.space import Space, arguments_of
from jaxha.households.stages.stage import require_axis
from jaxha.numerics.products import weighted
from jaxha.primitives.chains import MarkovChain
from jaxha.primitives.checks import as_floats, as_real, is_traced, require

NEXT = "next_"


@dataclasses.dataclass(frozen=True, eq=False)
class Statement:
    """The arguments of `Decide`. Each of the `choices` has two bounds, of which None is an end of a grid."""

    choices: Mapping[str, tuple[Any, Any]]
    reward: Any
    beta: Any
    quantities: Mapping[str, Any]
    constraints: Sequence[Any]
    laws: Mapping[str, Any]
    shocks: Mapping[str, Any]
    growth: Any
    risk_aversion: Any
    expects: Mapping[str, str]
    outputs: Mapping[str, Any]
    # The argument to which a windfall is added, and the quantities that need not be read.
    windfall: str = "windfall"
    optional: Sequence[str] = ()

    @functools.cached_property
    def defined(self) -> dict[str, Any]:
        """The functions that others may name."""
        return {**self.quantities, **{NEXT + axis: law for axis, law in self.laws.items()}}

    @functools.cached_property
    def own_names(self) -> list[str]:
        return [
            *self.choices,
            *self.quantities,
            *(NEXT + axis for axis in self.laws),
            *self.shocks,
            *self.expects,
        ]

    @property
    def moved(self) -> list[str]:
        """The axes that have a law, or are chosen outright."""
        return [name.removeprefix(NEXT) for name in (*self.choices, *self.defined) if name.startswith(NEXT)]

    def deciding(self) -> Iterator[Any]:
        """The functions that bear on choices, beside those that they name."""
        yield from (end for ends in self.choices.values() for end in ends)
        yield from (
            self.reward,
            self.beta,
            *self.constraints,
            *self.shocks.values(),
            self.growth,
            self.risk_aversion,
        )
        yield from (value for name, value in self.defined.items() if name.startswith(NEXT))

    @property
    def unchosen(self) -> list[str]:
        """The outputs that read no choice."""
        return [name for name, x in self.outputs.items() if self.choices.keys().isdisjoint(self.reached([x]))]

    def everything(self) -> list[Any]:
        return [*self.deciding(), *self.outputs.values()]

    def functions(self, values: Iterable[Any]) -> list[Any]:
        """Those among the values that are functions of states."""
        return [x for x in values if callable(x) and all(x is not shock for shock in self.shocks.values())]

    def reached(self, values: Iterable[Any]) -> list[str]:
        """All that these functions name, by way of others too."""
        found: dict[str, None] = {}

        def visit(value: Any, path: tuple[str, ...]) -> None:
            for name in arguments_of(value):
                require(
                    name not in path, f"{name} is defined in terms of itself, by way of {', '.join(path)}"
                )
                found[name] = None
                visit(self.defined.get(name), (*path, name))
                for axis in self.moved if name in self.expects else ():
                    require(
                        NEXT + axis not in path, f"{name} is read at {NEXT + axis}, whose law cannot read it"
                    )
                    found[NEXT + axis] = None
                    visit(self.defined.get(NEXT + axis), (*path, name, NEXT + axis))

        for value in values:
            visit(value, ())
        return list(found)

    def asks_for(self, values: Iterable[Any]) -> list[str]:
        return [name for name in self.reached(values) if name not in self.own_names]

    @property
    def takes_windfall(self) -> bool:
        return any(map(self.is_paid, (*self.deciding(), *self.defined.values())))

    def check(self, levels: Mapping[str, Any], grids: Mapping[str, Any]) -> None:
        axes, names = [*levels, *grids], self.own_names
        for name in names:
            require(name not in axes, f"{name} is a state; what it becomes is called {NEXT}{name}")
            require(names.count(name) == 1, f"{name} is defined twice")
        for axis in self.moved:
            require_axis("state or asset", axis, axes)
        for k, (name, ends) in enumerate(self.choices.items()):
            axis = name.removeprefix(NEXT)
            require(
                axis not in levels or axis == name,
                f"{axis} is discrete; pick it with Choose, or give it a law",
            )
            require(name.startswith(NEXT) or all(end is not None for end in ends), f"{name} needs two bounds")
            barred = {*list(self.choices)[k:], *self.shocks, *self.expects} & set(self.reached(ends))
            require(
                not barred, f"the bounds of {name} cannot read {', '.join(sorted(barred))}; use constraints"
            )
        for name, shock in self.shocks.items():
            require(
                set(self.reached([shock])).isdisjoint([*names, *axes]),
                f"the shock {name} may read only inputs",
            )
        read = self.reached(self.everything())
        for name in names:
            require(name in (*read, *self.optional) or name.startswith(NEXT), f"nothing reads {name}")

    def is_paid(self, value: Any) -> bool:
        return callable(value) and self.windfall in inspect.signature(value).parameters


def drawn_together(shocks: Mapping[str, Any], space: Space) -> tuple[dict[str, Array], Array]:
    """Each shock's value in every outcome of them all, on an axis before the states, and the chances."""
    pairs = {name: _levels_and_chances(name, space.evaluate(shock)) for name, shock in shocks.items()}
    sizes, lone = [len(levels) for levels, _ in pairs.values()], (1,) * len(space.shape)

    def spread(k: int, x: Array) -> Array:
        return jnp.tile(jnp.repeat(x, math.prod(sizes[k + 1 :])), math.prod(sizes[:k])).reshape(-1, *lone)

    chances = math.prod(
        (spread(k, pair[1]) for k, pair in enumerate(pairs.values())), start=jnp.ones((1, *lone))
    )
    return {name: spread(k, pair[0]) for k, (name, pair) in enumerate(pairs.items())}, chances


def _levels_and_chances(name: str, shock: Any) -> tuple[Array, Array]:
    if isinstance(shock, MarkovChain):
        is_fresh = jnp.all(jnp.abs(shock.transition - shock.stationary) < 1e-6)
        valid = require(is_fresh, f"the shock {name} is persistent; make it a state, and Draw it")
        return shock.levels, jnp.where(valid, shock.stationary, jnp.nan)
    require(
        isinstance(shock, tuple | list) and len(shock) == 2,
        f"the shock {name} must be a chain, such as ha.income.gauss_hermite(...), or (levels, chances)",
    )
    levels, chances = (jnp.atleast_1d(as_real(f"the shock {name}", x, 1)) for x in shock)
    require(
        levels.shape == chances.shape,
        f"the shock {name} has {levels.size} levels, but {chances.size} chances",
    )
    if not is_traced(chances):
        require(chances.min() >= 0 and abs(chances.sum() - 1) < 1e-6, f"the chances of {name} must sum to 1")
    return levels, chances


class Motion(NamedTuple):
    """By outcome of the shocks: its chance, each new value or list of chances, and any growth."""

    chances: Array
    laws: Mapping[str, Any]
    growth: Array | None


class Scene:
    """All that a statement names, at some choices. What reads a shock has an axis before the states."""

    def __init__(
        self,
        statement: Statement,
        space: Space,
        given: Mapping[str, Any],
        beliefs: Mapping[str, Callable[["Scene"], Array]] | None = None,
    ) -> None:
        self.statement, self.space, self._beliefs = statement, space, beliefs or {}
        shocks, self.chances = drawn_together(statement.shocks, space)
        self._known = {**shocks, **given}

    def __getitem__(self, name: str) -> Any:
        if name not in self._known:
            is_belief = name in self._beliefs
            self._known[name] = (
                self._beliefs[name](self) if is_belief else self.evaluate(self.statement.defined[name])
            )
        return self._known[name]

    def evaluate(self, value: Any, **changed: Any) -> Any:
        own = {name: self[name] for name in arguments_of(value) if name in self.statement.own_names}
        if self.statement.is_paid(value):
            name = self.statement.windfall
            usual = (
                self.space[name]
                if name in arguments_of(value)
                else inspect.signature(value).parameters[name].default
            )
            value = functools.partial(value, **{name: usual + self.space.windfall})
        return self.space.evaluate(value, **{**own, **changed})

    def by_outcome(self, what: str, x: Any) -> Array:
        """x with an axis for the shocks, and those of the states, any of which may have length one."""
        x, shape = as_floats(what, x), (len(self.chances), *self.space.shape)
        if x.ndim < len(shape):
            x = self.space.fitting(what, x)
        elif x.ndim > len(shape) or any(n not in (1, m) for n, m in zip(x.shape, shape, strict=True)):
            raise ValueError(
                f"{what} has shape {x.shape}, not (shocks, {', '.join(self.space.axes)}) = {shape}"
            )
        return x.reshape((1,) * (len(shape) - x.ndim) + x.shape)

    def mean(self, what: str, value: Any, **changed: Any) -> Array:
        """Of a number or a function, over the shocks."""
        x = self.by_outcome(what, self.evaluate(value, **changed))
        return x[0] if len(x) == 1 else weighted(self.chances, x)

    def motion(self, *, growing: bool = True) -> Motion:
        laws: dict[str, Any] = OrderedDict()
        for axis in self.statement.moved:
            given, count = self[NEXT + axis], len(self.space.levels.get(axis, ()))
            if not isinstance(given, list | tuple):
                laws[axis] = self.by_outcome(f"the law of {axis}", given)
                continue
            require(count > 0, f"the law of {axis} must give an amount; draw what is random in shocks")
            require(len(given) == count, f"{axis} has {count} levels, but its law gives {len(given)} chances")
            laws[axis] = [self.by_outcome(f"a chance of {axis}", x) for x in given]
        growth = self.statement.growth if growing else None
        return Motion(
            self.chances, laws, None if growth is None else self.by_outcome("growth", self.evaluate(growth))
        )
