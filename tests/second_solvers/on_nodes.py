"""Decision problems by trying every node of a fine grid: no slopes, no interpolation and no split mass."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import logsumexp

from tests.second_solvers.plain_paths import ar1


class Solved(NamedTuple):
    """Over (option, state, node): the mass that picks each option, its chance, and the node chosen."""

    mass: np.ndarray
    chance: np.ndarray
    node: np.ndarray

    def mean(self, x):
        return float(np.sum(self.mass * x))


def solve(utility, chances, beta, taste=0.0, howard=True):
    """`utility` is over (option, state, node, next node), or a function of the options' chances.

    `chances` is over (option, state, next state). States are those after the draw.
    """
    options, states, _ = chances.shape
    chance, value = np.zeros((options, states, 1)), 0.0
    for _ in range(2000):
        table = utility(chance) if callable(utility) else utility
        size = table.shape[-1]
        value = value + np.zeros((states, size))
        worth = table + beta * (chances @ value)[:, :, None]
        node, best = worth.argmax(-1), worth.max(-1)
        today = taste * logsumexp(best / taste, axis=0) if taste else best.max(0)
        chance = (
            np.exp((best - today) / taste) if taste else 1.0 * (best.argmax(0) == np.c_[:options][..., None])
        )
        weights = chance[..., None] * chances[:, :, None]
        rows, columns = np.broadcast_arrays(
            np.arange(states * size).reshape(states, size, 1), node[..., None] + size * np.arange(states)
        )
        moves = sparse.csr_array((weights.ravel(), (rows.ravel(), columns.ravel())), (states * size,) * 2)
        moves.eliminate_zeros()
        change = today - value
        if np.abs(change[today > -1e6]).max() < 1e-6:
            break
        value = value + change
        for _ in range(30 * howard):
            change = beta * (moves @ change.ravel()).reshape(change.shape)
            value = value + change
    else:
        raise AssertionError("the value did not converge")
    mass, arrivals = 1.0 * (today > -1e6).ravel(), moves.T.tocsr()
    for _ in range(1500):
        mass = arrivals @ mass
    return Solved(chance * mass.reshape(states, size) / mass.sum(), chance, node)


def crra(consumption, sigma):
    """What is not feasible is only very bad, so that no sum is NaN."""
    return np.where(consumption > 0, np.maximum(consumption, 1e-7) ** (1 - sigma) / (1 - sigma), -1e12)


def entrepreneurs(model, r, w, size=500):
    quantiles = np.append(np.linspace(0.633, 0.998, 18), [0.999, 0.9995])
    z, a = (1 - quantiles[:, None]) ** (-1 / model.eta), 0.3 * np.expm1(np.linspace(0, np.log(2e4), size))
    chances = model.psi * np.eye(20) + (1 - model.psi) * np.diff(quantiles, prepend=0) / quantiles[-1]
    to_k, to_l = model.alpha * (1 - model.nu), (1 - model.alpha) * (1 - model.nu)
    free = (z * (to_k / (r + model.delta)) ** (1 - to_l) * (to_l / w) ** to_l) ** (1 / model.nu)
    k = np.minimum(free, model.collateral * a)
    labor = (to_l * z * k**to_k / w) ** (1 / (1 - to_l))
    profit = z * k**to_k * labor**to_l - w * labor - (r + model.delta) * k
    cash = np.maximum(w, profit) + (1 + r) * a
    found, runs = solve(crra(cash[None, ..., None] - a, model.sigma), chances[None], model.beta), profit > w
    return {
        "A": found.mean(a),
        "K": found.mean(runs * k),
        "N": found.mean(runs * labor),
        "entrepreneurs": found.mean(runs),
    }


def housing(model, p):
    (z, moves), debt = ar1(0.9, 0.5, 3), model.ltv * p
    a = np.concatenate([debt * np.arange(-200, 200) / 100, np.geomspace(2 * debt, 25, 350)])
    h, old, z = np.c_[:3][..., None], np.repeat(np.arange(3), 3)[:, None], np.tile(z, 3)[:, None]
    cash = z + (1 + model.r) * a + p * (old - h - model.upkeep * h - model.selling_cost * old * (h != old))
    left = np.where(a >= -debt * h[..., None] - 1e-9, cash[..., None] - a, -1)
    chances = np.stack([np.kron(np.eye(3)[[k] * 3], moves) for k in range(3)])
    found = solve(crra(left * (1 + h[..., None]) ** 0.2, 2), chances, model.beta, model.taste_scale)
    return {"H": found.mean(h), "owners": found.mean(h > 0), "A": found.mean(a[found.node])}


def bankruptcy(model):
    z, moves = ar1(0.9, 0.5, 7)
    a = np.concatenate([np.arange(-600, 100) / 200, np.geomspace(0.5, 12, 150)])

    def utility(chance):
        q = np.where(a < 0, (1 - moves @ chance[1]) / (1 + model.r + model.premium), 1 / (1 + model.r))
        repay = crra((a + z[:, None])[..., None] - (q * a)[:, None], 2)
        file = crra(np.where(a == 0, (1 - model.garnished) * z[:, None, None], -1), 2) - model.stigma
        return np.stack(np.broadcast_arrays(repay, file))

    found = solve(utility, np.stack([moves] * 2), model.beta, model.taste_scale, howard=False)
    return {"default_rate": found.mass[1].sum(), "debt": found.mean(np.maximum(-a[found.node], 0))}


def menu_cost(model, size=601):
    """A firm's state is its gap before the shock, so the reward is that of the next period, expected."""
    x = np.linspace(-model.x_max, model.x_max, size)
    steps = np.exp(-(((x - x[:, None]) / model.shock_sd) ** 2) / 2)
    steps, value = steps / steps.sum(1, keepdims=True), np.zeros(size)
    for _ in range(3000):
        kept = -(x**2) / 2 + model.beta * steps @ value
        value = np.maximum(kept, kept.max() - model.menu_cost)
    adjusts, mass = kept < value, np.eye(size)[kept.argmax()]
    for _ in range(300):
        mass = mass @ steps
        frequency, change = mass @ adjusts, mass @ (adjusts * np.abs(x))
        mass = np.where(adjusts, 0, mass) + frequency * (kept == kept.max())
    return {"frequency": frequency, "change": change}


def portfolio(model, trend, works, survival, size=400):
    """At each age, consumption at some levels of cash, and the share in stocks at those levels of saving."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(model.n_shocks)
    weights, power = weights / weights.sum(), 1 - model.sigma
    cash, shares, mean = np.geomspace(0.01, 400, size), np.linspace(0, 1, 201), 1 + model.r + model.premium
    saved, parts = np.append(0, cash), np.linspace(0, 1, 2001)[1:]

    def lognormal(sd):
        return np.exp(sd * nodes) / (weights @ np.exp(sd * nodes))

    def read(x, grid, value):
        """Values are nearly linear in wealth as the consumption that has them."""
        return np.interp(x, grid, (power * value) ** (1 / power)) ** power / power

    returns = (1 - shares[:, None]) * (1 + model.r) + shares[:, None] * mean * lognormal(
        np.log1p((model.return_sd / mean) ** 2) ** 0.5
    )
    value, policies = cash**power / power, []
    for age in reversed(range(len(survival))):
        growth = trend[age + 1] * lognormal(works[age + 1] * model.permanent_sd)[:, None]
        arrives = read(
            saved[:, None, None] / growth + lognormal(works[age + 1] * model.transitory_sd), cash, value
        )
        invested = (
            read(saved[:, None, None] * returns, saved, (growth**power * arrives) @ weights @ weights)
            @ weights
        )
        spent = cash[:, None] * parts
        worth = spent**power / power + model.beta * survival[age] * read(
            cash[:, None] - spent, saved, invested.max(1)
        )
        value = worth.max(1)
        policies.insert(0, (cash * parts[worth.argmax(1)], shares[invested.argmax(1)][1:]))
    return cash, np.array(policies)
