"""`jacobian` and `determinacy`."""

from collections import OrderedDict
from collections.abc import Iterable, Mapping
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha.dynamics.arguments import horizon, names, require_solved, shock_names
from jaxha.dynamics.fake_news import fake_news
from jaxha.dynamics.households import Households
from jaxha.dynamics.system import System
from jaxha.equilibrium.result import Equilibrium
from jaxha.failures import unknown_name

Jacobians = Mapping[str, Mapping[str, Array]]


def jacobian(
    equilibrium: Equilibrium,
    *,
    inputs: Iterable[str] | None = None,
    shocks: Iterable[str] | None = None,
    outputs: Iterable[str] | None = None,
    T: int | None = None,
) -> Jacobians:
    """J[output][input][t, s] = d output(t) / d input(s), to first order around `equilibrium`.

    With `inputs`, which are prices or parameters, these are the households' own responses; by default, to
    all their prices. With `shocks`, which are parameters, they are general-equilibrium responses. Naming
    the `outputs` saves time.
    """
    if inputs is not None and shocks is not None:
        raise ValueError(
            "give inputs for the households' Jacobians or shocks for the equilibrium's, not both"
        )
    require_solved(equilibrium, markets=shocks is not None)
    model, wanted = equilibrium.model, None if outputs is None else names(outputs)
    if shocks is not None:
        return _general(equilibrium, shock_names(model, shocks), wanted, horizon(T))
    prices = tuple(equilibrium._prices)
    inputs = prices if inputs is None else names(inputs)
    for name in inputs:
        if name not in prices and not hasattr(model, name):
            raise ValueError(unknown_name("household input", name, prices))
    parameters = shock_names(model, [name for name in inputs if name not in prices])
    return _households(equilibrium, inputs, parameters, wanted, horizon(T))


def _selected(wanted: tuple[str, ...] | None, known: Iterable[str]) -> Iterable[str]:
    for name in wanted or ():
        if name not in known:
            raise ValueError(unknown_name("output", name, known))
    return wanted or known


@partial(jax.jit, static_argnums=(1, 2, 3, 4))
def _households(
    equilibrium: Equilibrium,
    inputs: tuple[str, ...],
    parameters: tuple[str, ...],
    wanted: tuple[str, ...] | None,
    T: int,
) -> Jacobians:
    found = fake_news(Households(equilibrium, parameters), T).jacobians
    return OrderedDict(
        (
            output,
            {
                name: {**found[output].shocks, **found[output].prices}.get(name, jnp.zeros((T, T)))
                for name in inputs
            },
        )
        for output in _selected(wanted, found)
    )


@partial(jax.jit, static_argnums=(1, 2, 3))
def _general(
    equilibrium: Equilibrium, shocks: tuple[str, ...], wanted: tuple[str, ...] | None, T: int
) -> Jacobians:
    system = System(equilibrium, shocks, T)
    linear = fake_news(system.households, T)
    factors = jax.scipy.linalg.lu_factor(system.jacobian(linear))
    _, differential = jax.linearize(
        partial(system.with_linear_households, linear), system.zero, system.rest.shocks
    )

    def response(paths: dict[str, Array]) -> Mapping[str, Array]:
        direct = differential(system.zero, paths).residuals
        found = differential(
            -jax.scipy.linalg.lu_solve(factors, direct) if system.unknowns else direct, paths
        ).variables
        return OrderedDict((name, found[name]) for name in _selected(wanted, found))

    return jax.jacfwd(response)(system.rest.shocks)


class Determinacy(NamedTuple):
    """`verdict` is "determinate", "indeterminate", "no bounded solution" or, near a unit root, "unclear"."""

    winding_number: int
    verdict: str


def determinacy(equilibrium: Equilibrium, *, T: int | None = None) -> Determinacy:
    """Whether there is one bounded path near the steady state, by Onatski's (2006) winding number.

    Far from both ends, the equations' Jacobian depends only on t - s, with blocks H[t - s]. The criterion
    counts how often det(sum of H[k] z^k) circles zero as z goes round the unit circle.
    """
    require_solved(equilibrium)
    T = horizon(T)
    matrix = np.asarray(_equations_jacobian(equilibrium, 2 * T))
    n = len(matrix) // (2 * T)
    if n == 0:
        return Determinacy(0, "determinate")
    blocks = matrix.reshape(n, 2 * T, n, 2 * T)[..., T].transpose(1, 0, 2)

    def symbol(reach: int) -> np.ndarray:
        circular = np.zeros((64 * T, n, n))
        circular[np.arange(-reach, reach)] = blocks[T - reach : T + reach]
        return np.linalg.det(np.fft.ifft(circular, axis=0) * len(circular))

    full, shorter = symbol(T), symbol(3 * T // 4)
    # If cutting the tails changes the determinant noticeably, the count cannot be trusted.
    if not np.all(np.abs(full - shorter) + 1e-13 * np.abs(full).max() < 0.05 * np.abs(full)):
        return Determinacy(0, "unclear")
    turns = round(float(np.angle(np.roll(full, -1) / full).sum() / (2 * np.pi)))
    return Determinacy(
        turns, "determinate" if turns == 0 else "indeterminate" if turns < 0 else "no bounded solution"
    )


@partial(jax.jit, static_argnums=1)
def _equations_jacobian(equilibrium: Equilibrium, T: int) -> Array:
    system = System(equilibrium, (), T)
    return system.jacobian(fake_news(system.households, T))
