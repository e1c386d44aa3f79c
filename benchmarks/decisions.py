"""The general stage against `Save` and Numba, and its models against HARK, all at equal accuracy."""

from functools import cache
from itertools import pairwise

import jax.numpy as jnp
import numpy as np

import jaxha as ha
from benchmarks import hark, howard
from benchmarks.harness import race, timed, working_megabytes
from jaxha.stages import Decide, Draw, Save


class Saving(ha.Model):
    r: float = 0.02
    beta: float = 0.96
    sigma: float = 2.0
    is_general: bool = ha.setting(True)
    n_a: int = ha.setting(200)

    def household(self):
        stage = Save("a", beta=self.beta, sigma=self.sigma, budget=lambda z, r: ha.Budget(z, 0, 1 + r))
        if self.is_general:
            stage = Decide(
                {"next_a": (None, lambda cash: jnp.minimum(cash, 100))},
                quantities={"cash": lambda a, z, r: (1 + r) * a + z, "c": lambda cash, next_a: cash - next_a},
                reward=lambda c: jnp.exp((1 - self.sigma) * jnp.log(c)) / (1 - self.sigma),
                beta=self.beta,
            )
        return ha.StageHousehold(
            states={"z": ha.income.rouwenhorst(n=7, rho=0.9, unconditional_sd=0.5)},
            assets={"a": ha.grids.log_spaced(0, 100, self.n_a)},
            stages=[Draw("z"), stage],
        )


def assets(model):
    return lambda: ha.solve(model)["A"]


def coarsest(error, sizes, allowed):
    """The first size from which the next two are accurate enough, since an error may be small by chance."""
    error = cache(error)
    return next(
        (n for n, more in pairwise(sizes) if error(n) <= allowed and error(more) <= allowed), sizes[-1]
    )


def general_stage():
    exact, chain = float(assets(Saving(is_general=False, n_a=20_000))()), Saving().household().chains["z"]
    levels, chances = np.asarray(chain.levels), np.asarray(chain.transition)

    def by_numba(n):
        grid = np.asarray(ha.grids.log_spaced(0, 100, n, shift=2.0))
        return lambda: howard.mean_assets(levels, chances, grid, 0.02, 0.96, 2.0)

    def by_save(n):
        return assets(Saving(is_general=False, n_a=n))

    for n_a in (200, 1000):
        ours = assets(Saving(n_a=n_a))
        allowed = abs(float(ours()) / exact - 1)
        for name, peer, first, factor in [("Numba", by_numba, 250, 1.41), ("Save", by_save, n_a, 1.2)]:
            sizes = [int(first * factor**k) for k in range(18)]
            nodes = coarsest(lambda n, peer=peer: abs(peer(n)() / exact - 1), sizes, allowed)
            _, other, row = race(ours, peer(nodes), equal_cores=True)
            yield {
                "task": f"Decide on 7 x {n_a}, against {name} on {nodes}",
                **row,
                "errors": f"{allowed:.0e}, {abs(other / exact - 1):.0e}",
            }


def _against_hark(task, model, read, make_agent, read_agent, sizes):
    """Errors are in consumption, against HARK on a far finer grid. HARK finds only the policies."""

    def of_agent(n):
        agent = make_agent(n)
        agent.solve()
        return read_agent(agent)

    exact = of_agent(4 * sizes[-1])
    allowed = np.abs(read(ha.solve(model)) / exact - 1).max()

    def error(n):
        return np.abs(of_agent(n) / exact - 1).max()

    nodes = coarsest(error, sizes, allowed)
    row = race(assets(model), make_agent(nodes).solve, 3, equal_cores=True)[2]
    return {
        "task": f"{task}, {model.n_a} nodes against {nodes}",
        **row,
        "errors": f"{allowed:.0e}, {error(nodes):.0e}",
    }


def against_hark():
    levels, ages = np.geomspace(1.2, 12, 50), [5, 25, 45, 65]

    def consumption(found, *lane):
        return np.interp(levels, found.grids["a"], found.policies["c"][0, *lane])

    model, sizes = ha.models.BufferStock(), [int(24 * 1.41**k) for k in range(10)]
    yield _against_hark(
        "buffer stock",
        model,
        consumption,
        lambda n: hark.buffer_stock(model, aXtraCount=n, aXtraMax=40, aXtraNestFac=2),
        lambda agent: agent.solution[0].cFunc(levels),
        sizes,
    )
    model = ha.models.LifeCyclePortfolio()
    yield _against_hark(
        "life-cycle portfolio",
        model,
        lambda found: np.stack([consumption(found, age) for age in ages]),
        lambda n: hark.portfolio(model, aXtraCount=n, aXtraNestFac=2),
        lambda agent: np.stack([agent.solution[age].cFuncAdj(levels) for age in ages]),
        sizes,
    )


def catalogue():
    for name in ("Entrepreneurs", "Housing", "Bankruptcy", "AssetTest", "MenuCost"):
        model = getattr(ha.models, name)()
        _, warm, first = timed(lambda model=model: ha.solve(model).distribution, 3)
        yield {"model": name, "seconds": warm, "compile s": first}


def memory():
    for n_a in (200, 2000, 20_000):
        yield {
            "states": 7 * n_a,
            "memory MB": working_megabytes(lambda model: ha.solve(model)["A"], Saving(n_a=n_a)),
        }


def run():
    for part in (general_stage, against_hark, catalogue, memory):
        yield from part()
