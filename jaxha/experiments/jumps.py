"""Which targets a calibration misses because a result jumps over them, as when mass crosses a kink."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxha.experiments.optimizers import Evaluate, Point
from jaxha.numerics.precision import acceptable_error

# With several targets, a jump farther off than this in t need not be why one of them is missed.
_NEAR = 0.01
# A jump is this many times what the slopes on its two sides account for.
_STEEPER = 10


class Trial(NamedTuple):
    """The results that a search found at t."""

    t: np.ndarray
    moments: np.ndarray


class Jump(NamedTuple):
    """A result goes from `before` to `after` at t."""

    t: np.ndarray
    before: float
    after: float


def jump_over(k: int, target: float, best: Point, trials: Sequence[Trial], evaluate: Evaluate) -> Jump | None:
    """Bisect between the best point and the nearest trial at which result k is on the target's other side.

    Without a jump, the two ends soon differ by less than the best point misses.
    """

    def miss(point: Point) -> float:
        return float(point.details.moments[k]) - target

    beyond = [trial.t for trial in trials if (trial.moments[k] - target) * miss(best) < 0]
    if not beyond:
        return None
    near, far = best, evaluate(min(beyond, key=lambda t: np.abs(t - best.t).max()), best)
    while (
        far is not None and miss(far) * miss(best) < 0 and abs(miss(far) - miss(near)) > abs(miss(best)) / 2
    ):
        step, gap = far.t - near.t, abs(miss(far) - miss(near))
        if len(best.misses) > 1 and np.abs(near.t - best.t).max() > _NEAR:
            return None
        if np.abs(step).max() < acceptable_error():
            smooth = max(np.abs(np.asarray(end.details.jacobian)[k] * step).sum() for end in (near, far))
            is_jump = gap > _STEEPER * max(smooth, acceptable_error() * abs(target))
            return Jump(near.t, target + miss(near), target + miss(far)) if is_jump else None
        middle = evaluate(near.t + step / 2, near)
        near, far = (middle, far) if middle is not None and miss(middle) * miss(best) > 0 else (near, middle)
    return None
