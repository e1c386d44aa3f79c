"""A user's guess at the paths of the unknowns."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxha.dynamics.arguments import require_path
from jaxha.dynamics.limits import unknown_names
from jaxha.dynamics.result import Transition
from jaxha.equilibrium.result import Equilibrium
from jaxha.outcomes.failures import unknown_name
from jaxha.primitives.checks import FINITE, as_real, require


def checked_guess(equilibrium: Equilibrium, guess: Any, T: int) -> dict[str, Array]:
    """Paths in levels of some unknowns, cut to T periods or continued at their steady values."""
    if guess is None:
        return {}
    unknowns = unknown_names(equilibrium.model)
    if isinstance(guess, Transition):
        require_path(guess)
        guess = {name: guess[name] for name in unknowns if name in guess}
    if not hasattr(guess, "keys"):
        raise ValueError("guess must be an earlier transition, or a dict of paths of the unknowns in levels")
    for name in guess:
        if name not in equilibrium.results:
            raise ValueError(unknown_name("variable", name, unknowns) + " (in guess)")
    given = [name for name in unknowns if name in guess]
    require(len(given) > 0, f"guess needs a path for one of the unknowns: {', '.join(unknowns) or 'none'}")
    paths = {}
    for name in given:
        path = as_real(f"the guess for {name}", guess[name], 1)
        FINITE.check(f"the guess for {name}", path)
        path = jnp.full(T, path) if path.ndim == 0 else jnp.asarray(path)[:T]
        paths[name] = jnp.append(path, jnp.full(T - len(path), equilibrium[name]))
    return paths
