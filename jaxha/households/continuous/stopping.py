"""Optimal stopping of a diffusion."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.compiling.programs import prepare
from jaxha.households.continuous.generator import Generator
from jaxha.numerics.lcp import binding_set
from jaxha.outcomes.failures import SolveError, Status, solve_error
from jaxha.outcomes.result import Record
from jaxha.primitives.checks import POSITIVE, as_flag, as_real, check_nodes
from jaxha.primitives.jumps import diffusion_rates, on_nodes


class Stopping(Record, NamedTuple("Stopping", [("value", Array), ("stop", Array), ("ok", Array)])):
    """The `value` at each node (NaN unless `ok`), and where it is best to `stop`."""

    kind = "stopping problem"

    @property
    def status_code(self) -> Array:
        return jnp.where(self.ok, Status.OK, Status.POLICY_NOT_CONVERGED)

    def failure(self) -> SolveError:
        reason = "the stopping region did not settle"
        return solve_error(f"the {self.kind}", self.status, "", [reason], float("nan"))

    def to_pandas(self) -> Any:
        """One row a node."""
        import pandas as pd

        self.require_concrete()
        return pd.DataFrame({"value": self.value, "stop": self.stop}).rename_axis("node")


def solve_stopping(
    *, grid: Any, drift: Any, volatility: Any, payoff: Any, stop_value: Any, rho: Any, throw: bool = True
) -> Stopping:
    """min(rho V - payoff - A V, V - stop_value) = 0, for dx = drift dt + volatility dW reflected at the ends.

    Works under `jit`, `vmap` and `grad`. All but `rho` may be numbers or arrays over the grid.

    Args:
        grid: The rising nodes of x.
        drift: Of x.
        volatility: Of x.
        payoff: The flow until stopping.
        stop_value: What stopping pays.
        rho: The discount rate.
        throw: Whether a failure raises `SolveError`. If not, or under a JAX transformation, `ok` is false and
            results are NaN.

    Returns:
        The `value` at each node, where to `stop`, and `ok`.
    """
    grid, rho = as_real("grid", grid, 1), as_real("rho", rho)
    valid = POSITIVE.check("rho", rho) & check_nodes("grid", grid)
    down, up = diffusion_rates("grid", grid, drift, volatility)
    flows = on_nodes("payoff", payoff, grid), on_nodes("stop_value", stop_value, grid)
    prepare()
    solution = _program(down, up, *flows, jnp.where(valid, rho, jnp.nan))
    return solution.ended(as_flag("throw", throw))


@jax.jit
def _program(down: Array, up: Array, payoff: Array, stop_value: Array, rho: Array) -> Stopping:
    generator = Generator(down[None], up[None], jnp.zeros((1, 1)))
    obstacle = jnp.broadcast_to(stop_value, generator.down.shape)

    def value_if(stop: Array, generator: Generator, payoff: Array, obstacle: Array, rho: Array) -> Array:
        # Stopping is a state that is never left and pays rho * stop_value.
        halted = generator._replace(down=generator.down * ~stop, up=generator.up * ~stop)
        return jnp.where(stop, obstacle, halted.resolvent(rho)(jnp.where(stop, rho * obstacle, payoff)))

    def region(generator: Generator, payoff: Array, obstacle: Array, rho: Array) -> tuple[Array, Array]:
        return binding_set(
            lambda stop: value_if(stop, generator, payoff, obstacle, rho),
            lambda value: (rho * value - payoff - generator.expect(value)) / (rho + generator.exit_rates),
            obstacle,
        )

    problem = generator, payoff, obstacle, rho
    stop, found = region(*lax.stop_gradient(problem))
    value = value_if(stop, *problem)[0]
    ok = found & jnp.isfinite(value.sum() + obstacle.sum())
    return Stopping(jnp.where(ok, 1, jnp.nan) * value, stop[0], ok)
