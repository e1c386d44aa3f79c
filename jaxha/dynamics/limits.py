"""How large a dynamic problem may be. Its size is known from the model and T, before anything is solved."""

from jaxha.equilibrium.model import Model, population_size
from jaxha.equilibrium.outline import outline

# Each input and each output of the households' Jacobians keeps this many numbers: 1.6 GB.
_MAX_VALUES = 200_000_000
# Unknowns times periods. Up to the first, factoring their Jacobian is fastest. At the second it takes 1.8 GB.
_FEW, _MOST_FACTORED = 2500, 15_000


def is_factored(size: int, many: bool) -> bool:
    """Whether a system of this size is solved directly, for one right-hand side or for `many`."""
    return size <= (_MOST_FACTORED if many else _FEW)


def check_limits(model: Model, T: int) -> None:
    """Raise if the Jacobians of one population of households over T periods are too large."""
    count = population_size(model)
    if count * T > _MAX_VALUES:
        raise ValueError(
            f"the number of states times T must be at most {_MAX_VALUES:,}, not {count * T:,}; "
            f"with {count:,} states there is room for {_MAX_VALUES // count:,} periods"
        )


def check_path_limits(model: Model, T: int) -> None:
    """As `check_limits`, for a transition. One with no unknowns needs no Jacobian."""
    if outline(model).width:
        check_limits(model, T)
