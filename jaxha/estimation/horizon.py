"""Whether the shocks' paths are long enough for what is observed. An abrupt end acts as one more shock."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxha.dynamics.jacobians import Jacobians
from jaxha.dynamics.truncation import Shocks, variance_errors, warn_if_unsettled
from jaxha.equilibrium.result import Equilibrium
from jaxha.estimation.evidence import Evidence, Matched
from jaxha.estimation.observed import Observed
from jaxha.outcomes.failures import HorizonWarning, warn

# In standard errors, how far the last eighth of a shock may move a response that is matched.
_MOST_ANTICIPATED = 0.1


def is_unsettled(evidence: Evidence, equilibrium: Equilibrium, jacobians: Jacobians, shocks: Shocks) -> bool:
    """With a warning if so. Series are judged in the form in which they are observed."""
    if evidence.sample is not None:
        forms = evidence.sample.forms
        rows = [(jacobians[name], equilibrium[name]) for name in forms]
        errors = variance_errors(_measured(tuple(forms.values()), rows), shocks)
        if warn_if_unsettled(dict(zip(forms, np.asarray(errors), strict=True)), shocks):
            return True
    return any(_anticipates_the_end(x, jacobians[x.result], shocks[x.shock]) for x in evidence.matched)


@partial(jax.jit, static_argnums=0)
def _measured(forms: Sequence[Observed], rows: Any) -> list[dict[str, Array]]:
    return [
        {name: form._measured(matrix, steady) for name, matrix in row.items()}
        for form, (row, steady) in zip(forms, rows, strict=True)
    ]


def _anticipates_the_end(matched: Matched, row: Mapping[str, Array], paths: Mapping[str, Array]) -> bool:
    """Then the response also depends on the rest of the shock, which is cut off."""
    T = len(next(iter(paths.values())))
    is_early, end = matched.periods < T // 2, T - max(T // 8, 1)
    effect = sum(
        np.asarray(row[name])[matched.periods, end:] @ np.asarray(x)[end:] for name, x in paths.items()
    )
    worst = np.max(is_early * np.abs(effect) / matched.errors, initial=0)
    if worst > _MOST_ANTICIPATED:
        message = (
            f"a shock has not died out after {T} periods, and its end alone moves the response of "
            f"{matched.result} by {worst:.2g} standard errors; raise T"
        )
        warn(message, HorizonWarning)
    return bool(worst > _MOST_ANTICIPATED)
