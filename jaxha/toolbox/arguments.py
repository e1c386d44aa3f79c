"""What the toolbox's functions share: a Saver or a model with one, prices, and the failure convention."""

from collections.abc import Mapping
from typing import Any

from jax import Array

from jaxha.compiling.programs import prepare
from jaxha.equilibrium.equations import complete_prices
from jaxha.equilibrium.model import Model, households_of
from jaxha.failures import SolveError, Status
from jaxha.households.discrete.saver import Saver
from jaxha.primitives.checks import is_traced


def unpack(households: Any, prices: Mapping[str, Array]) -> tuple[Saver, Mapping[str, Array]]:
    saver = households_of(households) if isinstance(households, Model) else households
    if not isinstance(saver, Saver):
        raise ValueError("this needs an ha.Saver, or a discrete-time model whose households are one")
    return saver, complete_prices(households, saver.inputs, prices)


def require_household(households: Any) -> None:
    prepare()
    if not isinstance(households, Model | Saver):
        raise ValueError(f"expected an ha.Saver or a model, not {households!r}")


def raise_unless_ok(result: Any, throw: bool) -> None:
    if throw and not is_traced(result) and not result.ok:
        status = Status(int(result.status))
        raise SolveError(
            f"failed at the {status.stage} stage ({status}): {status.reason}.", status, float("nan")
        )
