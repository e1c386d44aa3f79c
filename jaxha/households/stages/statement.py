"""A decision as its user states it: functions that name states, inputs, choices, shocks and each other."""

import dataclasses
import functools
import inspect
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from jaxha.households.stages.space import arguments_of
from jaxha.households.stages.stage import require_axis
from jaxha.primitives.checks import require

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

    def __post_init__(self) -> None:
        for name in self.own_names:
            require(self.own_names.count(name) == 1, f"{name} is defined twice")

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

    @property
    def chosen_assets(self) -> list[str | None]:
        """For each choice, the asset whose new value it is, if any."""
        return [name.removeprefix(NEXT) if name.startswith(NEXT) else None for name in self.choices]

    @property
    def values_consumption(self) -> bool:
        return "c" in self.own_names and "c" in arguments_of(self.reward)

    def regrids(self, assets: Iterable[str]) -> tuple[str, ...]:
        """Those that land on the period's own grid. With no choice they stay on the nodes that are held."""
        return tuple(asset for asset in assets if asset in self.moved) if self.choices else ()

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
