"""How much ending shocks and responses at the horizon distorts variances.

The end of a path is cut into windows, and the decay of its sum of squares from one to the next is carried on.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.compiling.programs import stored
from jaxha.numerics.precision import acceptable_error
from jaxha.numerics.products import matmul
from jaxha.outcomes.failures import HorizonWarning, warn

# For each shock, the path of each parameter that it moves.
Shocks = Sequence[Mapping[str, Array]]

_MOST_ERROR = 0.01
_WINDOWS_IN_HORIZON = 8
# A path that does not decay is taken to last for this many horizons.
_LONGEST_TAIL = 100
# So small a share of its peak adds little to a variance even in the longest tail.
_NEGLIGIBLE = 1e-4
# How far a path that has come to rest may still stray, for the size of its last value.
_LEVEL = 0.05


def is_lasting(paths: Array) -> Array:
    """Whether each has come to rest away from zero by the middle of the horizon, as a random walk has.

    A slow decay is nearly as level, but changes as much in the last quarter as in the one before.
    """
    T, paths = paths.shape[-1], lax.stop_gradient(paths)
    if T < _WINDOWS_IN_HORIZON:
        return jnp.zeros(paths.shape[:-1], bool)
    end, quarter = jnp.abs(paths[..., -1]), T // 4
    before, last = (jnp.ptp(paths[..., T - k * quarter :][..., :quarter], axis=-1) for k in (2, 1))
    is_level = (before + last <= _LEVEL * end) & (last <= before / 2 + 16 * jnp.finfo(end.dtype).eps * end)
    return is_level & (end > _NEGLIGIBLE * jnp.abs(paths).max(axis=-1))


def unsettled(deviations: Array, rounding: Any) -> Array:
    """The largest last deviation in any row, as a share of its peak. Rows of mere `rounding` do not count."""
    sizes = jnp.abs(lax.stop_gradient(deviations))
    peaks = sizes.max(axis=1)
    return jnp.where(peaks > jnp.maximum(1e-4 * peaks.max(), rounding), sizes[:, -1] / peaks, 0).max()


def held(responses: Iterable[Array], shocks: Shocks) -> list[Array]:
    """Each is over (lag, shock). Those to a lasting shock stay where they are halfway to the horizon.

    Later they would show the approach of an end that this shock does not have, however far off that is.
    """
    T = len(jax.tree.leaves(shocks)[0])
    half = max(T // 2, 1)
    stays = _lasting(shocks) & (jnp.arange(T) >= half)[:, None]
    return [jnp.where(stays, x[half - 1], x) for x in responses]


def _lasting(shocks: Shocks) -> Array:
    return jnp.stack([is_lasting(jnp.stack(list(paths.values()))).any() for paths in shocks])


def responses_to(jacobians: Sequence[Mapping[str, Array]], shocks: Shocks) -> list[Array]:
    """Over (lag, shock), for each output's Jacobians by parameter."""

    def response(row: Mapping[str, Array], paths: Mapping[str, Array]) -> Any:
        return sum(matmul(row[name], path) for name, path in paths.items())

    return held([jnp.stack([response(row, paths) for paths in shocks], 1) for row in jacobians], shocks)


@stored()
def variance_errors(jacobians: Sequence[Mapping[str, Array]], shocks: Shocks) -> Array:
    """Each output's error, as a share of its variance."""
    jacobians, shocks = lax.stop_gradient((jacobians, shocks))
    responses = jnp.stack(responses_to(jacobians, shocks)).mT
    half = max(responses.shape[-1] // 2, 1)

    def effect(row: Mapping[str, Array], response: Array, paths: Mapping[str, Array]) -> Any:
        """What each period of a shock adds to the variance from the first half of a response."""
        return sum(2 * matmul(response[:half], row[name][:half]) * path for name, path in paths.items())

    effects = jnp.array(
        [[effect(row, responses[i, k], x) for k, x in enumerate(shocks)] for i, row in enumerate(jacobians)]
    )
    stacked = [jnp.stack(list(paths.values())) for paths in shocks]
    passing = _errors(jnp.stack([jnp.linalg.norm(x, axis=0) for x in stacked]), responses, effects)
    # The response to a lasting shock is followed only until it is held, and is driven by the shock's changes.
    changes = jnp.stack([jnp.linalg.norm(jnp.diff(x[:, :half], prepend=0), axis=0) for x in stacked])
    lasting = _errors(changes, responses[..., :half], jnp.zeros(half))
    errors, totals = jnp.where(_lasting(shocks), jnp.stack(lasting), jnp.stack(passing)).sum(axis=-1)
    return _ratio(errors, totals)


def warn_if_unsettled(errors: Mapping[str, Any], shocks: Shocks) -> bool:
    """Of concrete `variance_errors` by output. Returns whether it warned."""
    worst = max(errors, key=lambda name: float(errors[name]))
    if not errors[worst] > _MOST_ERROR:
        return False
    message = (
        f"shocks or responses have not died out after {len(jax.tree.leaves(shocks)[0])} periods, so the "
        f"variance of {worst} is off by about {errors[worst]:.0%}; raise T"
    )
    if _lasting(shocks).any():
        message += f", or if a permanent shock moves {worst} for ever, observe its difference"
    warn(message, HorizonWarning)
    return True


def _errors(shocks: Array, responses: Array, effects: Array) -> tuple[Array, Array]:
    """The error in each variance, and the true one. The axes are (output, shock, lag), or the last ones."""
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
    ahead = [jnp.abs(effect) for effect in _windows(effects)]
    unseen = _tail(ahead[1], jnp.minimum(_decay(ahead[1], ahead[2]), jnp.sqrt(decay)), 2)

    # A response that hardly moves may hold only rounding, which never decays. Its shock speaks for it.
    peaks = jnp.abs(responses).max(axis=-1)
    moves = peaks > acceptable_error() * jnp.maximum(peaks.max(axis=0), jnp.abs(shocks).max(axis=-1))
    missing = jnp.where(moves, lost + unseen, variances * _ratio(shock_tail, jnp.sum(shocks**2, axis=-1)))
    return jnp.maximum(missing, jnp.where(moves, bend, 0)), variances + missing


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
