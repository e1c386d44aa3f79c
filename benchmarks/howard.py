"""Value function iteration on nodes, in Numba: a monotone search, Howard's steps, and a stationary mass."""

import numba
import numpy as np


@numba.njit(fastmath=True)
def _improve(cash, grid, later, sigma, node, utility):
    """Choices rise with wealth and the objective is concave, so each search walks on from the last."""
    for z in range(len(cash)):
        j = 0
        for i in range(len(grid)):
            flow = (cash[z, i] - grid[j]) ** (1 - sigma) / (1 - sigma)
            while j + 1 < len(grid) and grid[j + 1] < cash[z, i]:
                other = (cash[z, i] - grid[j + 1]) ** (1 - sigma) / (1 - sigma)
                if other + later[z, j + 1] <= flow + later[z, j]:
                    break
                j, flow = j + 1, other
            node[z, i], utility[z, i] = j, flow


@numba.njit(fastmath=True)
def mean_assets(levels, chances, grid, r, beta, sigma, howard_steps=40):
    cash = (1 + r) * grid + levels.reshape(-1, 1)
    value = (cash - beta * grid) ** (1 - sigma) / (1 - sigma) / (1 - beta)
    node, last, utility = np.zeros(cash.shape, np.int32), np.ones(cash.shape, np.int32), np.empty_like(cash)
    discounted = beta * chances
    while np.any(node != last):
        last[:] = node
        _improve(cash, grid, discounted @ value, sigma, node, utility)
        for _ in range(howard_steps):
            later = discounted @ value
            for z in range(len(cash)):
                for i in range(len(grid)):
                    value[z, i] = utility[z, i] + later[z, node[z, i]]

    mass, assets, arrivals = np.zeros_like(cash), -1.0, np.ascontiguousarray(chances.T)
    mass[:, 0] = 1 / len(cash)
    # Wealth settles at a few percent a period, so this leaves about a tenth of the grid's error.
    while abs(np.sum(mass @ grid) - assets) > 1e-7 * assets:
        assets, moved = np.sum(mass @ grid), np.zeros_like(mass)
        for z in range(len(cash)):
            for i in range(len(grid)):
                moved[z, node[z, i]] += mass[z, i]
        mass = arrivals @ moved
        if assets == 0:
            assets = -1.0
    return assets
