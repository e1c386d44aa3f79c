"""KMV's households by the authors' scheme, in NumPy and SciPy: one sparse LU for each income state.

Flows between income states are explicit, so both the HJB equation and the KFE take many rounds. Only the
grids and the income process come from jaxha. Arrays are over (z, a, b).
"""

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import splu


class Households:
    def __init__(self, model, *, ra, w, profits):
        self.model, household = model, model.household()
        self.switching, self.mass = (
            np.asarray(household.process.generator),
            np.asarray(household.process.stationary),
        )
        z = np.asarray(household.process.levels)[:, None, None]
        self.a, self.b = np.asarray(household.a_grid)[:, None], np.asarray(household.b_grid)
        bonus = (1 - model.tau) * (1 - model.omega) * profits * z / model.z_mean
        self.income = (model.rb + model.mortality + model.wedge * (self.b < 0)) * self.b + model.T + bonus
        self.returns = (ra + model.mortality) * self.a * (1 - (self.a / (0.999 * model.a_max)) ** 14)
        self.wage, self.size = (1 - model.tau) * w * z, np.maximum(self.a, model.a_lower)
        root = np.sqrt(self.income**2 + 4 * self.wage**2 / model.disutility)
        self.resting = np.minimum((self.income + root) / 2, self.income + self.wage)
        self.between = self.switching - np.diag(np.diag(self.switching))

    def choose(self, c):
        hours = np.minimum(self.wage / (c * self.model.disutility), 1)
        return self.income + self.wage * hours - c, np.log(c) - self.model.disutility * hours**2 / 2

    def deposit(self, V_a, V_b, sign):
        model = self.model
        slope = np.maximum(sign * (V_a / V_b - 1) - model.chi0, 0) / (model.chi1 * model.chi2)
        flow = self.size * np.minimum(slope, 50) ** (1 / (model.chi2 - 1))
        cost = flow * (model.chi0 + model.chi1 * np.minimum(slope, 50))
        return sign * flow, cost, V_a * sign * flow - V_b * (sign * flow + cost)

    def policy(self, value):
        by_b = np.maximum(np.diff(value, axis=2) / np.diff(self.b), 1e-8)
        by_a = np.diff(value, axis=1) / np.diff(self.a, axis=0)
        b_up, b_down = (np.pad(by_b, [(0, 0), (0, 0), side], "edge") for side in [(0, 1), (1, 0)])
        a_up, a_down = (np.pad(by_a, [(0, 0), side, (0, 0)], "edge") for side in [(0, 1), (1, 0)])
        can_rise, can_fall = self.b < self.b[-1], self.b > self.b[0]
        (s_up, u_up), (s_down, u_down) = self.choose(1 / b_up), self.choose(1 / b_down)
        falls = (s_down < 0) & can_fall
        rises = (s_up > 0) & can_rise & ~(falls & (u_down + b_down * s_down > u_up + b_up * s_up))
        c = np.where(rises, 1 / b_up, np.where(falls, 1 / b_down, self.resting))
        saving, utility = self.choose(c)

        d_in, cost_in, gain_in = self.deposit(a_up, b_down, 1)
        d_out, cost_out, gain_out = self.deposit(a_down, b_up, -1)
        gain_in, gain_out = gain_in * (can_fall & (self.a < self.a[-1])), gain_out * (can_rise & (self.a > 0))
        puts, takes = (gain_in > 0) & (gain_in >= gain_out), (gain_out > 0) & (gain_out > gain_in)
        return (
            c,
            utility,
            saving * (rises | falls),
            puts * d_in + takes * d_out,
            puts * cost_in + takes * cost_out,
        )

    def matrices(self, discount, a_parts, b_parts):
        """discount - A for each z. Ordered by liquid node, so that the band is as narrow as can be."""
        gap_a, gap_b = np.diff(self.a, axis=0), np.diff(self.b)
        rates = [
            np.pad(sum(np.maximum(-x, 0) for x in a_parts)[:, 1:] / gap_a, [(0, 0), (1, 0), (0, 0)]),
            np.pad(sum(np.maximum(x, 0) for x in a_parts)[:, :-1] / gap_a, [(0, 0), (0, 1), (0, 0)]),
            np.pad(sum(np.maximum(-x, 0) for x in b_parts)[..., 1:] / gap_b, [(0, 0), (0, 0), (1, 0)]),
            np.pad(sum(np.maximum(x, 0) for x in b_parts)[..., :-1] / gap_b, [(0, 0), (0, 0), (0, 1)]),
        ]
        n = self.a.size
        for z, leaving in enumerate(-np.diag(self.switching)):
            a_down, a_up, b_down, b_up = (rate[z].T.ravel() for rate in rates)
            bands = [
                discount + leaving + a_down + a_up + b_down + b_up,
                -a_down[1:],
                -a_up[:-1],
                -b_down[n:],
                -b_up[:-n],
            ]
            yield splu(sparse.diags(bands, [0, -1, 1, -n, n], format="csc"))

    def solve_each(self, factors, b, trans="N"):
        return np.array(
            [lu.solve(x.T.ravel(), trans).reshape(x.T.shape).T for lu, x in zip(factors, b, strict=True)]
        )

    def solve(self, value_tolerance=1e-8, mass_tolerance=1e-12):
        """Mean illiquid assets, liquid assets and consumption. The tolerances are the authors'."""
        discount, death = self.model.rho + self.model.mortality, self.model.mortality
        value = self.choose(self.resting[..., :1] + discount * (self.a + self.b - self.b[0]))[1] / discount
        for _ in range(5000):
            c, utility, saving, d, cost = self.policy(value)
            factors = self.matrices(discount, [self.returns + 0 * d, d], [saving, -d - cost])
            last, value = value, self.solve_each(factors, utility + np.tensordot(self.between, value, 1))
            if np.abs(value - last).max() < value_tolerance:
                break
        else:
            raise RuntimeError("the HJB iteration did not converge")
        factors = list(self.matrices(death, [self.returns + d], [saving - d - cost]))
        mass = newborn = self.mass[:, None, None] * ((self.a == 0) & (self.b == 0))
        for _ in range(50_000):
            last, mass = (
                mass,
                self.solve_each(factors, death * newborn + np.tensordot(self.between.T, mass, 1), "T"),
            )
            if np.abs(mass - last).max() < mass_tolerance:
                return np.array([np.sum(mass * x) for x in (self.a, self.b, c)]) / mass.sum()
        raise RuntimeError("the KFE iteration did not converge")
