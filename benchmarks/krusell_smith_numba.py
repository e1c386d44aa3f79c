"""Krusell and Smith's algorithm as a competent user of Numba writes it. Runs as a script too.

The policy is cubic in K between even nodes, each solve starts from the last policy, searches walk on from the
last node, and Anderson's mixing accelerates the law.
"""

import numpy as np
from numba import njit

BETA, ALPHA, DELTA, BENEFIT, HOURS = 0.99, 0.36, 0.025, 0.15, 1 / 0.9
Z, U = np.array([0.99, 1.01]), np.array([0.1, 0.04])
MOVES, STAYING = np.array([[7, 1], [1, 7]]) / 8, np.array([[0.6, 0.25], [0.75, 1 / 3]])
_UNEMPLOYED = np.stack([STAYING, (U - U[:, None] * STAYING) / (1 - U[:, None])], axis=-1)
CHANCES = np.stack([_UNEMPLOYED, 1 - _UNEMPLOYED], axis=-1)
NODES, STEADY = np.linspace(33.37, 49.07, 8), 39.2556


def history(periods=11_000):
    return np.append(0, np.cumsum(np.random.default_rng(0).random(periods - 1) < 1 / 8) % 2)


@njit
def cubic(K):
    x = (K - NODES[0]) / (NODES[1] - NODES[0])
    first = min(max(int(x) - 1, 0), len(NODES) - 4)
    a, b, c, d = x - first, x - first - 1, x - first - 2, x - first - 3
    return first, (-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6)


@njit(fastmath=True, error_model="numpy")
def policy(saving, law, grid, cash, returns, tol):
    n, consumption = len(grid), cash - saving
    marginal, knots = np.empty((2, 2, n)), np.empty(n)
    for _ in range(20_000):
        change, old = 0.0, consumption.copy()
        for s in range(2):
            for k in range(len(NODES)):
                j, w = cubic(np.exp(law[s, 0] + law[s, 1] * np.log(NODES[k])))
                for t in range(2):
                    R = sum([w[m] * returns[t, j + m] for m in range(4)])
                    for e in range(2):
                        c0, c1, c2, c3 = old[t, j, e], old[t, j + 1, e], old[t, j + 2, e], old[t, j + 3, e]
                        for i in range(n):
                            marginal[t, e, i] = R / (
                                w[0] * c0[i] + w[1] * c1[i] + w[2] * c2[i] + w[3] * c3[i]
                            )
                for e in range(2):
                    p, q = MOVES[s, 0] * CHANCES[s, 0, e], MOVES[s, 1] * CHANCES[s, 1, e]
                    for i in range(n):
                        bad = p[0] * marginal[0, 0, i] + p[1] * marginal[0, 1, i]
                        knots[i] = grid[i] + 1 / (
                            BETA * (bad + q[0] * marginal[1, 0, i] + q[1] * marginal[1, 1, i])
                        )
                    j = 0
                    for i in range(n):
                        x = cash[s, k, e, i]
                        while j < n - 2 and knots[j + 1] <= x:
                            j += 1
                        c = x - max(
                            grid[j] + (x - knots[j]) / (knots[j + 1] - knots[j]) * (grid[j + 1] - grid[j]), 0
                        )
                        change, consumption[s, k, e, i] = max(change, abs(c / old[s, k, e, i] - 1)), c
        if change < tol:
            break
    return cash - consumption


@njit(fastmath=True, error_model="numpy")
def simulate(saving, grid, mass, states):
    n, capital, gaps = len(grid), np.empty(len(states)), 1 / np.diff(grid)
    mass, moved = mass.copy(), np.empty_like(mass)
    for t, s in enumerate(states):
        capital[t] = np.sum(mass @ grid)
        k, w = cubic(capital[t])
        moved[:] = 0
        for e in range(2):
            a0, a1, a2, a3 = saving[s, k, e], saving[s, k + 1, e], saving[s, k + 2, e], saving[s, k + 3, e]
            j = 0
            for i in range(n):
                a = min(max(w[0] * a0[i] + w[1] * a1[i] + w[2] * a2[i] + w[3] * a3[i], 0), grid[-1])
                while j < n - 2 and grid[j + 1] <= a:
                    j += 1
                up = (a - grid[j]) * gaps[j] * mass[e, i]
                moved[e, j] += mass[e, i] - up
                moved[e, j + 1] += up
        p = CHANCES[s, states[min(t + 1, len(states) - 1)]]
        for e in range(2):
            for i in range(n):
                mass[e, i] = p[0, e] * moved[0, i] + p[1, e] * moved[1, i]
    return capital


def solve(states, burn=1000, n=500, tol=1e-8, mass=None):
    """The law. Unless there is a first `mass`, all start with the same wealth."""
    grid, labor = np.geomspace(0.25, 1000.25, n) - 0.25, HOURS * (1 - U)
    intensity = NODES / labor[:, None]
    returns, wages = (
        1 + ALPHA * Z[:, None] * intensity ** (ALPHA - 1) - DELTA,
        (1 - ALPHA) * Z[:, None] * intensity**ALPHA,
    )
    pay = np.column_stack([np.full(2, BENEFIT), (1 - BENEFIT * U / labor) * HOURS])
    cash = returns[..., None, None] * grid + (wages[..., None] * pay[:, None])[..., None]
    if mass is None:
        mass = np.outer([U[0], 1 - U[0]], [np.interp(STEADY, grid, row) for row in np.eye(n)])
    saving, x, xs, gaps, error = (
        0.9 * np.broadcast_to(grid, cash.shape),
        np.array([-0.002, 0.965, 0.002, 0.965]),
        [],
        [],
        1e-3,
    )
    for _ in range(100):
        law = x.reshape(2, 2) + np.outer(1 - x[1::2], [np.log(STEADY), 0])
        saving = policy(saving, law, grid, cash, returns, 1e-2 * max(tol, 1e-3 * error))
        logs, now = np.log(simulate(saving, grid, mass, states) / STEADY)[burn:], states[burn:-1]
        fitted = np.concatenate(
            [np.polyfit(logs[:-1][now == s], logs[1:][now == s], 1)[::-1] for s in range(2)]
        )
        error = np.abs((fitted - x).reshape(2, 2) @ [[1, 1], [logs.min(), logs.max()]]).max()
        if error < tol:
            return law
        xs, gaps = [*xs[-5:], x], [*gaps[-5:], fitted - x]
        moves, changes = np.diff(xs, axis=0), np.diff(gaps, axis=0)
        x = x + 0.5 * gaps[-1] - np.linalg.lstsq(changes.T, gaps[-1])[0] @ (moves + 0.5 * changes)
    raise RuntimeError("the law did not converge")


if __name__ == "__main__":
    print(solve(history()))
