"""The Model interface: parameters, a household, unknowns, and aggregate equations stated once."""

import dataclasses
import functools
import inspect
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxha.equilibrium.parameters import Declaration, Parameter, declarations, declare
from jaxha.equilibrium.unknowns import Unknown
from jaxha.equilibrium.variables import Variables
from jaxha.households.blocks import Blocks
from jaxha.households.interface import Household, Prices, State
from jaxha.households.representative import NoHouseholds
from jaxha.outcomes.failures import Status, require_known
from jaxha.primitives.checks import as_floats, as_names, require_kind

# The modules made from `file.py:Class` on the command line have names that start with this.
USER_FILE_PREFIX = "_jaxha_user_"


class Model(eqx.Module):
    """An economy: an immutable pytree whose leaves are its real parameters.

    A subclass lists its parameters as annotated class attributes, and defines `household`, `unknowns`,
    `prices` and `markets`. Given the unknowns, `prices` sets the households' inputs, the households add
    their aggregates, and `markets` returns one residual for each unknown.
    """

    # The aggregate that the households' assets finance, which starts a transition equal to their wealth.
    wealth_name: ClassVar[str | None] = None

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        inherited = declarations(cls)
        annotations = inspect.get_annotations(cls)
        for name, default in list(vars(cls).items()):
            if name not in annotations and (name in inherited or isinstance(default, Declaration)):
                raise TypeError(f"{cls.__name__}.{name} needs a type, as in `{name}: float = ...`")
            is_field = name in annotations and "ClassVar" not in str(annotations[name])
            if is_field and not isinstance(default, dataclasses.Field):
                setattr(cls, name, declare(name, annotations[name], default, inherited.get(name)))

    def __new__(cls, *positional: Any, **values: Any) -> Self:
        check_names(cls, values)
        return super().__new__(cls)

    def __check_init__(self) -> None:
        self.check()

    def __repr__(self) -> str:
        shown = (f"{name}={_plain(value)!r}" for name, value in parameter_values(self).items())
        return f"{type(self).__name__}({', '.join(shown)})"

    def replace(self, **changes: Any) -> Self:
        """The same model with some parameters changed."""
        return dataclasses.replace(self, **changes)

    def household(self) -> Any:
        """The households of this economy, or a dict of named blocks of them. A model may have none.

        Arguments, as in `household(self, job_finding)`, name variables that the households are built from.
        """
        return NoHouseholds()

    def unknowns(self) -> Mapping[str, Unknown]:
        """The aggregates to solve for. One with a parameter's name replaces that parameter everywhere."""
        return {}

    def prices(self, v: Variables) -> None:
        """Set, as attributes of `v`, those inputs of the households that are not unknowns or parameters."""

    def markets(self, v: Variables) -> Mapping[str, Any]:
        """The residuals that are zero in equilibrium, by name. May set further results on `v`."""
        return {}

    def path_unknowns(self) -> Mapping[str, Any]:
        """Aggregates that are unknown only along a path, with their steady values."""
        return {}

    def path_equations(self, v: Variables) -> Mapping[str, Any]:
        """One residual for each of those. They must be zero in the steady state by themselves."""
        return {}

    def identities(self, v: Variables) -> Mapping[str, Any]:
        """Residuals that should vanish by Walras' law. They are reported, not solved for."""
        return {}

    def business_cycle(self) -> Any:
        """The aggregate risk that `solve_global` solves the economy with, as a `BusinessCycle`."""
        return None

    def check(self) -> Any:
        """Conditions across parameters: raise ValueError for concrete ones, else return whether they hold."""
        return True

    def standard_shock(self, T: int) -> dict[str, Any]:
        """The experiment that the command line runs when it is given none."""
        return {}

    def is_admissible(self, results: dict[str, Any]) -> Any:
        """Whether values that clear the markets also make economic sense."""
        return True

    def explain_failure(self, status: Status) -> str:
        """What a failure means in this economy."""
        return status.reason


def check_names(model: Any, names: Any) -> None:
    require_known("parameter", names, [field.name for field in dataclasses.fields(model)])


def parameter_values(model: Model) -> dict[str, Any]:
    return {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}


def with_values(model: Model, values: Mapping[str, Any]) -> Model:
    """`model` with these parameters changed, unchecked: the values may be trials, or paths."""
    if not values:
        return model
    return eqx.tree_at(
        lambda m: [getattr(m, name) for name in values],
        model,
        list(values.values()),
        is_leaf=lambda leaf: leaf is None,
    )


def with_unknowns(model: Model, unknowns: Mapping[str, Any]) -> Model:
    """`model` with these `unknowns` in place of parameters of the same names, in those parameters' shapes."""
    declared, values = declarations(model), {}
    for name in [name for name in unknowns if name in declared]:
        present = getattr(model, name)
        if not isinstance(declared[name], Parameter):
            raise ValueError(f"the unknown {name!r} has the name of a setting; declare `{name}: float`")
        if getattr(present, "size", 1) != 1:
            raise ValueError(
                f"the unknown {name!r} is one number, but the parameter that it replaces has {present.size}; "
                "solve for their mean or for a shift, under another name"
            )
        values[name] = jnp.full(getattr(present, "shape", ()), unknowns[name], jnp.result_type(float))
    return with_values(model, values)


def names_of(model: Model, method: str = "unknowns") -> list[str]:
    """Those of its unknowns, or of its "path_unknowns"."""
    return list(_names.eval_shape(model, method))


# Never run: `jit` keeps the trace, so that the guesses are neither computed nor traced again.
@functools.partial(jax.jit, static_argnums=1)
def _names(model: Model, method: str) -> dict[str, None]:
    return OrderedDict.fromkeys(getattr(model, method)())


def at_unknowns(model: Model, unknowns: Any) -> Model:
    """`model` with the values of its unknowns, in their order, in place of parameters of the same names."""
    return with_unknowns(model, dict(zip(names_of(model), unknowns, strict=True)))


def as_households_see(model: Model) -> Model:
    """`model` with the steady values of its path unknowns in place of parameters of the same names."""
    return with_unknowns(model, model.path_unknowns())


def household_arguments(model: Model) -> tuple[str, ...]:
    """The variables from which the households are built."""
    parameters = inspect.signature(model.household).parameters.values()
    return tuple(
        p.name
        for p in parameters
        if p.default is p.empty and p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)
    )


def built(model: Model, prices: Prices) -> Household:
    household = model.household(**{name: prices[name] for name in household_arguments(model)})
    if isinstance(household, Mapping):
        return Blocks(household)
    if not isinstance(household, Household):
        raise ValueError(
            f"{type(model).__name__}.household must return households, or a dict of named blocks of them, "
            f"not {type(household).__name__}"
        )
    return household


def households_of(model: Model, prices: Prices) -> Household:
    return built(as_households_see(model), prices)


def inputs_for(model: Model, household: Household) -> tuple[str, ...]:
    return tuple(dict.fromkeys([*household_arguments(model), *household.inputs]))


def household_shapes(model: Model) -> Household:
    """The households with shapes in place of their arrays."""
    return outline(model).household


class Outline(NamedTuple):
    """The names of a model's unknowns, and the shapes of its households and of their state."""

    unknowns: tuple[str, ...]
    state: State
    household: Household


def outline(model: Model) -> Outline:
    """Found without building the households."""
    leaves, structure = jax.tree.flatten(model)
    return _outline(structure, tuple(getattr(leaf, "shape", ()) for leaf in leaves), jnp.result_type(float))


@functools.lru_cache
def _outline(structure: Any, shapes: tuple[Any, ...], dtype: Any) -> Outline:
    def look(model: Model, number: Any) -> Outline:
        names = _checked_unknowns(model)
        # An unknown can add states, by replacing a parameter that is unset.
        economy = at_unknowns(model, [number] * len(names))
        _check_path_unknowns(economy)
        household = households_of(economy, dict.fromkeys(household_arguments(model), number))
        return Outline(names, household.blank_state(), household)

    model = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(shape, dtype) for shape in shapes])
    return eqx.filter_eval_shape(look, model, jax.ShapeDtypeStruct((), dtype))


def _checked_unknowns(model: Model) -> tuple[str, ...]:
    """Their names."""
    owner, unknowns = type(model).__name__, model.unknowns()
    require_kind(f"what {owner}.unknowns returns", unknowns, Mapping, 'a dict, as {"K": ha.Unknown(guess=3)}')
    for name in as_names("the unknowns", unknowns):
        require_kind(f"the unknown {name}", unknowns[name], Unknown, "an ha.Unknown, as ha.Unknown(guess=3)")
    return tuple(unknowns)


def _check_path_unknowns(model: Model) -> None:
    steady = model.path_unknowns()
    require_kind(
        f"what {type(model).__name__}.path_unknowns returns", steady, Mapping, 'a dict, as {"pi": 0}'
    )
    for name in as_names("the path unknowns", steady):
        as_floats(f"the steady value of the path unknown {name}", steady[name])


def state_shape(model: Model) -> tuple[int, ...]:
    """The shape of the households' distribution."""
    return outline(model).state.distribution.shape


def is_valid(model: Model) -> Any:
    """Whether traced parameters are in range. Concrete ones that are not raise ValueError."""
    valid = model.check()
    for name, declaration in declarations(model).items():
        if isinstance(declaration, Parameter) and getattr(model, name) is not None:
            valid = valid & declaration.check(name, getattr(model, name))
    return valid


def _plain(value: Any) -> Any:
    try:
        return value.tolist()
    except (AttributeError, TypeError):
        return value
