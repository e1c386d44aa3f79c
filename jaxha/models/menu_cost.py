"""Firms that pay to change their prices, and the Phillips curve that they make."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxha import Model, StageHousehold, Unknown, Variables, grids, parameter, setting
from jaxha.stages import Decide, Draw, Evolve


class MenuCost(Model):
    """Each firm's log price, less the price level and its own cost, is x. It loses (x - mc)^2 / 2 a period.

    Normal shocks to its cost, and inflation pi, move x. Setting it anew costs `menu_cost`, or with the chance
    `free_chance` nothing (Golosov and Lucas 2007; Nakamura and Steinsson 2010). Inflation is what keeps the
    mean X at zero, so the Jacobian of pi in real marginal cost mc is the Phillips curve. The defaults are
    quarterly.
    """

    beta: float = parameter(0.99, "discount factor", above=0, below=1)
    menu_cost: float = parameter(0.005, "cost of changing a price", at_least=0)
    free_chance: float = parameter(0.0, "chance that a change is free", at_least=0, at_most=1)
    shock_sd: float = parameter(0.05, "s.d. of the shock to a firm's log cost", above=0)
    mc: float = parameter(0.0, "log real marginal cost, less its usual level")
    x_max: float = parameter(0.5, "end of the grid, on either side", above=0)
    n_x: int = setting(201, "grid points", at_least=3)

    def household(self) -> StageHousehold:
        # Steps of whole cells spread the firms that have just set their price evenly over the nodes.
        grid = grids.uniform(-self.x_max, self.x_max, self.n_x)
        steps = (grid[1] - grid[0]) * np.arange(-(self.n_x // 4), self.n_x // 4 + 1)
        density = jnp.exp(-((steps / self.shock_sd) ** 2) / 2)

        def reward(x: Array, next_x: Array, free: Array, mc: Array) -> Array:
            return -((next_x - mc) ** 2) / 2 - self.menu_cost * (1 - free) * (next_x != x)

        drift = Evolve(
            {"x": lambda x, step, pi: jnp.clip(x - pi - step, -self.x_max, self.x_max)},
            shocks={"step": (steps, density / density.sum())},
        )
        outputs = {
            "frequency": lambda x, next_x: next_x != x,
            "change": lambda x, next_x: jnp.abs(next_x - x),
        }
        return StageHousehold(
            states={"free": [0, 1]},
            assets={"x": grid},
            stages=[
                drift,
                Draw("free", [1 - self.free_chance, self.free_chance]),
                Decide("next_x", reward=reward, beta=self.beta, outputs=outputs, name="set_price"),
            ],
        )

    def unknowns(self) -> dict[str, Unknown]:
        return {"pi": Unknown(guess=0.0)}

    def markets(self, v: Variables) -> dict[str, Array]:
        return {"price_level": jnp.exp(v.X) - 1}
