"""`random_stages.Rules` by trying every node of a finer grid, with no first-order condition."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.special import logsumexp

from tests.economies.random_stages import AGES
from tests.second_solvers import plain_paths


class BruteForce:
    """Values and masses are over (z, a) before the draw, and choices over (n, z, a) after it."""

    def __init__(self, model, nodes, parts):
        self.model = model
        self.grid = a = np.interp(
            np.arange((len(nodes) - 1) * parts + 1) / parts, np.arange(len(nodes)), nodes
        )
        z, self.chances = plain_paths.ar1(0.85, float(model.sd), 3)
        n = np.array([0.0, 1.0] if model.chooses else [1.0])[:, None, None]
        self.cash = (1 + model.r) * a + model.income(z[:, None], n, a, np.where)
        left = self.cash[..., None] - a
        self.utility = np.where(
            left > 0, np.maximum(left, 1e-9) ** (1 - model.sigma) / (1 - model.sigma), -np.inf
        )
        self.utility -= (model.chooses * model.effort * n)[..., None]
        self.survival = np.ones_like(a) if model.life == "endless" else model.survival(a)
        self.born = np.outer([0.25, 0.5, 0.25], a == 0).ravel()

    def step(self, value, survival):
        """Today's value, the moves of survivors, and each state's mean saving and consumption."""
        later = survival * value.reshape(3, -1) + (1 - survival) * self.model.bequest(self.grid)
        options = self.utility + self.model.beta * later[:, None]
        node, best = options.argmax(-1), options.max(-1)
        expected = self.model.taste * logsumexp(best / self.model.taste, axis=0)
        chance, size = np.exp((best - expected) / self.model.taste), value.size
        rows = np.broadcast_to(np.arange(size).reshape(3, -1), node.shape)
        columns = node + len(self.grid) * np.arange(3)[:, None]
        saves = sparse.csr_array(
            ((chance * survival[node]).ravel(), (rows.ravel(), columns.ravel())), (size, size)
        )
        draw = sparse.kron(self.chances, sparse.eye_array(len(self.grid)), "csr")
        outputs = np.stack(
            [(chance * x).sum(0).ravel() for x in (self.grid[node], self.cash - self.grid[node])], 1
        )
        return draw @ expected.ravel(), draw @ saves, draw @ outputs

    def over_ages(self):
        value, steps = 0 * self.born, []
        for age in range(AGES):
            value, *step = self.step(value, self.survival * (age > 0))
            steps.insert(0, step)
        mass, totals, alive = self.born, 0, 0
        for moves, outputs in steps:
            totals, alive, mass = totals + mass @ outputs, alive + mass.sum(), mass @ moves
        return totals / alive

    def for_ever(self):
        value, one = 0 * self.born, sparse.eye_array(self.born.size, format="csr")
        for _ in range(200):
            today, moves, outputs = self.step(value, self.survival)
            if np.abs(today - value).max() < 1e-9:
                break
            value = value + spsolve(one - self.model.beta * moves, today - value)
        else:
            raise AssertionError("policy iteration did not converge")
        # A trace of turnover picks the distribution that is reached from no wealth.
        mass = spsolve((one - (1 - 1e-9) * moves).T.tocsr(), self.born)
        return mass @ outputs / mass.sum()


def aggregates(equilibrium, parts):
    """Mean saving and consumption, with each cell of the equilibrium's grid cut into `parts`."""
    solver = BruteForce(equilibrium.model, np.asarray(equilibrium.grids["a"]), parts)
    return solver.over_ages() if equilibrium.model.life == "ages" else solver.for_ever()


def error_of(equilibrium, parts=4):
    """The larger gap in consumption or in saving, the latter over itself plus a period's consumption."""
    saving, consumption = aggregates(equilibrium, parts)
    return max(
        abs(equilibrium["A"] - saving) / (saving + consumption), abs(equilibrium["C"] / consumption - 1)
    )
