"""Returns by state, dearer debt, a progressive tax, moving chances and limits, and blocks."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from tests.economies.staged_models import CHANCES, LEVELS, NODES, PERIOD, AtPrices, economy, own_egm, saver
from tests.second_solvers import plain_paths


def by_brute_force(found, flow, beta=0.94):
    """The best value of one period's choice among many, followed by the value that was found."""
    grid, value = np.asarray(found.grids["a"]), np.asarray(ha.welfare(found).value.by_state[0])
    choices = np.union1d(grid, plain_paths.log_grid(grid[0], grid[-1], 4000))
    return value, *plain_paths.best_on_a_fine_grid(flow, beta * CHANCES @ value, grid, choices)


@pytest.mark.slow
def test_returns_that_differ_by_state():
    def budget(z, r):
        return ha.Budget(income=z, gross_return=1 + r * (z**2 - 1))

    model = economy(lambda m: saver(m, budget=budget))
    # In the best state beta (1 + r) is above one, but it passes.
    returns = 1 + 0.03 * (LEVELS[:, None] ** 2 - 1)
    # Such returns give wealth a Pareto tail, which reaches the top of the grid.
    with pytest.warns(ha.GridWarning, match="top node"):
        found = ha.solve(model.replace(r=0.03))
        finer = ha.solve(
            economy(lambda m: saver(m, budget=budget, grid=ha.grids.log_spaced(0, 60, 400)), r=0.03)
        )
    assert 0.94 * returns.max() > 1 and finer["euler_error"] < found["euler_error"] / 20
    assert_allclose([found["A"], found["C"]], plain_paths.steady(**{**PERIOD, "R": returns})[2:], rtol=1e-8)
    assert ha.solve(model.replace(r=0.2), throw=False).status == ha.Status.TOO_PATIENT


@pytest.mark.slow
def test_dearer_debt_bunches_households_at_zero():
    model = economy(
        lambda m: saver(m, grid=ha.grids.log_spaced(-2, 40, 200), debt_premium=m.premium), premium=0.08
    )
    found = ha.solve(model)
    grid = np.asarray(found.grids["a"])
    cash = (1.02 + 0.08 * (grid < 0)) * grid + LEVELS[:, None]
    value, best, saving = by_brute_force(found, lambda a: -1 / np.maximum(cash[..., None] - a, 0))
    assert_allclose(value, best, atol=5e-4)
    assert np.abs(found.policies["a"][0] - saving)[:, grid < 3].max() < 0.05
    assert found.mean(np.abs(grid) < 1e-6) > 0.02 and found["D"] > 0.01
    assert found["C"] == pytest.approx(float(1 + 0.02 * found["A"] - 0.08 * found["D"]), rel=1e-8)
    assert ha.self_check(model, shocks=["premium"], T=8).ok


@pytest.mark.slow
def test_a_progressive_tax_with_hours_meets_both_conditions():
    def budget(z, r, w, tau):
        return ha.Budget(income=0.05, wage=w * z, gross_return=1 + r, progressivity=tau, net_of_tax=0.9)

    labor = {"disutility": 1.2, "frisch": 0.7}
    model = economy(lambda m: saver(m, budget=budget, labor=ha.Labor(**labor)), tau=0.18)
    found = ha.solve(model)
    c, h, a = (np.asarray(found.policies[name][0]) for name in "cha")
    net = 0.9 * (LEVELS[:, None] * h) ** 0.82
    assert_allclose(1.2 * h ** (1 / 0.7), 0.82 * net / h / c**2, rtol=1e-9)
    assert_allclose(c + a, 1.02 * NODES + 0.05 + net, rtol=1e-9)
    assert found["euler_error"] < 1e-3 and found["labor_tax"] == pytest.approx(found["L"] - found.mean(net))

    def revenue(tau):
        return ha.solve(model.replace(tau=tau))["labor_tax"]

    assert jax.grad(revenue)(0.18) == pytest.approx(
        float(revenue(0.18001) - revenue(0.17999)) / 2e-5, rel=1e-5
    )


class BuiltFromVariables(AtPrices):
    """The chance of a job, the spread of income and the limit all follow the wage."""

    def prices(self, v):
        v.finding, v.spread, v.floor = 0.4 * self.w, 0.5 / self.w, -0.5 * self.w

    def household(self, finding, spread, floor):
        chain = ha.income.chain(levels=[1 - spread, 1], transition=[[1 - finding, finding], [0.05, 0.95]])
        return saver(self, chain=chain, grid=ha.grids.log_spaced(floor, 60, 40))


@pytest.mark.slow
def test_variables_reach_the_chances_the_spread_and_the_limit_along_a_path():
    def period(w, earlier):
        chances = np.array([[1 - 0.4 * earlier, 0.4 * earlier], [0.05, 0.95]])
        return {
            **PERIOD,
            "chances": chances,
            "income": np.array([w - 0.5, w]),
            "grid": plain_paths.log_grid(-0.5 * w, 60, 40),
        }

    found, wages = ha.solve(BuiltFromVariables()), 1 - 0.1 * 0.6 ** np.arange(120)
    path = ha.transition(found, shocks={"w": wages - 1})
    # A saver's chain in one period decides its state in the next.
    periods = [period(*pair) for pair in zip(wages, [1, *wages], strict=False)]
    assert_allclose([path["A"], path["C"]], plain_paths.path(periods, period(1, 1)), atol=1e-9)


@pytest.mark.slow
def test_jacobians_in_a_limit_and_a_chance_are_those_of_a_second_solver():
    def period(floor=-0.5, finding=0.4):
        chances = np.array([[1 - finding, finding], [0.05, 0.95]])
        return {
            **PERIOD,
            "chances": chances,
            "income": np.array([0.5, 1]),
            "grid": plain_paths.log_grid(floor, 60, 40),
        }

    J = ha.jacobian(ha.solve(BuiltFromVariables()), inputs=["floor", "finding"], results=["C"], T=6)["C"]
    for name, level, date in [("floor", -0.5, 5), ("finding", 0.4, 6)]:
        up, down = (
            plain_paths.path([period(**{name: level + h * (t == date)}) for t in range(8)], period())[1, :6]
            for h in (1e-5, -1e-5)
        )
        assert_allclose(J[name][:, 5], (up - down) / 2e-5, atol=1e-6)


@pytest.mark.slow
def test_an_unforeseen_tighter_limit_for_good():
    loose, tight = (ha.solve(ha.models.Huggett(n_a=200, a_min=limit)) for limit in (-2, -1.95))
    crunch = ha.transition(tight, start=loose, T=300)
    assert crunch["r"][0] == pytest.approx(-0.014155, abs=1e-6)
    gains = ha.welfare(crunch).gain, ha.welfare(ha.transition(loose, start=tight, T=300)).gain
    assert gains[0].overall < 0 < gains[1].overall and np.isfinite(gains[0].by_state).all()


@pytest.mark.slow
def test_a_path_starts_from_a_grid_of_another_size_with_all_its_wealth():
    model = economy(lambda m: saver(m, grid=ha.grids.log_spaced(-1, 50, 25)))
    start, end = ha.solve(model), ha.solve(economy(own_egm, limit=-0.9))
    path = ha.transition(end, start=start, T=200)
    assert path["C"][0] + path["A"][0] == pytest.approx(1.02 * float(start["A"]) + 1, rel=1e-9)
    with pytest.raises(
        ValueError, match=r"same types, income states and assets, \(1, 3, 'a'\), not \(1, 2, 'a'\)"
    ):
        ha.transition(end, start=ha.solve(BuiltFromVariables()))


class TwoKinds(AtPrices):
    def household(self):
        return {"plain": saver(self, beta=[0.9, 0.94], type_names=["hasty", "patient"]), "own": own_egm(self)}


@pytest.mark.slow
def test_blocks_of_different_kinds_have_gradients_files_and_views(tmp_path):
    found, expected = ha.solve(TwoKinds()), plain_paths.steady(**PERIOD)[2]
    assert_allclose([found["A_own"], found["A_patient_plain"], found.block("own")["A"]], expected, rtol=1e-8)
    slopes = jax.jacrev(lambda r: [ha.solve(TwoKinds(r=r))[name] for name in ("A_own", "A_patient_plain")])(
        0.02
    )
    up, down = (plain_paths.steady(**{**PERIOD, "R": 1.02 + h})[2] for h in (1e-6, -1e-6))
    assert_allclose(slopes, (up - down) / 2e-6, rtol=1e-5)
    ha.save(found, tmp_path / "blocks.nc")
    back = ha.load(tmp_path / "blocks.nc", model=TwoKinds)
    assert jax.tree.structure(back) == jax.tree.structure(found)
    assert_allclose(back.block("plain").policies["c"][1], back.policies["c_own"][0], rtol=1e-8)
    for needs_one in (ha.welfare, ha.mpc, ha.plot, lambda both: both.mean(1)):
        with pytest.raises(ValueError, match=r"\.block\("):
            needs_one(found)
    with pytest.raises(ValueError, match="did you mean 'own'"):
        found.block("Own")
