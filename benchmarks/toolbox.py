"""Aiyagari's table against a loop over the peer, and a panel against a Numba loop."""

import itertools

import jax
import numba
import numpy as np

import jaxha as ha
from benchmarks import peer
from benchmarks.harness import race, working_megabytes

TABLE = [
    {"sigma_psi": sd * np.sqrt(1 - rho**2), "rho_z": rho, "sigma": sigma}
    for sd, rho, sigma in itertools.product((0.2, 0.4), (0, 0.3, 0.6, 0.9), (1, 3, 5))
]


def peer_table(points, chains):
    rates = []
    for point, chain in zip(points, chains, strict=True):
        households = peer.Households(betas=[0.96], sigma=point["sigma"], n_a=500, a_max=200)
        households.z, households.transition = np.array(chain.levels), np.array(chain.transition)
        rates.append(peer.capital_market(households, (-0.002, 0.0415), alpha=0.36, Gamma=1, delta=0.08))
    return np.array(rates)


@numba.njit(parallel=True)
def numba_panel(grid, saving, cumulative, z, wealth, periods):
    final = np.empty_like(wealth)
    for i in numba.prange(wealth.size):
        state, a = z[i], wealth[i]
        for _ in range(periods):
            j = min(np.searchsorted(grid, a, side="right") - 1, grid.size - 2)
            a = saving[state, j] + (a - grid[j]) / (grid[j + 1] - grid[j]) * (
                saving[state, j + 1] - saving[state, j]
            )
            draw, state_now, state = np.random.random(), state, 0
            while state < len(cumulative) - 1 and draw >= cumulative[state_now, state]:
                state += 1
        final[i] = a
    return final


def table(points=TABLE):
    model = ha.models.Aiyagari(alpha=0.36, delta=0.08)
    chains = [model.replace(**point).household().chain for point in points]
    ours, theirs, row = race(
        lambda: ha.sweep(model, points=points)["r"].values,
        lambda: peer_table(points, chains),
        repeats=3,
        warm_up=peer.warm_up,
        equal_cores=True,
    )
    yield {"task": "Aiyagari's table", **row, "gap": float(np.abs(ours - theirs).max())}


def run():
    yield from table()
    equilibrium, n, periods = ha.solve(ha.models.Aiyagari()), 100_000, 1000

    def panel(equilibrium):
        return ha.simulate_panel(
            equilibrium, jax.random.key(0), households=n, T=periods + 1, every=periods, results=["a"]
        )

    mass, grid = np.asarray(equilibrium.distribution[0]), np.asarray(equilibrium.grids["a"])
    z, node = np.unravel_index(np.random.default_rng(0).choice(mass.size, n, p=mass.ravel()), mass.shape)
    tables = (
        np.asarray(equilibrium.policies["a"][0]),
        np.cumsum(np.asarray(equilibrium.model.household().chain.transition), 1),
    )
    ours, theirs, row = race(
        lambda: panel(equilibrium), lambda: numba_panel(grid, *tables, z, grid[node], periods), 3
    )
    yield {
        "task": "panel of 100,000 for 1,000 periods",
        **row,
        "gap": abs(float(ours["a"][-1].mean()) / theirs.mean() - 1),
    }
    yield {"panel's memory MB": working_megabytes(panel, equilibrium)}
