"""Krusell-Smith and one-asset HANK in the sequence-jacobian package, at the parameters of a jaxha model."""

import numpy as np
import sequence_jacobian as sj
from sequence_jacobian.hetblocks import hh_labor, hh_sim

from tests.second_solvers import plain


@sj.simple
def firm(K, Gamma, alpha, delta):
    Y = Gamma * K(-1) ** alpha
    r = alpha * Y / K(-1) - delta
    w = (1 - alpha) * Y
    return Y, r, w


@sj.simple
def capital_market(A, K):
    assets = A - K
    return assets


def earnings(w, z):
    y = w * z
    return y


@sj.simple
def sticky_prices(Y, w, pi, Z, markup, kappa):
    Div = Y - w * Y / Z - markup / (markup - 1) / (2 * kappa) * (1 + pi).apply(np.log) ** 2 * Y
    return Div


@sj.simple
def policy(pi, Y, epsilon, natural_rate, phi_pi, phi_y, B):
    r = (1 + natural_rate + phi_pi * pi(-1) + phi_y * (Y(-1) - Y.ss) + epsilon(-1)) / (1 + pi) - 1
    Tax = r * B
    return r, Tax


@sj.simple
def hank_markets(A, B, NE, Y, Z, w, pi, r, markup, kappa):
    bonds = A - B
    labor = NE - Y / Z
    phillips = (
        kappa * (w / Z - 1 / markup)
        + Y(1) / Y * (1 + pi(1)).apply(np.log) / (1 + r(1))
        - (1 + pi).apply(np.log)
    )
    return bonds, labor, phillips


def wages_and_transfers(w, Div, Tax, z):
    we = w * z
    T = (Div - Tax) * z
    return we, T


def effective_hours(n, z):
    ne = z[:, np.newaxis] * n
    return ne


class Peer:
    """`households` is the peer's block; `steady` is at the unknowns of `equilibrium`.

    With `tight`, its tolerances are near rounding, in place of its defaults.
    """

    def __init__(self, equilibrium, tight=False):
        model, self.tolerance = equilibrium.model, 1e-12 if tight else 1e-8
        z, _, transition = plain.rouwenhorst(model)
        values = {"z": z, "Pi": transition, "a_grid": plain.asset_grid(model), "eis": 1 / model.sigma}
        if hasattr(model, "markup"):
            self.households = hh_labor.hh.add_hetinputs([wages_and_transfers]).add_hetoutputs(
                [effective_hours]
            )
            blocks = [sticky_prices, policy, hank_markets]
            self.unknowns, self.targets = ["w", "Y", "pi"], ["bonds", "labor", "phillips"]
            names = ["beta", "frisch", "B", "Z", "markup", "kappa", "phi_pi", "epsilon"]
            values |= {"vphi": float(model.disutility), "natural_rate": float(equilibrium["r"])}
            values["phi_y"] = float(getattr(model, "phi_y", 0))
        else:
            self.households, blocks = hh_sim.hh.add_hetinputs([earnings]), [firm, capital_market]
            self.unknowns, self.targets, names = ["K"], ["assets"], ["beta", "Gamma", "alpha", "delta"]
        values |= {name: float(getattr(model, name)) for name in names}
        values |= {name: float(equilibrium[name]) for name in self.unknowns}
        self.model = sj.create_model([self.households, *blocks])
        inner = {"backward_tol": 1e-12, "forward_tol": 1e-14, "backward_maxit": 10**5} if tight else {}
        self.steady = self.model.steady_state(values, options={self.households.name: inner})

    def jacobian(self, inputs, outputs, T, **options):
        return self.households.jacobian(self.steady, inputs, outputs, T=T, **options)

    def linear(self, shocks):
        return self.model.solve_impulse_linear(self.steady, self.unknowns, self.targets, shocks)

    def nonlinear(self, shocks):
        return self.model.solve_impulse_nonlinear(
            self.steady, self.unknowns, self.targets, shocks, verbose=False, tol=self.tolerance
        )
