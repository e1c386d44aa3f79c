"""Which parameters can change together and move nothing that a fit looks at (Iskrev 2010)."""

from typing import NamedTuple

import numpy as np


class Directions(NamedTuple):
    """As columns, the changes in the parameters that move some moment, and those that move none."""

    seen: np.ndarray
    unseen: np.ndarray


def directions(effects: np.ndarray, negligible: float) -> Directions:
    """`effects` has a column for each parameter. A change is unseen if its effect is a `negligible` share."""
    # Fewer moments than parameters leave some direction with no singular value.
    _, sizes, axes = np.linalg.svd(np.pad(effects, ((0, effects.shape[1]), (0, 0))), full_matrices=False)
    rank = int(np.sum(sizes > negligible * sizes.max(initial=0.01)))
    return Directions(axes[:rank].T, axes[rank:].T)
