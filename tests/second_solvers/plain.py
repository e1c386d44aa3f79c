"""An independent household solver: plain, unaccelerated iteration, sharing no code with jaxha."""

import numba
import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import splu
from sequence_jacobian.grids import markov_rouwenhorst


def asset_grid(model):
    return model.a_min + np.geomspace(0.25, model.a_max - model.a_min + 0.25, model.n_a) - 0.25


def rouwenhorst(model):
    sd = model.sigma_psi / np.sqrt(1 - model.rho_z**2)
    transition = markov_rouwenhorst(model.rho_z, sd, model.n_z)[2]
    values, vectors = np.linalg.eig(transition.T)
    mass = np.real(vectors[:, np.argmax(values.real)])
    mass /= mass.sum()
    z = np.exp(sd * np.sqrt(model.n_z - 1) * np.linspace(-1, 1, model.n_z))
    return z / (mass @ z), mass, transition


@numba.njit(cache=False)
def _interpolate_rows(knots, points, values):
    out = np.empty_like(points)
    for z in range(points.shape[0]):
        j = 0
        for i in range(points.shape[1]):
            while j < knots.shape[1] - 2 and knots[z, j + 1] <= points[z, i]:
                j += 1
            weight = (points[z, i] - knots[z, j]) / (knots[z, j + 1] - knots[z, j])
            out[z, i] = values[z, j] + weight * (values[z, j + 1] - values[z, j])
    return out


def consumption_policy(beta, sigma, transition, grid, income, gross_return, price):
    """Backward from a last period in which everything is consumed, until rounding stops the progress."""
    cash = gross_return * grid + income[:, None]
    most = cash - price * grid[0]
    c, lowest, since = most, np.inf, 0
    for _ in range(200_000):
        chosen = (beta * gross_return / price * (transition @ c**-sigma)) ** (-1 / sigma)
        new = np.minimum(_interpolate_rows(chosen + price * grid, cash, chosen), most)
        change, c = np.max(np.abs(new / c - 1)), new
        lowest, since = (change, 0) if change < lowest else (lowest, since + 1)
        if change < 2e-15 or (lowest < 1e-13 and since > 200):
            return c, (cash - c) / price
    raise RuntimeError("plain iteration on the policy did not converge")


def stationary_distribution(saving, grid, mass, transition):
    """Iterate the histogram. Where 20,000 periods are not enough, take implicit steps by sparse LU."""
    n_z, n_a = saving.shape
    index = np.clip(np.searchsorted(grid, saving, side="right") - 1, 0, n_a - 2)
    up = np.clip((saving - grid[index]) / (grid[index + 1] - grid[index]), 0, 1).ravel()
    source, target = np.arange(n_z * n_a), (index + n_a * np.arange(n_z)[:, None]).ravel()
    entries = np.r_[1 - up, up], (np.r_[target, target + 1], np.r_[source, source])
    lottery = sparse.csr_array(entries, shape=(n_z * n_a,) * 2)
    distribution = np.outer(mass, np.eye(1, n_a))
    for _ in range(40):
        before = distribution
        for _ in range(500):
            distribution = transition.T @ (lottery @ distribution.ravel()).reshape(n_z, n_a)
        distribution /= distribution.sum()
        if np.sum(np.abs(distribution - before) * (1 + grid - grid[0])) < 1e-11:
            return distribution
    step = sparse.kron(transition.T, sparse.eye(n_a)) @ lottery
    solve = splu(sparse.csc_array((1 + 1e-12) * sparse.eye(n_z * n_a) - step)).solve
    for _ in range(10):
        distribution = solve(distribution.ravel()).reshape(n_z, n_a)
        distribution /= distribution.sum()
    return distribution


def aggregates(model, *, wage, gross_return=1.0, price=1.0):
    """Mean assets, consumption and gross assets of a model with one ability type and equal shares."""
    grid, (z, mass, transition) = asset_grid(model), rouwenhorst(model)
    totals = []
    for beta in np.atleast_1d(model.beta):
        c, saving = consumption_policy(beta, model.sigma, transition, grid, wage * z, gross_return, price)
        distribution = stationary_distribution(saving, grid, mass, transition)
        totals.append([np.sum(distribution * x) for x in (saving, c, np.abs(saving))])
    return np.mean(totals, axis=0)
