"""How much ending shocks and responses at the horizon distorts variances.

The end of a path is cut into windows, and the decay of its sum of squares from one to the next is carried on.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.numerics.precision import acceptable_error
from jaxha.numerics.products import matmul

_WINDOWS_IN_HORIZON = 8
# A path that does not decay is taken to last for this many horizons.
_LONGEST_TAIL = 100
# So small a share of its peak adds little to a variance even in the longest tail.
_NEGLIGIBLE = 1e-4


@jax.jit
def anticipation(jacobian: Array, response: Array) -> Array:
    """The derivative of the variance that the first half of a response adds, in each value of the shock."""
    half = len(response) // 2
    return lax.stop_gradient(2 * matmul(response[:half], jacobian[:half]))


@jax.jit
def variance_errors(shocks: Array, responses: Array, anticipations: Array) -> Array:
    """Each output's error, as a share of its variance. The axes are (output, shock, lag), or the last two."""
    shocks, responses = lax.stop_gradient((shocks, responses))
    variances = jnp.sum(responses**2, axis=-1)
    shock_windows = _windows(shocks**2)
    # A cycle may lift one window above the one before, so the faster of two decays counts.
    decay = jnp.minimum(_decay(*shock_windows[:2]), jnp.sqrt(_decay(shock_windows[0], shock_windows[2])))
    shock_rest = _rest(shocks)
    decay = jnp.where(shock_rest > 0, 0, decay)
    shock_tail = _tail(shock_windows[0], decay, 1)

    # The terminal condition bends a response's last window, so its decay is read from those before.
    windows = _windows(responses**2)
    decays = [_decay(windows[k], windows[k + 1]) for k in (1, 2, 3)]
    own = jnp.min(jnp.stack([_tail(windows[k], decays[k - 1], k + 1) for k in (1, 2, 3)]), axis=0)
    driven = _ratio(windows[1] + windows[2], shock_windows[1] + shock_windows[2]) * shock_tail
    bend = jnp.abs(windows[0] - windows[1] * decays[0])
    # A lead is zero in the last period whatever came before, so a response must rest as its shock does.
    has_ended = (shock_rest > 0) & (_rest(responses) >= jnp.minimum(shock_rest, 4))
    lost, bend = jnp.where(has_ended, 0, jnp.stack([jnp.maximum(own, driven), bend]))

    # Those who look far ahead respond from the start to the part of the shock that is cut off.
    effects = [jnp.abs(effect) for effect in _windows(anticipations * shocks)]
    unseen = _tail(effects[1], jnp.minimum(_decay(effects[1], effects[2]), jnp.sqrt(decay)), 2)

    # A response that hardly moves may hold only rounding, which never decays. Its shock speaks for it.
    peaks = jnp.abs(responses).max(axis=-1)
    moves = peaks > acceptable_error() * jnp.maximum(peaks.max(axis=0), jnp.abs(shocks).max(axis=-1))
    missing = jnp.where(moves, lost + unseen, variances * _ratio(shock_tail, jnp.sum(shocks**2, axis=-1)))
    errors = jnp.maximum(missing, jnp.where(moves, bend, 0))
    return _ratio(errors.sum(axis=-1), (variances + missing).sum(axis=-1))


def _windows(terms: Array) -> list[Array]:
    """Sums over the last five windows, the latest first."""
    T = terms.shape[-1]
    width = max(T // _WINDOWS_IN_HORIZON, 1)
    return [terms[..., max(T - (k + 1) * width, 0) : max(T - k * width, 0)].sum(axis=-1) for k in range(5)]


def _ratio(top: Array | float, bottom: Array | float) -> Array:
    return jnp.where(bottom == 0, 0, top / jnp.where(bottom == 0, 1, bottom))


def _decay(later: Array | float, earlier: Array | float) -> Array:
    slowest = 1 - 1 / (_WINDOWS_IN_HORIZON * _LONGEST_TAIL)
    return jnp.where(later > slowest * earlier, slowest, _ratio(later, earlier))


def _tail(window: Array, decay: Array, distance: int) -> Array:
    """The sum over all windows past the horizon, the first of which is `distance` after this one."""
    return window * decay**distance / (1 - decay)


def _rest(paths: Array) -> Array:
    """The number of zeros at the end, if they outlast any pause before them, as a moving average's do."""
    lags = jnp.arange(paths.shape[-1])
    moves = jnp.abs(paths) > _NEGLIGIBLE * jnp.abs(paths).max(axis=-1, keepdims=True)
    last_move = lax.cummax(jnp.where(moves, lags, -1), axis=paths.ndim - 1)
    pauses = jnp.where(last_move >= 0, lags - last_move, 0)
    longest = jnp.where(lags < last_move[..., -1:], pauses, 0).max(axis=-1)
    return jnp.where(pauses[..., -1] > longest, pauses[..., -1], 0)
