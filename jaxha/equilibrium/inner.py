"""The steady values that some aggregate equations give by themselves, such as the price of a share."""

from collections import OrderedDict
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxha.equilibrium.equations import Values, at_rest, flat
from jaxha.equilibrium.model import Model
from jaxha.equilibrium.outline import outline
from jaxha.equilibrium.steady_plan import Inner
from jaxha.numerics.damped import Descent, Tried, descend, unstarted
from jaxha.numerics.precision import acceptable_error, epsilon
from jaxha.numerics.products import matmul

_STARTS = 16


def solve_block(
    model: Model, block: Inner, outer: Values, inner: Values, aggregates: Values | None = None
) -> tuple[Values, Array]:
    """The `inner` unknowns with those of the block solved. One that is NaN starts from one."""
    inner = {name: jnp.where(jnp.isnan(x), 1, x) for name, x in inner.items()}
    means = aggregates or {term.name: jnp.ones(term.shape) for term in outline(model).aggregates}

    def residuals(own: Values) -> Values:
        found = at_rest(model, {**outer, **inner, **own}).concluded(means).residuals
        return {name: found[name] for name in block.equations}

    found, is_solved = solve_inner(residuals, {name: inner[name] for name in block.unknowns})
    return {**inner, **found}, is_solved


def solve_inner(residuals: Callable[[Values], Values], start: Values) -> tuple[Values, Array]:
    """The values at which the `residuals` vanish, with their first derivatives, and whether they were found.

    They are sought as sinh(t), so that a step is in proportion to a large value. There may be more residuals
    than values, if they agree.
    """
    if not start:
        return {}, jnp.bool(True)
    first, named = ravel_pytree(OrderedDict(start))

    @jax.jit
    def values(t: Array) -> Array:
        return flat(residuals(named(jnp.sinh(t))))

    frozen = lax.stop_gradient(jax.tree_util.Partial(*_converted(values, first)))

    def evaluate(t: Array, _: None) -> Tried:
        jacobian, found = jax.jacfwd(lambda t: (frozen(t),) * 2, has_aux=True)(t)
        sizes = jnp.abs(jacobian).sum(axis=1)
        return Tried(found, jacobian, jnp.max(jnp.abs(found) / jnp.where(sizes == 0, jnp.inf, sizes)), None)

    t = jnp.arcsinh(lax.stop_gradient(first))
    count = jax.eval_shape(values, t).size
    blank = Tried(jnp.zeros(count), jnp.zeros((count, t.size)), jnp.full((), jnp.inf), None)
    # Values that are all one can be a singular point, as where a difference of two is raised to a power.
    others = np.arcsinh(np.random.default_rng(0).lognormal(-0.5, 1.5, (_STARTS - 1, t.size)))
    starts = jnp.vstack([t, jnp.asarray(others, t.dtype)])

    def search(s: tuple[Descent, Array]) -> tuple[Descent, Array]:
        return descend(evaluate, starts[s[1]], blank, 100 * epsilon()), s[1] + 1

    def goes_on(s: tuple[Descent, Array]) -> Array:
        is_solved = (s[0].tried.error <= acceptable_error()) & jnp.isfinite(s[0].inverse.sum())
        return ~is_solved & (s[1] < _STARTS)

    found = lax.while_loop(goes_on, search, (unstarted(t, blank), jnp.int32(0)))[0]
    step = matmul(found.inverse, values(found.t))
    # Skeel's condition number: one of a continuum of solutions is no answer.
    growth = jnp.sum(jnp.abs(found.inverse) * jnp.abs(found.tried.jacobian.T), axis=1).max()
    is_solved = (jnp.abs(step).max() <= acceptable_error()) & (growth < 1 / acceptable_error())
    return named(jnp.sinh(found.t - step)), is_solved


def _converted(function: Callable[[Array], Array], like: Array) -> tuple[Callable[..., Array], list[Array]]:
    """`function` as one of the values that it closes over, and then of its own argument."""
    converted, closed_over = jax.closure_convert(function, like)
    return lambda known, t: converted(t, *known), closed_over
