"""Epstein-Zin preferences among households who may die."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from jaxha.stages import Draw, Exit
from tests.economies import kinds
from tests.economies.staged_models import CHANCES, LEVELS, chain
from tests.second_solvers import plain_paths


def earlier(c, index, span, *, sigma, gamma, discount, income, grid):
    """One period in the recursion's usual units, where the value `index` is a consumption."""
    sure = (CHANCES @ index ** (1 - gamma)) ** (1 / (1 - gamma))
    slope = sure ** (gamma - sigma) * (CHANCES @ (index ** (sigma - gamma) * c**-sigma))
    cash, needed = 1.02 * grid + income[:, None], (discount * 1.02 * slope) ** (-1 / sigma) + grid
    saving = np.maximum([plain_paths.line(*row, grid) for row in zip(cash, needed, strict=True)], 0)
    forth = np.log if sigma == 1 else lambda x: x ** (1 - sigma)
    back = np.exp if sigma == 1 else lambda x: x ** (1 / (1 - sigma))
    later = np.array([plain_paths.line(a, grid, row) for a, row in zip(saving, forth(sure), strict=True)])
    total = 1 + discount * span
    return cash - saving, back((forth(cash - saving) + discount * span * later) / total), total


@pytest.mark.parametrize("sigma", [0.5, 1.0, 2.0])
def test_with_ages_they_are_those_of_a_second_solver(sigma):
    found, grid = ha.solve(kinds.RecursiveAges(sigma=sigma)), plain_paths.log_grid(0, 20, 40)
    c = 1.02 * grid + 0.4 * LEVELS[:, None]
    life = [(c, c, 1)]
    for level, survival in [(0.4, 0.8), (1.2, 0.9), (1.4, 0.97), (1, 0.99)]:
        period = {"discount": 0.94 * survival, "income": level * LEVELS, "grid": grid}
        life.insert(0, earlier(*life[0], sigma=sigma, gamma=5, **period))
    assert_allclose(found.policies["c"][0], [age[0] for age in life], rtol=1e-9)
    assert found["A"] > 1.005 * ha.solve(kinds.RecursiveAges(sigma=sigma, gamma=sigma))["A"]


class Youth(kinds.Kind):
    def household(self):
        return self.staged(self.save(beta=0.98), Draw("z", risk_aversion=5), Exit(0.9))


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [1.0, 2.0])
def test_with_exits_they_are_those_of_a_second_solver(sigma):
    grid = plain_paths.log_grid(0, 60, 40)
    now = *[LEVELS[:, None] + 0.1 * grid] * 2, 1
    for _ in range(400):
        now = earlier(*now, sigma=sigma, gamma=5, discount=0.98 * 0.9, income=LEVELS, grid=grid)
    assert_allclose(ha.solve(Youth(sigma=sigma)).policies["c"][0], now[0], rtol=1e-8)


@pytest.mark.slow
def test_a_bequest_has_no_certainty_equivalent_under_log_utility():
    class Heirs(kinds.Kind):
        is_recursive: bool = ha.setting(True, "whether the draw has a risk aversion, which is then sigma")

        def household(self):
            return ha.Generations(
                stages=[self.save(), Draw("z", risk_aversion=self.sigma if self.is_recursive else None)],
                ages=4,
                states={"z": chain()},
                assets={"a": self.grid(20)},
                bequest=lambda a: -1 / (a + 0.5),
            )

    assert_allclose(ha.solve(Heirs())["A"], ha.solve(Heirs(is_recursive=False))["A"], rtol=1e-9)
    with pytest.raises(ha.SolveError, match=r"no_scale.*Use another sigma"):
        ha.solve(Heirs(sigma=1))
