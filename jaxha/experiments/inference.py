"""What the targets say about the parameters: identification and sensitivity."""

import numpy as np

from jaxha.experiments.targets import Targets
from jaxha.numerics.precision import acceptable_error


def sensitivity(
    jacobian: np.ndarray, moves: np.ndarray, parameters: np.ndarray, targets: Targets
) -> tuple[np.ndarray, np.ndarray]:
    """d parameters / d targets = (G'WG)^-1 G'W, and a mask of the parameters that are not identified.

    Column k of `moves` is an allowed change in the parameters, and of `jacobian` its effect on the moments.
    A parameter is not identified if it takes part in a change that moves no moment; its row is NaN.
    """
    units = np.maximum(np.abs(parameters), 0.01)
    _, values, directions = np.linalg.svd(jacobian * units / targets.scales[:, None])
    rank = int(np.sum(values > acceptable_error() * max(values[0], 0.01)))
    seen, unseen = (units[:, None] * part.T for part in (directions[:rank], directions[rank:]))
    unidentified = np.linalg.norm(moves @ unseen, axis=1) > 1e-3 * units
    matrix = moves @ seen @ np.linalg.pinv(targets.whitening @ jacobian @ seen) @ targets.whitening
    return np.where(unidentified[:, None], np.nan, matrix), unidentified
