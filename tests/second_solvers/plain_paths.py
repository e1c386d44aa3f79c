"""Second solvers for households along a path and over a life. They share no code with jaxha."""

import numpy as np
from sequence_jacobian.grids import markov_rouwenhorst


def log_grid(lowest, highest, n):
    return lowest + np.geomspace(0.25, highest - lowest + 0.25, n) - 0.25


def ar1(rho, sd, n):
    levels, _, transition = markov_rouwenhorst(rho, sd, n)
    return levels, transition


def line(points, knots, values):
    j = np.clip(np.searchsorted(knots, points, side="right") - 1, 0, len(knots) - 2)
    return values[j] + (points - knots[j]) / (knots[j + 1] - knots[j]) * (values[j + 1] - values[j])


def lottery(mass, saving, grid):
    position = np.interp(saving, grid, np.arange(len(grid)))
    node = np.minimum(position.astype(int), len(grid) - 2)
    flat, up = (node + len(grid) * np.arange(len(mass))[:, None]).ravel(), (mass * (position - node)).ravel()
    size = len(mass) * len(grid)
    return (np.bincount(flat, mass.ravel() - up, size) + np.bincount(flat + 1, up, size)).reshape(
        len(mass), -1
    )


def step_back(later, *, beta, sigma, chances, income, R, grid, price=1.0, held=None):
    """Households draw their state by `chances`, and then save. `later` is the next marginal value."""
    cash = R * (grid if held is None else held) + income[:, None]
    needed = (beta / price * later) ** (-1 / sigma) + price * grid
    saving = np.maximum([line(*row, grid) for row in zip(cash, needed, strict=True)], grid[0])
    c = cash - price * saving
    return chances @ (R * c**-sigma), saving, c


def steady(**period):
    """The marginal value and the distribution, both before the draw, and mean A and C."""
    grid, chances = period["grid"], period["chances"]
    later = np.ones((len(chances), 1)) * (1 + 0.1 * (grid - grid[0])) ** -period["sigma"]
    for _ in range(50_000):
        earlier, saving, c = step_back(later, **period)
        later, change = earlier, np.abs(earlier / later - 1).max()
        if change < 1e-13:
            break
    mass = np.full(later.shape, 1 / later.size)
    for _ in range(200_000):
        mass, last = lottery(chances.T @ mass, saving, grid), mass
        if np.abs(mass - last).sum() < 1e-14:
            break
    drawn = chances.T @ mass
    return later, mass, np.sum(drawn * saving), np.sum(drawn * c)


def path(periods, final, first=None):
    """Mean A and C in each of the `periods`, between the steady states `first` and `final`."""
    first = first or final
    grids, later, policies = [first["grid"], *(period["grid"] for period in periods)], steady(**final)[0], []
    for period, held in zip(periods[::-1], grids[-2::-1], strict=True):
        later, *policy = step_back(later, **period, held=held)
        policies.insert(0, policy)
    mass, means = steady(**first)[1], []
    for period, (saving, c) in zip(periods, policies, strict=True):
        mass = period["chances"].T @ mass
        means.append([np.sum(mass * saving), np.sum(mass * c)])
        mass = lottery(mass, saving, period["grid"])
    return np.array(means).T


def best_on_a_fine_grid(flow, later, grid, choices):
    """By brute force: the most of flow(a') + later(a') in each state, and the best of the `choices`."""
    with np.errstate(all="ignore"):
        worth = flow(choices) + np.array([np.interp(choices, grid, row) for row in later])[:, None]
    worth = np.where(np.isnan(worth), -np.inf, worth)
    return worth.max(axis=-1), choices[worth.argmax(axis=-1)]


def olg_step(later, model, age, grid, r, net_wage, pension, transfer):
    """One age of `OLG`: the marginal value, saving, consumption, hours and efficiency hours."""
    g, sigma, works = model.consumption_weight, model.sigma, 20 + age < model.retirement
    skill = works * model.efficiency[age] * model.z_levels[:, None]
    wage, cash = net_wage * skill, (1 + r) * (grid + transfer) + (1 - works) * pension + 0 * skill
    if later is None:
        saving = 0 * cash
    else:
        marginal = model.beta * model.survival[age] * (model.z_transition @ later)
        spending = (marginal / g) ** (1 / (g * (1 - sigma) - 1))
        if works:
            leisure = (1 - g) / g / wage
            c = (marginal / g / leisure ** ((1 - g) * (1 - sigma))) ** (-1 / sigma)
            spending = np.where(leisure * c < 1, c - wage * (1 - leisure * c), spending)
        saving = np.maximum([np.interp(*row, grid) for row in zip(cash, spending + grid, strict=True)], 0)
    c = np.maximum(g * (cash - saving + wage), cash - saving)
    hours = (c - cash + saving) / wage if works else 0 * c
    return (1 + r) * g * (c**g * (1 - hours) ** (1 - g)) ** (1 - sigma) / c, saving, c, skill * hours


def olg_life(model, grid, prices):
    """The steps of each age, at constant prices."""
    steps = [(None,)]
    for age in reversed(range(len(model.efficiency))):
        steps.insert(0, olg_step(steps[0][0], model, age, grid, *prices))
    return steps[:-1]


def olg_next(model, grid, mass, saving, age):
    return (
        model.survival[age]
        * model.z_transition.T
        @ lottery(mass, saving, grid)
        / (1 + model.population_growth)
    )


def olg_steady(model, grid, prices):
    """The steps and mass of each age, which sums to one."""
    values, vectors = np.linalg.eig(model.z_transition.T)
    steps, masses = olg_life(model, grid, prices), [np.outer(np.abs(vectors[:, values.argmax()]), grid == 0)]
    for age, step in enumerate(steps[:-1]):
        masses.append(olg_next(model, grid, masses[-1], step[1], age))
    return steps, np.array(masses) / np.sum(masses)


def olg_means(model, steps, masses):
    """A, C, L and the bequests."""
    by_age = np.array(
        [[np.vdot(mass, x) for x in step[1:]] for step, mass in zip(steps, masses, strict=True)]
    )
    return *by_age.sum(axis=0), by_age[:, 0] @ np.append(1 - model.survival, 1)


def olg_path(model, grid, prices, final, first):
    """The means in each period, from the `first` masses. Births may grow at another rate in each."""
    plans, ages = [olg_life(model, grid, final)], range(len(model.efficiency))
    for *now, _ in prices[::-1]:
        later = [*(step[0] for step in plans[0][1:]), None]
        plans.insert(0, [olg_step(later[age], model, age, grid, *now) for age in ages])
    masses, means = first, []
    for steps, (*_, growth) in zip(plans, prices, strict=False):
        means.append(olg_means(model, steps, masses))
        older = [olg_next(model, grid, masses[age], steps[age][1], age) for age in ages[:-1]]
        masses = np.array([masses[0] * (1 + growth) / (1 + model.population_growth), *older])
        masses /= masses.sum()
    return np.array(means).T
