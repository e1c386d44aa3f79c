"""How large a dynamic problem may be. Its size is known from the model and T, before anything is solved."""

import math

from jaxha.equilibrium.model import Model, state_shape, unknown_names

# Each input and each output of the households' Jacobians keeps this many numbers: 1.6 GB.
_MAX_VALUES = 200_000_000
# The Jacobian of the unknowns' paths is dense: at this many it takes 1.8 GB.
_MAX_UNKNOWNS = 15_000


def check_limits(model: Model, T: int, *, markets: bool = True) -> None:
    """Raise if Jacobians over T periods are too large: the households', and with `markets` the unknowns'."""
    sizes = [("states", math.prod(state_shape(model)), _MAX_VALUES)]
    if markets:
        sizes.append(("unknowns", len(unknown_names(model)), _MAX_UNKNOWNS))
    # The tighter limit, so that the T which the message offers passes both.
    what, count, limit = max(sizes, key=lambda size: size[1] / size[2])
    if count * T > limit:
        raise ValueError(
            f"the number of {what} times T must be at most {limit:,}, not {count * T:,}; "
            f"with {count:,} {what} there is room for {limit // count:,} periods"
        )


def check_path_limits(model: Model, T: int) -> None:
    """As `check_limits`, for a transition. One with no unknowns needs no Jacobian."""
    if unknown_names(model):
        check_limits(model, T)
