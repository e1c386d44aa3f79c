"""The Model interface: parameters, a household, unknowns, and aggregate equations stated once."""

import dataclasses
import functools
import inspect
import math
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from operator import attrgetter
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxha.equilibrium import parts
from jaxha.equilibrium.parameters import (
    Declaration,
    Parameter,
    declarations,
    declare,
    is_unset,
    real_parameters,
)
from jaxha.equilibrium.unknowns import Unknown
from jaxha.equilibrium.variables import Variables
from jaxha.households.batch import Batch, Batched, entry
from jaxha.households.blocks import Blocks, blocks_in
from jaxha.households.interface import Household, Prices, State
from jaxha.households.representative import NoHouseholds
from jaxha.outcomes.failures import Status, require_known
from jaxha.primitives.checks import as_floats, as_names, require_kind
from jaxha.primitives.spellings import old_names, respelled_constructor

# The modules made from `file.py:Class` on the command line have names that start with this.
USER_FILE_PREFIX = "_jaxha_user_"


class _Constructor(type(eqx.Module)):  # type: ignore[misc]
    def __init__(cls, name: str, bases: Any, body: Mapping[str, Any], **options: Any) -> None:
        super().__init__(name, bases, body, **options)
        if old_names(cls) and "__init__" in vars(cls):
            cls.__init__ = respelled_constructor(cls.__init__, old_names(cls))  # type: ignore[misc]


class Model(eqx.Module, metaclass=_Constructor):
    """An economy: an immutable pytree whose leaves are its real parameters.

    A subclass lists its parameters as annotated class attributes. It defines `household`, states its
    equations in any order in methods that are marked `@ha.part`, and gives guesses in `unknowns`.

    In place of parts it may order the equations itself. Given the unknowns, `prices` then sets the
    households' inputs, the households add their aggregates, and `markets` returns a residual for each.
    """

    # The aggregate that the households' assets finance, which starts a transition equal to their wealth.
    wealth_name: ClassVar[str | None] = None

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        inherited, annotations = declarations(cls), inspect.get_annotations(cls)
        for name, default in parts.brought_by(vars(cls)).items():
            if name not in inherited and name not in annotations:
                setattr(cls, name, default)
                cls.__annotations__ = annotations = {**annotations, name: float}
        for old, new in old_names(cls).items():
            if old in annotations:
                setattr(cls, new, vars(cls)[old])
                delattr(cls, old)
                annotations[new] = annotations.pop(old)
                cls.__annotations__ = annotations
        for name, default in list(vars(cls).items()):
            if name not in annotations and (name in inherited or isinstance(default, Declaration)):
                raise TypeError(f"{cls.__name__}.{name} needs a type, as in `{name}: float = ...`")
            is_field = name in annotations and "ClassVar" not in str(annotations[name])
            if is_field and not isinstance(default, dataclasses.Field):
                setattr(cls, name, declare(name, annotations[name], default, inherited.get(name)))
        for old, new in old_names(cls).items():
            setattr(cls, old, property(attrgetter(new)))

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(old_names(self).get(name, name), value)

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
        spelled = old_names(self)
        return dataclasses.replace(self, **{spelled.get(name, name): x for name, x in changes.items()})

    def with_parts(
        self, *, free: Iterable[str] = (), household: Any = None, expectations: Any = None, **changes: Any
    ) -> Self:
        """The same model with some parts replaced, added or removed. It needs no class of your own.

        Args:
            free: Parameters that become unknowns along a path, and keep their values in the steady state.
            household: A function of the model that gives other households.
            expectations: What `household_expectations` is to return, or a function of the model for that.
            **changes: For a part's name, a function as for `ha.part`, or None. For a parameter, its value.

        Returns:
            A model of a subclass. The same functions give the same class, which compiles only once.
        """
        kind, free = type(self), as_names("free", free)
        require_known("parameter", free, real_parameters(self), "in free")
        swapped = {
            name: x
            for name, x in changes.items()
            if callable(x) or (x is None and name not in declarations(kind))
        }
        for name, x in swapped.items():
            if name not in parts.part_names(kind) and (hasattr(self, name) or x is None):
                require_known("part", [name], parts.part_names(kind), "a new part needs a new name")
        if swapped or free or household or expectations:
            kind = parts.variant(kind, tuple(swapped.items()), free, household, parts.hashable(expectations))
        given = {field.name: getattr(self, field.name) for field in dataclasses.fields(self) if field.init}
        return kind(**given | {name: x for name, x in changes.items() if name not in swapped})

    def household(self) -> Any:
        """The households of this economy, or a dict of named blocks of them. A model may have none.

        Arguments, as in `household(self, job_finding)`, name variables that the households are built from.
        """
        return NoHouseholds()

    def household_expectations(self) -> Any:
        """One of `ha.expectations`, or a dict of them for some blocks. By default households foresee."""
        return None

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
    new = (old_names(model).get(name, name) for name in names)
    require_known("parameter", new, [field.name for field in dataclasses.fields(model)])


def parameter_values(model: Model, *, old: bool = False) -> dict[str, Any]:
    """By name, and perhaps by any `old` name too."""
    names = [*(field.name for field in dataclasses.fields(model)), *(old_names(model) if old else ())]
    return {name: object.__getattribute__(model, name) for name in names}


def with_values(model: Model, values: Mapping[str, Any]) -> Model:
    """`model` with these parameters changed, unchecked: the values may be trials, or paths."""
    if not values:
        return model
    return eqx.tree_at(
        lambda m: [getattr(m, name) for name in values],
        model,
        list(values.values()),
        is_leaf=is_unset,
    )


def shifted(model: Model, changes: Mapping[str, Any]) -> Model:
    """`model` with these amounts added to its parameters, unchecked: they may be paths."""
    return with_values(model, {name: getattr(model, name) + change for name, change in changes.items()})


def with_unknowns(model: Model, unknowns: Mapping[str, Any]) -> Model:
    """`model` with these `unknowns` in place of parameters of the same names, in those parameters' shapes."""
    declared, values = declarations(model), {}
    for name in [name for name in unknowns if name in declared]:
        present, shape = getattr(model, name), jnp.shape(unknowns[name])
        if not isinstance(declared[name], Parameter):
            raise ValueError(f"the unknown {name!r} has the name of a setting; declare `{name}: float`")
        if not shape and getattr(present, "size", 1) != 1:
            raise ValueError(
                f"the unknown {name!r} is one number, but the parameter that it replaces has {present.size}; "
                "give it a guess for each, or solve for their mean under another name"
            )
        values[name] = jnp.full(
            shape or getattr(present, "shape", ()), unknowns[name], jnp.result_type(float)
        )
    return with_values(model, values)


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


def given_values(model: Model, names: Iterable[str]) -> dict[str, Any]:
    """The steady values of these path unknowns. A parameter that has become one keeps its own."""
    stated = model.path_unknowns()
    return {name: stated[name] if name in stated else getattr(model, name) for name in names}


def built(model: Model, prices: Prices) -> Household:
    def stated(arguments: Prices) -> Any:
        return model.household(**arguments)

    arguments = OrderedDict((name, prices[name]) for name in household_arguments(model))
    first = stated(entry(arguments, 0))
    if isinstance(first, Batched):
        one = _as_households(model, first.households)
        return Batch(one, arguments, first.members, lambda own: _as_households(model, stated(own).households))
    return _as_households(
        model, stated(arguments) if any(getattr(x, "ndim", 0) for x in arguments.values()) else first
    )


def _as_households(model: Model, household: Any) -> Household:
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
    return _shapes(for_households(model))[0]


def as_instance_of(kind: type[Model], model: Model) -> Model:
    """Without the constructor, whose checks and conversions are done already."""
    twin = object.__new__(kind)
    for field in dataclasses.fields(kind):
        object.__setattr__(twin, field.name, object.__getattribute__(model, field.name))
    return twin


def for_households(model: Model) -> Model:
    """As it was before `with_parts` changed its equations, so that all such variants share their programs."""
    kind = parts.household_class(type(model))
    return model if kind is type(model) else as_instance_of(kind, model)


def by_shape(look: Callable[..., Any]) -> Callable[..., Any]:
    """look(model, *options), traced once for all models of one class and shape, and never run.

    Its model has ones in place of the parameters that it solves for, since those can add states.
    """

    @functools.lru_cache
    def traced(structure: Any, shapes: tuple[Any, ...], dtype: Any, *options: Hashable) -> Any:
        def at_ones(model: Model) -> Any:
            ones = {name: jnp.ones(x.shape) for name, x in checked_unknowns(model).items()}
            return look(with_unknowns(model, ones), *options)

        model = structure.unflatten(jax.ShapeDtypeStruct(shape, dtype) for shape in shapes)
        return eqx.filter_eval_shape(at_ones, model)

    @functools.wraps(look)
    def find(model: Model, *options: Hashable) -> Any:
        leaves, structure = jax.tree.flatten(model)
        shapes = tuple(getattr(leaf, "shape", ()) for leaf in leaves)
        return traced(structure, shapes, jnp.result_type(float), *options)

    return find


@by_shape
def _shapes(model: Model) -> tuple[Household, State]:
    checked_path_unknowns(model)
    household = households_of(model, dict.fromkeys(household_arguments(model), jnp.ones(())))
    return household, household.blank_state()


def blank_shapes(model: Model) -> State:
    """The households' state, with shapes in place of its arrays."""
    return _shapes(for_households(model))[1]


def members(model: Model) -> tuple[int, ...]:
    """The shape of each aggregate of the households: their number if they are batched."""
    household = household_shapes(model)
    return (household.members,) if isinstance(household, Batch) else ()


@by_shape
def roughness(model: Model) -> str | None:
    """Unless the second derivatives of the households are to be trusted, why not, and the mend."""
    ones = defaultdict(lambda: jnp.ones(()))  # type: ignore[var-annotated]
    for block in blocks_in(households_of(model, ones)):
        if why := block.household.at_prices(block.own_prices(ones)).roughness(block.own_prices(ones)):
            return f"in the block {block.name!r}, " * bool(block.name) + why
    return None


def checked_unknowns(model: Model) -> dict[str, Unknown]:
    owner, unknowns = type(model).__name__, model.unknowns()
    require_kind(f"what {owner}.unknowns returns", unknowns, Mapping, 'a dict, as {"K": ha.Unknown(guess=3)}')
    for name in as_names("the unknowns", unknowns):
        require_kind(f"the unknown {name}", unknowns[name], Unknown, "an ha.Unknown, as ha.Unknown(guess=3)")
    return dict(unknowns)


def checked_path_unknowns(model: Model) -> dict[str, tuple[int, ...]]:
    """Their shapes."""
    steady = model.path_unknowns()
    require_kind(
        f"what {type(model).__name__}.path_unknowns returns", steady, Mapping, 'a dict, as {"pi": 0}'
    )
    names = as_names("the path unknowns", steady)
    return {x: as_floats(f"the steady value of the path unknown {x}", steady[x]).shape for x in names}


def state_shape(model: Model) -> tuple[int, ...]:
    """The shape of the households' distribution."""
    return blank_shapes(model).distribution.shape


def population_size(model: Model) -> int:
    """How many states are solved at once, which in a batch is those of one member."""
    return math.prod(state_shape(model)[len(members(model)) :])


def _plain(value: Any) -> Any:
    try:
        return value.tolist()
    except (AttributeError, TypeError):
        return value
