"""Small households of stages as users would write them, at given prices."""

import jax.numpy as jnp

import jaxha as ha
from jaxha.stages import Draw, Save
from tests.second_solvers import plain_paths

GRID = 0, 60, 40
NODES, (LEVELS, CHANCES) = plain_paths.log_grid(*GRID), plain_paths.ar1(0.9, 0.5, 3)
PERIOD = {"beta": 0.94, "sigma": 2, "chances": CHANCES, "income": LEVELS, "R": 1.02, "grid": NODES}


def chain():
    return ha.income.rouwenhorst(n=3, rho=0.9, unconditional_sd=0.5)


def budget(z, r, w):
    return ha.Budget(income=w * z, gross_return=1 + r)


class AtPrices(ha.Model):
    beta: float = 0.94
    sigma: float = 2.0
    r: float = 0.02
    w: float = 1.0


def economy(household, **parameters):
    """The model at given prices whose households are `household(model)`."""
    body = {"__annotations__": dict.fromkeys(parameters, float), **parameters, "household": household}
    return type(AtPrices)("Economy", (AtPrices,), body)()


def staged(stages, *, states=None, grid=GRID, **more):
    states = {"z": chain(), **(states or {})}
    return ha.StageHousehold(stages=stages, states=states, assets={"a": ha.grids.log_spaced(*grid)}, **more)


def save(model, **changes):
    return Save("a", **{"beta": model.beta, "sigma": model.sigma, "budget": budget, **changes})


def saver(model, **changes):
    arguments = {
        "beta": model.beta,
        "sigma": model.sigma,
        "chain": chain(),
        "grid": ha.grids.log_spaced(*GRID),
    }
    return ha.Saver(**{**arguments, "budget": budget, **changes})


SAVERS = economy(saver)
STAGED = economy(lambda model: staged([save(model), Draw("z")]))


def own_egm(model):
    """A step with the continuation (V, V_a), on a grid that may move."""

    def step(expected, z, a, r, w, a_grid):
        (value, slope), cash = expected, (1 + r) * a + w * z
        saving = ha.stages.interpolate(cash, (model.beta * slope) ** (-1 / model.sigma) + a_grid, a_grid)
        saving = jnp.where(saving < a_grid[0], a_grid[0], saving)
        c, later = cash - saving, ha.stages.interpolate(saving, a_grid, value)
        today = c ** (1 - model.sigma) / (1 - model.sigma) + model.beta * later, (1 + r) * c**-model.sigma
        return today, {"A": saving, "C": c}

    return ha.CustomHousehold(
        step=step,
        guess=lambda z, a, r, w: (-10 / (z + 0.05 * a), (z + 0.05 * a) ** -2),
        chain=chain(),
        grid=ha.grids.log_spaced(getattr(model, "limit", 0), *GRID[1:]),
        beta=model.beta,
        sigma=model.sigma,
    )
