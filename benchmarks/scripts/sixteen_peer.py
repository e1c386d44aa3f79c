"""The experiments of examples/sixteen_experiments.py in sequence-jacobian, on the same households.

The households' Jacobians are computed once for all experiments, and prices that look ahead are solved blocks.
"""

import json

import numpy as np
import sequence_jacobian as sj
from sequence_jacobian.hetblocks import hh_sim

T = 400


@sj.het(exogenous="Pi", policy="a", backward="Va", backward_init=hh_sim.hh_init)
def savers(Va_p, a_grid, y, r, betas, eis):
    chosen = (betas[:, None] * Va_p) ** -eis
    cash = (1 + r) * a_grid + y[:, None]
    a = sj.interpolate.interpolate_y(chosen + a_grid, cash, a_grid)
    sj.misc.setmin(a, 0.0)
    c = cash - a
    Va = (1 + r) * c ** (-1 / eis)
    return Va, a, c


def incomes_by_state(Z, top_tax, tilt, z, weights):
    is_top = z == z.max()
    y = Z * z ** (1 + tilt) / (weights @ z**tilt) - top_tax * is_top / (weights @ is_top)
    return y


@sj.solved(unknowns={"saver": 1.0, "A": 20.0}, targets=["euler", "budget"])
def few_agents(saver, A, Z, r, spenders):
    C = (1 - spenders) * saver + spenders * Z
    euler = saver(1) * 1.005 / (1 + r(1)) - saver
    budget = (1 + r) * A(-1) + Z - C - A
    return C, euler, budget


@sj.simple
def real_bonds(r_ante):
    rb, q = r_ante(-1), 1 / (1 + r_ante)
    return rb, q


@sj.simple
def nominal_bonds(r_ante, pi):
    rb, q = (1 + r_ante(-1)) * (1 + pi(1)(-1)) / (1 + pi) - 1, 1 / (1 + r_ante)
    return rb, q


@sj.solved(unknowns={"q": (1, 50)}, targets=["pricing"], solver="brentq")
def long_bonds(q, r_ante):
    pricing = (1 + 0.95 * q(1)) / (1 + r_ante) - q
    rb = (1 + 0.95 * q) / q(-1) - 1
    return rb, pricing


@sj.simple
def government(B, rb, q, Y, shock, repayment):
    taxes = (1 + rb) * B(-1) + 0.2 - B
    rate_rule = taxes / Y - taxes.ss / Y.ss - shock
    tax_rule = taxes - taxes.ss - repayment * (B(-1) - B.ss) - shock
    owed = B / q - B.ss / q.ss
    return taxes, rate_rule, tax_rule, owed


@sj.simple
def incomes(Y, taxes):
    Z, d = (Y - taxes) * 35 / 39, (Y - taxes) * 4 / 39
    return Z, d


@sj.simple
def taxing_the_top(Y, taxes):
    Z, d, top_tax = (Y - taxes.ss) * 35 / 39, (Y - taxes.ss) * 4 / 39, taxes - taxes.ss
    return Z, d, top_tax


@sj.solved(unknowns={"p": (1, 50)}, targets=["arbitrage"], solver="brentq")
def shares(p, d, r_ante, rb, B):
    arbitrage = (d(1) + p(1)) / (1 + r_ante) - p
    r = (d + p + (1 + rb) * B(-1)) / (p(-1) + B(-1)) - 1
    return arbitrage, r


@sj.simple
def phillips(pi, Y, taxes):
    wages = 0.01 * (0.875 * Y - (1 - taxes / Y) * 35 / 39 / (Y - 0.2)) + 0.9635495 * pi(1) - pi
    return wages


@sj.simple
def taylor_rule(pi, phi):
    r_ante = 0.005 + phi * pi - pi(1)
    return r_ante


@sj.simple
def cyclical_risk(Y):
    tilt = -0.15 * Y.apply(np.log)
    return tilt


@sj.simple
def market(A, p, B):
    assets = A - p - B
    return assets


def myopic(jacobian):
    return np.tril(jacobian[np.subtract.outer(np.arange(T), np.arange(T)), 0])


def experiments():
    z, weights, chances = sj.grids.markov_rouwenhorst(0.91**0.25, 0.92, 11)
    households = savers.add_hetinputs([incomes_by_state])
    values = {"Y": 1.0, "B": 4.0, "r_ante": 0.005, "pi": 0.0, "shock": 0.0, "repayment": 0.0}
    values |= {
        "eis": 1.0,
        "top_tax": 0.0,
        "tilt": 0.0,
        "z": np.tile(z, 2),
        "weights": np.tile(weights, 2) / 2,
    }
    values |= {"betas": np.repeat([0.9985495086 - 0.07, 0.9985495086], 11)}
    values |= {"Pi": np.kron(0.99 * np.eye(2) + 0.005, chances), "a_grid": sj.grids.agrid(4000, 300)}
    usual = {"bonds": real_bonds, "incomes": incomes, "households": households}

    def model(**swapped):
        return sj.create_model([*(usual | swapped).values(), government, shares, phillips, market])

    steady = model().steady_state(values)
    known = {households.name: households.jacobian(steady, ["r", "Z", "top_tax", "tilt"], ["A", "C"], T)}

    def output(shocks, closure=(), changes=(), **swapped):
        at, solved_for = steady.copy(), {"Y": "assets", **dict(closure)}
        at.update({"phi": 1.5, **dict(changes)})
        for block in swapped.values():
            if block is long_bonds:
                at.update(block.steady_state(at))
        found = model(**swapped).solve_impulse_linear(
            at, [*solved_for], [*solved_for.values()], shocks, ["Y"], Js=known
        )
        return found["Y"]

    def with_few(spenders):
        own = {"spenders": spenders, "A": 20.0, "saver": (0.8 - 0.7 * spenders) / (1 - spenders)}
        return {"changes": own | {"euler": 0.0, "budget": 0.0}, "households": few_agents}

    t = np.arange(T)
    debt, rate = {"B": (0.975 ** (t + 1) - 0.9 ** (t + 1)) / 0.075}, {"r_ante": -0.25 * 0.9**t}
    one, two, tax = with_few(0.0), with_few(0.2 - 0.005 / 1.005), {"shock": -(0.9**t)}
    owed, inflation = {"B": "owed"}, {"pi": "wages"}
    rows = known[households.name].nesteddict.items()
    surprised = sj.JacobianDict({y: {x: myopic(J) for x, J in row.items()} for y, row in rows}, name="myopic")
    small = model().solve_impulse_nonlinear(
        steady, ["Y"], ["assets"], {"B": debt["B"] / 100}, ["Y"], Js=known, verbose=False
    )
    return [
        output(debt),
        output(debt, **two),
        output(debt, **one),
        output(debt, incomes=taxing_the_top),
        output(debt, inflation, rule=taylor_rule),
        output(tax, {"B": "rate_rule"}),
        output(tax, {"B": "tax_rule"} | inflation, {"phi": 0.0}, bonds=nominal_bonds, rule=taylor_rule),
        output(debt, households=surprised),
        100 * small["Y"],
        output(rate, owed),
        output(rate, owed, **two),
        output(rate, owed, **one),
        output(rate, {"B": "tax_rule"}, {"repayment": 0.02}),
        output(rate, owed, bonds=long_bonds),
        output(rate, owed | inflation, bonds=nominal_bonds),
        output(rate, owed, risk=cyclical_risk),
    ]


if __name__ == "__main__":
    print(json.dumps(np.array(experiments())[:, [0, 1, 4, 20]].round(4).tolist()))
