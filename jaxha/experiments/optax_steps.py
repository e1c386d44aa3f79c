"""A search by the steps of an optax optimiser. optax is imported on use, since that takes a while."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxha.experiments.optimizers import Evaluate, Point, Search, back_off

Loss = Callable[[Any, Any], Any]
# A slope of the log of the loss below this is flat, as it is where t has run off towards a bound.
_FLAT = 1e-8


def check_optimizer(optimizer: Any, size: int) -> None:
    """Trace one step on a toy loss, so that an optimiser which needs more is refused before any solve."""
    if not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise ValueError(f"optimizer must be an optax optimiser such as optax.adam(0.05), not {optimizer!r}")
    t, parts = jnp.zeros(size), ""
    try:
        state = _first_state(optimizer, t)
        parts = ", ".join(_state_names(state[0]))
        update = partial(_update, optimizer, lambda t, _: jnp.sum(t**2))
        step, _ = jax.eval_shape(update, state, t, t.sum(), t, None)
        if step.shape != t.shape:
            raise ValueError("it does not return one step for each parameter")
    except Exception as error:
        # The function that made it, as in lookahead.<locals>.update_fn.
        maker = getattr(optimizer.update, "__qualname__", type(optimizer).__name__).split(".<locals>.")[-2:][
            0
        ]
        why = str(error).strip().partition("\n")[0].rstrip(".")
        name = f"{maker} ({parts})" if parts else maker
        raise ValueError(
            f"the optimizer {name} cannot be used, since calibrate gives only the gradient, the "
            f"parameters, value, grad and value_fn: {why}"
        ) from None


def search(evaluate: Evaluate, point: Point, optimizer: Any, loss: Loss) -> Search:
    """`loss(t, details)` serves the optimisers that search along a line."""
    update = jax.jit(partial(_update, optimizer, loss))
    state = _first_state(optimizer, jnp.asarray(point.t))
    while True:
        gradient = 2 * point.jacobian.T @ point.misses
        # At a minimum the misses are orthogonal to every direction in which they can be moved.
        reachable = point.jacobian @ np.linalg.lstsq(point.jacobian, point.misses, rcond=1e-8)[0]
        if reachable @ reachable < 1e-8 * point.loss or np.abs(gradient).max() < _FLAT * point.loss:
            return True
        step, state = update(state, point.t, np.float64(point.loss), gradient, point.details)
        if (trial := back_off(evaluate, point, np.asarray(step, float))) is None:
            return False
        point = trial
        yield point


def _first_state(optimizer: Any, t: Any) -> tuple[Any, Any]:
    """The optimiser's own state, and the slow copy of t that `optax.lookahead` leaves to its caller."""
    import optax

    synced = optax.LookaheadParams.init_synced(t)
    try:
        looks_ahead = "LookaheadState" in _state_names(jax.eval_shape(optimizer.init, synced))
    except (AttributeError, TypeError, ValueError):
        looks_ahead = False
    return (optimizer.init(synced), t) if looks_ahead else (optimizer.init(t), None)


def _state_names(state: Any) -> list[str]:
    """An optimiser has no name, but the parts of its state do."""
    if not isinstance(state, tuple):
        return []
    own = type(state).__name__
    inner = [name for part in state for name in _state_names(part)]
    return [own, *inner] if own.endswith("State") and own != "EmptyState" else inner


def _update(
    optimizer: Any, loss: Loss, state: tuple[Any, Any], t: Any, value: Any, gradient: Any, details: Any
) -> tuple[Any, tuple[Any, Any]]:
    import optax

    own, slow = state
    step, own = optax.with_extra_args_support(optimizer).update(
        gradient,
        own,
        t if slow is None else optax.LookaheadParams(t, slow),
        value=value,
        grad=gradient,
        value_fn=lambda t: loss(t, details),
    )
    return (step, (own, None)) if slow is None else (step.fast, (own, slow + step.slow))
