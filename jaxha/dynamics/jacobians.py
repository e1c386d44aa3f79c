"""`jacobian`."""

from collections import OrderedDict
from collections.abc import Collection, Iterable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.compiling.programs import Program, program
from jaxha.dynamics import unread
from jaxha.dynamics.arguments import horizon, require_solved, shock_names
from jaxha.dynamics.beliefs import believed
from jaxha.dynamics.determinacy import singularity
from jaxha.dynamics.fake_news import fake_news
from jaxha.dynamics.households import lagged
from jaxha.dynamics.limits import check_limits
from jaxha.dynamics.linear import LinearModel
from jaxha.dynamics.members import households_around
from jaxha.dynamics.newton import Iterated
from jaxha.dynamics.system import System
from jaxha.equilibrium.assembly import one_if
from jaxha.equilibrium.model import members, population_size
from jaxha.equilibrium.result import Equilibrium, explanation
from jaxha.equilibrium.slopes import warn_of_kinks
from jaxha.equilibrium.terms import labels
from jaxha.numerics.precision import epsilon
from jaxha.numerics.sampling import Accuracy
from jaxha.outcomes.doubts import warn_of_doubts
from jaxha.outcomes.failures import require_known, unknown_name
from jaxha.outcomes.result import Solved
from jaxha.primitives.checks import as_names, is_traced, require
from jaxha.primitives.spellings import former_gaps, respelled

Jacobians = Mapping[str, Mapping[str, Array]]


@jax.tree_util.register_pytree_node_class
class EquilibriumJacobians(OrderedDict, Solved):
    """Jacobians by result and shock. `winding_number` is as in a `Transition`."""

    kind = "Jacobians"

    def __init__(self, jacobians: Any = (), winding_number: Any = float("nan")) -> None:
        super().__init__(jacobians)
        self.winding_number = winding_number

    @property
    def ok(self) -> Array:
        return _is_finite(dict(self), jnp.ndim(self.winding_number))

    @property
    def measured(self) -> dict[str, Any]:
        return {"winding_number": self.winding_number}

    def to_pandas(self) -> Any:
        """The effect on impact, with a row for each result and a column for each shock."""
        import pandas as pd

        self.require_concrete()
        rows = entry_by_entry(self).items()
        impacts = {name: {shock: float(x[0, 0]) for shock, x in row.items()} for name, row in rows}
        return pd.DataFrame.from_dict(impacts, "index").rename_axis("result")

    def tree_flatten(self) -> tuple[Any, None]:
        return (OrderedDict(self), self.winding_number), None

    @classmethod
    def tree_unflatten(cls, _: None, children: Any) -> "EquilibriumJacobians":
        return cls(*children)


@respelled
def jacobian(
    equilibrium: Equilibrium,
    *,
    inputs: Iterable[str] | None = None,
    shocks: Iterable[str] | None = None,
    results: Iterable[str] | None = None,
    T: int | None = None,
) -> Jacobians:
    """`J[result][input][t, s]` = d result(t) / d input(s), to first order around `equilibrium`.

    Args:
        equilibrium: A result of `solve` or, for the households' Jacobians, of `solve_households`.
        inputs: Prices or parameters, for the households' own responses; by default all their prices.
        shocks: In place of `inputs`, parameters, for general-equilibrium responses.
        results: Those that are wanted. Naming them saves time.
        T: The horizon, 300 by default.

    Returns:
        A dict of dicts of T by T matrices, with an axis in front for the entries of an array. With
        `shocks` it has the field `winding_number`, and there is a warning if the model is not determinate.
    """
    if inputs is not None and shocks is not None:
        raise ValueError(
            "give inputs for the households' Jacobians or shocks for the equilibrium's, not both"
        )
    require_solved(equilibrium, markets=shocks is not None)
    model, wanted = equilibrium.model, None if results is None else as_names("results", results)
    check_limits(model, horizon(T))
    unread.warn_of_period(model)
    warn_of_kinks(equilibrium)
    if shocks is not None:
        shocks = shock_names(model, shocks)
        unread.warn_of_shocks(model, shocks)
        found, is_singular = _sampled(_general, equilibrium, shocks=shocks, wanted=wanted, T=horizon(T))
        if not is_traced((found, is_singular)):
            if is_singular:
                raise singularity(equilibrium, horizon(T), found.winding_number)
            doubts = equilibrium.doubts | found.doubts
            verdict = {"verdict": explanation(model, found.winding_number)}
            warn_of_doubts(doubts, equilibrium.error, lambda: equilibrium.particulars() | verdict)
        return found
    prices = tuple(equilibrium.prices)
    inputs = prices if inputs is None else as_names("inputs", inputs)
    for name in inputs:
        if name not in prices and not hasattr(model, name):
            raise ValueError(unknown_name("household input", name, prices))
    parameters = shock_names(model, [name for name in inputs if name not in prices])
    unread.warn_of_household_inputs(model, parameters)
    return _sampled(
        _households, equilibrium, inputs=inputs, parameters=parameters, wanted=wanted, T=horizon(T)
    )


def entry_by_entry(jacobians: Jacobians) -> Jacobians:
    """With each result that is an array as its entries, such as "Y[0]"."""
    found: dict[str, Any] = OrderedDict()
    for name, row in jacobians.items():
        shape = np.shape(next(iter(row.values()), ()))[:-2]
        for label, index in zip(labels(name, shape), np.ndindex(shape), strict=True):
            found[label] = {shock: x[index] for shock, x in row.items()} if shape else row
    return found


def _sampled(find: Program, equilibrium: Equilibrium, **options: Any) -> Any:
    """From a sample of the dates, or from all if that is not as good, or cannot be judged here."""
    if not is_traced((equilibrium, jax.device_put(0))) and epsilon() < 1e-10:
        found, is_close = find(equilibrium, accuracy="close", **options)
        if is_close:
            return found
    return find(equilibrium, accuracy="exact", **options)[0]


def _states(equilibrium: Equilibrium, **_: Any) -> int:
    return population_size(equilibrium.model)


def _is_finite(jacobians: Any, lanes: int = 0) -> Array:
    return jnp.isfinite(sum(x.sum(range(lanes, x.ndim)) for x in jax.tree.leaves(jacobians)))


def _selected(wanted: tuple[str, ...] | None, known: Collection[str]) -> Iterable[str]:
    require_known("result", wanted or (), known)
    return wanted or known


@program(_states, ("inputs", "parameters", "wanted", "T", "accuracy"))
def _households(
    equilibrium: Equilibrium,
    *,
    inputs: tuple[str, ...],
    parameters: tuple[str, ...],
    wanted: tuple[str, ...] | None,
    T: int,
    accuracy: Accuracy,
) -> tuple[Jacobians, Array]:
    households = households_around(equilibrium, parameters)
    # A grid that moves in the last period matters in the one after it too.
    periods = T + bool(households.grid_movers)
    linear, thinking = believed(equilibrium.model, fake_news(households, periods, accuracy))
    require(
        thinking is None,
        "level-k households have no Jacobians of their own, since they reason about markets; give shocks=",
    )
    found, zeros = OrderedDict(), jnp.zeros((*members(equilibrium.model), T, T))
    for output in _selected(wanted, linear.jacobians):
        columns = {**linear.jacobians[output].shocks, **linear.jacobians[output].prices}
        found[output] = {name: columns.get(name, zeros)[..., :T, :T] for name in inputs}
        for name in set(inputs) & set(households.grid_movers):
            found[output][name] += columns[lagged(name)][..., :T, 1:]
    return found, _is_finite(found)


@program(_states, ("shocks", "wanted", "T", "accuracy"))
def _general(
    equilibrium: Equilibrium,
    *,
    shocks: tuple[str, ...],
    wanted: tuple[str, ...] | None,
    T: int,
    accuracy: Accuracy,
) -> tuple[tuple[EquilibriumJacobians, Array], Array]:
    """The Jacobians with whether the equations are singular, and whether the dates sufficed."""
    model = LinearModel(System(equilibrium, shocks, T), accuracy, many=True)
    verdict, results = (
        model.verdict,
        _selected(wanted, [*model.variables, *(former_gaps(equilibrium.model) if wanted else ())]),
    )
    poison = one_if(equilibrium.ok & ~verdict.is_singular)
    respond, none = partial(model.responses, results), model.system.rest.shocks
    if isinstance(model.factors, Iterated):
        # Each search has a basis of its own, so only some run at once.
        columns = {
            x: lax.map(lambda unit, x=x: respond({**none, x: unit}), jnp.eye(T), batch_size=4) for x in none
        }
        jacobians = OrderedDict((k, {x: jnp.moveaxis(columns[x][k], 0, -1) for x in none}) for k in results)
    else:
        jacobians = jax.jacfwd(respond)(none)
    # With an array's entries in front, as the households' own Jacobians have them.
    jacobians = jax.tree.map(lambda x: jnp.moveaxis(x, 0, -2), jacobians)
    jacobians = jax.tree.map(lambda x: poison * x, jacobians)
    found = EquilibriumJacobians(jacobians, verdict.winding_number), verdict.is_singular
    return found, _is_finite(jacobians)
