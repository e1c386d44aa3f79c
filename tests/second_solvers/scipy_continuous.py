"""The one-asset upwind scheme as economists write it today: SciPy's sparse matrices, spsolve and brentq.

It shares no code with jaxha. Each solve starts from the last value function, states are ordered so that
the matrix is banded, and the HJB step is infinite.
"""

import numpy as np
import scipy.sparse as sparse
from scipy.optimize import brentq
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import spsolve


def income_process(model):
    if model.income == "poisson":
        rates = np.outer(model.rates, np.ones(model.z.size)) / (model.z.size - 1)
        rates, z = np.array(rates if model.generator is None else model.generator), np.asarray(model.z)
    else:
        z, dz = np.linspace(model.z_min, model.z_max, model.n_z, retstep=True)
        drift, spreading = model.theta * (model.z_mean - z), model.sigma_z**2 / (2 * dz**2)
        down, up = np.maximum(-drift, 0) / dz + spreading, np.maximum(drift, 0) / dz + spreading
        rates = np.diag(down[1:], -1) + np.diag(up[:-1], 1)
    np.fill_diagonal(rates, 0)
    return z, rates - np.diag(rates.sum(axis=1))


class Households:
    """Arrays are over (a, z)."""

    def __init__(self, model, tolerance=1e-8):
        self.rho, self.sigma, self.tolerance = float(model.rho), float(model.sigma), tolerance
        self.z, generator = income_process(model)
        unit = np.linspace(0, 1, model.n_a)[:, None] ** model.grid_power
        self.a = model.a_min + (model.a_max - model.a_min) * unit
        self.gaps = np.diff(self.a, axis=0)
        self.switching = sparse.kron(sparse.eye(model.n_a), generator, format="csc")
        self.identity = sparse.eye(self.switching.shape[0], format="csc")
        self.value = None

    def utility(self, c):
        return np.log(c) if self.sigma == 1 else c ** (1 - self.sigma) / (1 - self.sigma)

    def income(self, r, w):
        """With no income at the limit, a trace of it keeps the value finite."""
        income = w * self.z + r * self.a
        return np.where(income == 0, 1e-11 * self.gaps[0], income)

    def policy(self, income):
        between = np.maximum(np.diff(self.value, axis=0) / self.gaps, 1e-8**self.sigma) ** (-1 / self.sigma)
        forward, backward = np.vstack([between, income[-1:]]), np.vstack([income[:1], between])
        c = np.where(income > forward, forward, np.where(income < backward, backward, income))
        down, up = np.maximum(c - income, 0)[1:] / self.gaps, np.maximum(income - c, 0)[:-1] / self.gaps
        n_z, down, up = self.z.size, down.ravel(), up.ravel()
        leaving = np.r_[np.zeros(n_z), down] + np.r_[up, np.zeros(n_z)]
        return c, sparse.diags([down, -leaving, up], [-n_z, 0, n_z], format="csc") + self.switching

    def assets(self, r, w):
        income = self.income(r, w)
        if self.value is None:
            self.value = self.utility(income[:1] + self.rho * (self.a - self.a[0])) / self.rho
        for _ in range(1000):
            self.consumption, generator = self.policy(income)
            matrix, flow = self.rho * self.identity - generator, self.utility(self.consumption).ravel()
            last, self.value = self.value, spsolve(matrix, flow, permc_spec="NATURAL").reshape(income.shape)
            if np.max(np.abs(self.value / last - 1)) < self.tolerance:
                break
        else:
            raise RuntimeError("the HJB iteration did not converge")
        self.mass = self.distribution(self.policy(income)[1]).reshape(income.shape)
        return np.sum(self.mass * self.a)

    def distribution(self, generator):
        """One very long implicit step from the borrowing limit. Pinning a node fails if it is transient."""
        start = np.arange(generator.shape[0]) < self.z.size
        mass = spsolve((1e-13 * self.identity - generator).T, start.astype(float), permc_spec="NATURAL")
        return mass / mass.sum()

    def refine(self, r, w):
        """Mean assets after further steps, with both equations' residuals in extended precision.

        On a much stretched grid, rounding otherwise blurs the value's slope and leaks mass.
        """
        income, self.value = self.income(r, w), self.value.astype(np.longdouble)
        for step in range(300):
            last, (self.consumption, generator) = self.consumption, self.policy(income)
            value, entries = self.value.ravel(), generator.tocoo()
            residual = self.utility(self.consumption).ravel() - self.rho * value
            np.add.at(residual, entries.row, entries.data * (value[entries.col] - value[entries.row]))
            matrix = self.rho * self.identity - generator.astype(float)
            self.value += spsolve(matrix, residual.astype(float), permc_spec="NATURAL").reshape(income.shape)
            if step > 1 and np.max(np.abs(self.consumption / last - 1)) < 1e-7:
                break
        mass = self.distribution(generator.astype(float)).astype(np.longdouble)
        matrix = (1e-9 * self.identity - generator.astype(float)).T
        for _ in range(6):
            flows, inflow = (
                entries.data * mass[entries.row] * (entries.row != entries.col),
                np.zeros_like(mass),
            )
            np.add.at(inflow, entries.col, flows)
            np.subtract.at(inflow, entries.row, flows)
            mass += spsolve(matrix, inflow.astype(float), permc_spec="NATURAL")
            mass /= mass.sum()
        self.mass = mass.reshape(income.shape)
        return np.sum(self.mass * self.a)


def mass_by_elimination(households, r, w):
    """The distribution by Grassmann, Taksar and Heyman's method. With no subtraction, rare moves count."""
    generator, band = households.policy(households.income(r, w))[1].astype(float), households.z.size
    reached = np.sort(breadth_first_order(generator.multiply(generator > 0).tocsr(), 0)[0])
    rates, first = generator.tocsr()[reached][:, reached].toarray(), 0
    for k in range(len(rates) - 1, 0, -1):
        near = slice(max(k - band, 0), k)
        if rates[k, near].sum() == 0:
            first = k
            break
        rates[near, k] /= rates[k, near].sum()
        rates[near, near] += np.outer(rates[near, k], rates[k, near])
    mass = 1.0 * (np.arange(len(rates)) == first)
    for k in range(first + 1, len(rates)):
        mass[k] = mass[:k] @ rates[:k, k]
    return np.bincount(reached, mass / mass.sum(), households.mass.size).reshape(households.mass.shape)


def equilibrium_rate(model, bracket):
    households = Households(model)

    def excess(r):
        intensity = (model.alpha * model.Gamma / (r + model.delta)) ** (1 / (1 - model.alpha))
        assets = households.assets(r, (1 - model.alpha) * model.Gamma * intensity**model.alpha)
        return assets - intensity * np.sum(households.mass * households.z)

    return brentq(excess, *bracket, xtol=1e-10)
