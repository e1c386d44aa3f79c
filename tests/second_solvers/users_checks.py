"""Second solvers for `users_economies`, in Numba and SciPy. They share no code with jaxha."""

import numba
import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

from tests.second_solvers import plain

_NOTHING = 1e-16


@numba.njit
def _consumption(spending, wage, sigma, frisch):
    """The c with c - wage h(c) = spending, by bisection and Newton in log c. With no frisch, h is one."""
    if frisch == 0 or wage == 0:
        return max(spending + wage, _NOTHING)
    low, high = -70.0, 30.0
    for _ in range(10):
        x = (low + high) / 2
        low, high = (
            (x, high)
            if np.exp(x) - wage ** (1 + frisch) * np.exp(-sigma * frisch * x) < spending
            else (low, x)
        )
    for _ in range(7):
        c, earned = np.exp(x), wage ** (1 + frisch) * np.exp(-sigma * frisch * x)
        x -= (c - earned - spending) / (c + sigma * frisch * earned)
    return np.exp(x)


@numba.njit
def _step(later, beta, sigma, frisch, chances, grid, wage, income, gross_return, price):
    """Today's consumption, saving and hours, from tomorrow's marginal value."""
    marginal = beta / price * (chances @ later)
    c, saving, hours = np.empty_like(later), np.empty_like(later), np.empty_like(later)
    for z in range(len(wage)):
        spending = marginal[z] ** (-1 / sigma) - wage[z] * (wage[z] * marginal[z]) ** frisch
        knots, j = spending + price * grid, 0
        for i in range(len(grid)):
            cash = gross_return * grid[i] + income[z]
            while j < len(grid) - 2 and knots[j + 1] <= cash:
                j += 1
            saving[z, i] = max(
                grid[j] + (cash - knots[j]) / (knots[j + 1] - knots[j]) * (grid[j + 1] - grid[j]), grid[0]
            )
            c[z, i] = _consumption(cash - price * saving[z, i], wage[z], sigma, frisch)
            hours[z, i] = (wage[z] * c[z, i] ** -sigma) ** frisch
    return c, saving, hours


class Discrete:
    other_income = 0.0

    def __init__(self, model):
        self.model, self.grid, self.z = model, plain.asset_grid(model), np.array(model.z)
        self.chances, self.frisch = np.array(model.chances), float(model.frisch) * model.hours

    def prices(self, unknown, Gamma):
        """The wage, the gross return and the price of assets."""
        if not self.model.has_capital:
            return Gamma, 1.0, 1 / (1 + unknown)
        return 0.64 * Gamma * unknown**0.36, 1 + 0.36 * Gamma * unknown**-0.64 - self.model.delta, 1.0

    def steady_prices(self, unknown):
        return self.prices(unknown, self.model.Gamma)

    def step(self, later, beta, wage, gross_return, price):
        arguments = float(self.model.sigma), self.frisch, self.chances, self.grid, wage * self.z
        return _step(
            later, float(beta), *arguments, self.other_income * self.z, float(gross_return), float(price)
        )

    def motion(self, saving):
        n_z, n_a = saving.shape
        index = np.clip(np.searchsorted(self.grid, saving, side="right") - 1, 0, n_a - 2)
        up = np.clip((saving - self.grid[index]) / np.diff(self.grid)[index], 0, 1).ravel()
        source, target = np.arange(n_z * n_a), (index + n_a * np.arange(n_z)[:, None]).ravel()
        entries = np.r_[1 - up, up], (np.r_[target, target + 1], np.r_[source, source])
        return sparse.csr_array(entries, shape=(n_z * n_a,) * 2)

    def steady(self, unknown, c, change=1e-13):
        """Plain iteration from consumption `c`, then the histogram by sparse LU."""
        prices, sigma = self.steady_prices(unknown), self.model.sigma
        for _ in range(30_000):
            last, (c, saving, hours) = c, self.step(prices[1] * c**-sigma, self.model.beta, *prices)
            if np.max(np.abs(c - last) / (last + 1e-3)) < change:
                break
        moves = sparse.kron(self.chances.T, sparse.eye(len(self.grid))) @ self.motion(saving)
        solve = splu(sparse.csc_array((1 + 1e-13) * sparse.eye(c.size) - moves)).solve
        mass = np.ones(c.size)
        for _ in range(4):
            mass = solve(mass)
            mass /= mass.sum()
        return prices[1] * c**-sigma, mass.reshape(c.shape), (c, saving, hours)

    def aggregates(self, mass, policy):
        c, saving, hours = policy
        return [np.sum(mass * x) for x in (saving, c, self.z[:, None] * hours, np.abs(saving))]

    def supply(self, unknown, labor):
        return unknown * labor if self.model.has_capital else self.model.bonds


class _HANK(Discrete):
    """Earnings under a weight on work are those under a weight of one, at another wage."""

    def __init__(self, model, r, Y):
        self.model, self.grid, self.frisch = model, plain.asset_grid(model), float(model.frisch)
        self.z, _, self.chances = plain.rouwenhorst(model)
        self.other_income = Y * (1 - 1 / model.markup) - r * model.B
        self.unit = model.disutility ** (-self.frisch / (1 + self.frisch))

    def steady_prices(self, r):
        return self.unit * self.model.Z / self.model.markup, 1 + r, 1.0


def hank_error(equilibrium):
    """The largest relative gap in the markets for bonds, labour and goods of `ha.models.HANK`."""
    model, r, Y = equilibrium.model, float(equilibrium["r"]), float(equilibrium["Y"])
    economy = _HANK(model, r, Y)
    _, mass, policy = economy.steady(r, np.asarray(equilibrium.policies["c"][0]) * (1 + 1e-9))
    assets, consumption, labor, _ = economy.aggregates(mass, policy)
    made = economy.unit * labor * model.Z
    return max(abs(assets / model.B - 1), abs(made / Y - 1), abs(consumption / equilibrium["C"] - 1))


def _unknown(result, model):
    return np.asarray(result["kappa" if model.has_capital else "r"])


def _steady(equilibrium):
    """Iteration starts beside the policy to be checked, and would leave it if it were not the solution."""
    economy = Discrete(equilibrium.model)
    start = np.asarray(equilibrium.policies["c"][0]) * (1 + 1e-9)
    return economy, economy.steady(_unknown(equilibrium, economy.model), start)


def discrete_error(equilibrium):
    """The largest relative gap in assets, consumption and the market.

    With next to no risk, rounding in the interest rate moves assets by more than that. If the market then
    changes sign within 1e-8 of the unknown, both are taken from where it does.
    """
    economy, (_, mass, policy) = _steady(equilibrium)
    assets, consumption, labor, gross = economy.aggregates(mass, policy)
    unknown = _unknown(equilibrium, economy.model)
    gap = max(abs(assets - economy.supply(unknown, labor)), abs(assets - equilibrium["A"])) / gross

    def beside(unknown):
        assets, consumption, labor, _ = economy.aggregates(*economy.steady(unknown, policy[0])[1:])
        return assets - economy.supply(unknown, labor), consumption

    if gap > 1e-7:
        excess, spent = np.transpose(sorted(beside(unknown * (1 + step)) for step in (-1e-8, 1e-8)))
        if excess[0] < 0 < excess[1]:
            gap = max(1e-8, abs(economy.supply(unknown, labor) - equilibrium["A"]) / gross)
            consumption = np.interp(0, excess, spent)
    return float(np.max([gap, abs(consumption / equilibrium["C"] - 1)]))


def path_error(path):
    """The same in every period of a path, at prices worked out anew from its unknown."""
    market, consumption, _ = _follow(path, _unknown(path, path.equilibrium.model))
    return float(np.max(np.abs([market, consumption / np.asarray(path["C"]) - 1])))


def has_path(path):
    """False if, at the rates where a failed search ended, bonds clear but some debtors cannot pay."""
    if path.equilibrium.model.has_capital:
        return True
    market, _, insolvent = _follow(path, np.asarray(path.inputs.prices["r"]))
    return not (np.abs(market).max() < 1e-6 and insolvent.max() > 1e-7)


def _follow(path, unknown):
    """The market's relative residual, consumption, and the share with nothing to consume, in each period."""
    economy, (later, mass, policy) = _steady(path.equilibrium)
    model, policies = economy.model, []
    first, _, _, gross = economy.aggregates(mass, policy)
    Gamma, beta = (getattr(model, name) + np.asarray(path.shocks[name]) for name in ("Gamma", "beta"))
    for t in reversed(range(len(unknown))):
        prices = economy.prices(unknown[t], Gamma[t])
        policies.insert(0, economy.step(later, beta[t], *prices))
        later = prices[1] * policies[0][0] ** -model.sigma
    rows = []
    for policy in policies:
        rows.append([*economy.aggregates(mass, policy), mass[policy[0] <= _NOTHING].sum()])
        mass = economy.chances.T @ (economy.motion(policy[1]) @ mass.ravel()).reshape(mass.shape)
    assets, consumption, labor, _, insolvent = np.transpose(rows)
    held = np.r_[first, assets[:-1]] if model.has_capital else assets
    return (held - economy.supply(unknown, labor)) / gross, consumption, insolvent


def has_equilibrium(failed):
    """Whether the market's residual changes sign between neighbours among 40 interest rates."""
    model = failed.model
    economy, highest, signs = Discrete(model), 1 / model.beta - 1, []
    lowest = -model.delta if model.has_capital else -1
    for r in highest - (highest - lowest) * np.geomspace(0.999, 1e-6 * highest, 40):
        unknown = (0.36 * model.Gamma / (r + model.delta)) ** (1 / 0.64) if model.has_capital else r
        wage, gross_return, price = economy.prices(unknown, model.Gamma)
        if not model.hours and wage * economy.z[0] + (gross_return - price) * model.a_min < 0:
            break
        if economy.z[0] == 0 and model.beta * economy.chances[0, 0] * (1 + r) ** (1 - model.sigma) >= 1:
            continue
        start = wage * economy.z[:, None] + 0.05 * (economy.grid - model.a_min) + 1e-3
        assets, _, labor, _ = economy.aggregates(*economy.steady(unknown, start, 1e-9)[1:])
        signs.append(assets > economy.supply(unknown, labor))
    return len(set(signs)) == 2


def two_asset_error(equilibrium):
    """The gap in A, B and C after policy iteration from the value to be checked, with exact sparse solves."""
    m, value = equilibrium.model, np.asarray(equilibrium.policies["value"][0])
    z, a, b = (
        np.asarray(m.z)[:, None, None],
        np.linspace(0, m.a_max, m.n_a)[:, None],
        np.linspace(m.b_min, m.b_max, m.n_b),
    )
    income = np.where(b < 0, m.borrowing_rate, m.rb) * b + (1 - m.automatic) * m.w * z + 0 * a
    returns = m.ra * a * (1 - (a / (1.33 * m.a_max)) ** 9) + m.automatic * m.w * z + 0 * b
    rates = m.rate * (np.ones((z.size,) * 2) - z.size * np.eye(z.size)) / (z.size - 1)
    switching, identity, da, db = (
        sparse.kron(rates, sparse.eye(a.size * b.size)),
        sparse.eye(value.size),
        a[1, 0],
        b[1] - b[0],
    )

    def generator(a_parts, b_parts):
        total = switching
        for parts, nodes, gap, stride in [(a_parts, a, da, b.size), (b_parts, b, db, 1)]:
            down = (sum(np.maximum(-x, 0) for x in parts) * (nodes > nodes.min()) / gap).ravel()
            up = (sum(np.maximum(x, 0) for x in parts) * (nodes < nodes.max()) / gap).ravel()
            total = total + sparse.diags([down[stride:], -down - up, up[:-stride]], [-stride, 0, stride])
        return total

    for _ in range(4):
        (a_up, a_down), (b_up, b_down) = (
            [
                np.pad(np.diff(value, axis=axis) / gap, [side * (k == axis) for k in range(3)], "edge")
                for side in np.eye(2, dtype=int)[::-1]
            ]
            for axis, gap in [(1, da), (2, db)]
        )
        options = [income, b_up ** (-1 / m.sigma), b_down ** (-1 / m.sigma)]
        allowed = [income > 0, (options[1] < income) & (b < b[-1]), (options[2] > income) & (b > b[0])]
        worth = [
            np.where(ok, np.abs(c) ** (1 - m.sigma) / (1 - m.sigma) + slope * (income - c), -np.inf)
            for c, ok, slope in zip(options, allowed, [0, b_up, b_down], strict=True)
        ]
        c, size = np.choose(np.argmax(worth, axis=0), options), np.maximum(a, 1e-5)
        best = deposit = cost = np.zeros_like(c)
        for sign, V_a, V_b, inside, b_rises in [
            (1, a_up, b_down, (a < a[-1]) & (b > b[0]), False),
            (-1, a_down, b_up, (a > 0) & (b < b[-1]), True),
            (-1, a_down, b_down, (a > 0) & (b > b[0]), False),
        ]:
            d = sign * size * np.maximum(sign * (V_a / V_b - 1) - m.chi0, 0) / (2 * m.chi1)
            paid = m.chi0 * np.abs(d) + m.chi1 * d**2 / size
            gain = np.where(inside & ((d + paid <= 0) == b_rises), V_a * d - V_b * (d + paid), 0)
            deposit, cost, best = (
                np.where(gain > best, d, deposit),
                np.where(gain > best, paid, cost),
                np.maximum(gain, best),
            )
        matrix = m.rho * identity - generator([returns, deposit], [income - c, -deposit - cost])
        value = splu(matrix.tocsc()).solve(c.ravel() ** (1 - m.sigma) / (1 - m.sigma)).reshape(c.shape)
    solve = splu(
        (1e-12 * identity - generator([returns + deposit], [income - c - deposit - cost])).T.tocsc()
    ).solve
    mass = solve(solve(1.0 * ((a == 0) & (np.abs(b) == np.abs(b).min()) & (z > 0)).ravel())).reshape(c.shape)
    means = np.array([np.sum(mass * x) for x in (a, b, c, a + np.abs(b))]) / mass.sum()
    return float(
        np.max(np.abs(means[:3] - [equilibrium[name] for name in "ABC"]) / (means[[3, 3, 2]] + 1e-3))
    )
