"""The catalogue's general decisions, against brute force, HARK and closed forms."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from tests.second_solvers import on_nodes

pytestmark = pytest.mark.slow
models = ha.models


@functools.cache
def solved(kind):
    return ha.solve(kind())


def assert_near(found, wanted, rel):
    assert {name: float(found[name]) for name in wanted} == pytest.approx(wanted, rel=rel)


def test_entrepreneurs_clear_their_markets_with_no_taste_shocks():
    found = solved(models.Entrepreneurs)
    # By value function iteration on thousands of nodes, at r = -0.0445 and w = 1.496, which nearly clear.
    assert_near(found, {"r": -0.0445, "w": 1.496, "A": 6.900, "N": 0.9684, "Y": 2.737}, rel=0.01)
    assert found.identity_error < 1e-9
    other = ha.solve(found.model.replace(collateral=2.5, beta=0.89), start=found)
    assert_near(other, on_nodes.entrepreneurs(other.model, float(other["r"]), float(other["w"])), rel=0.02)
    # Buera and Shin calibrate the economy with no constraint to 4.5%.
    assert ha.solve(found.model.replace(collateral=1e4), start={"r": 0.04, "w": 1.9})["r"] == pytest.approx(
        0.046, abs=0.001
    )


@pytest.mark.parametrize("collateral", [1.4, 1.45])
def test_entrepreneurs_who_are_indifferent_mix_so_that_markets_clear(collateral):
    found = ha.solve(models.Entrepreneurs(collateral=collateral))
    # The rich of one ability earn the wage either way, and only some of them run firms.
    rich = np.asarray(found.policies["entrepreneurs"])[0, :, -1]
    mixing = (rich > 0) & (rich < 1)
    firm = found.model._firm(found.grids["z"][mixing], 1e4, found["r"], found["w"])
    assert mixing.sum() == 1 and firm.profit[0] == pytest.approx(float(found["w"]), rel=1e-3)
    assert found.identity_error < 1e-9


def test_entrepreneurs_clear_their_markets_where_the_poorest_are_torn_between_two_plans():
    assert ha.solve(models.Entrepreneurs(collateral=10.0)).identity_error < 1e-9


def test_housing():
    found = solved(models.Housing)
    assert_near(found, {"p": 3, "owners": 0.4581, "A": 1.298}, rel=0.01)
    other = ha.solve(found.model.replace(ltv=0.5, selling_cost=0.1, supply=0.7), start=found)
    assert_near(other, on_nodes.housing(other.model, float(other["p"])), rel=0.01)
    assert ha.solve(found.model.replace(taste_scale=0), start=found).ok


def test_bankruptcy():
    found = solved(models.Bankruptcy)
    assert_near(found, {"default_rate": 0.0132, "debt": 0.0876}, rel=0.01)
    assert found["A"] == pytest.approx(0.043, abs=0.001)
    other = found.model.replace(stigma=1.5, garnished=0.3)
    assert_near(ha.solve(other), on_nodes.bankruptcy(other), rel=0.02)


def test_households_bunch_at_an_asset_test_wherever_the_nodes_lie():
    found = solved(models.AssetTest)
    assert_near(found, {"A": 2.934, "C": 1.1323}, rel=5e-4)
    assert found.mean(np.abs(found.policies["a"] - 0.5) < 1e-9) > 0.01 and found.kink_mass < 1e-3


def test_the_buffer_stock():
    from benchmarks import hark

    def consumption(found):
        return np.interp([1, 2, 5], found.grids["a"], found.policies["c"][0])

    found = solved(models.BufferStock)
    assert_allclose(consumption(found), [0.86426, 1.09419, 1.36469], rtol=2e-4)
    assert found["A"] == pytest.approx(0.5302, rel=0.005)
    assert found["mass"] == pytest.approx(0.02 / (1 - 0.98 * 1.01))
    for sigma in (1.0, 5.0):
        other = found.model.replace(sigma=sigma, permanent_sd=0.08, growth=1.015)
        agent = hark.buffer_stock(other, aXtraCount=400)
        agent.solve()
        assert_allclose(
            consumption(ha.solve(other)), agent.solution[0].cFunc(np.array([1, 2, 5.0])), rtol=5e-4
        )


def test_a_panel_of_permanent_incomes_adds_up_to_the_weighted_distribution():
    found = ha.solve(models.BufferStock(survival=0.9, permanent_sd=0.15))
    results = "a_next", "permanent_income"
    panel = ha.simulate_panel(found, jax.random.key(0), households=100_000, T=81, every=80, results=results)
    saving, income = (np.asarray(panel[name][-1]) for name in results)
    assert income.mean() == pytest.approx(float(found["mass"]) * 1.01, rel=0.02)
    assert np.average(saving, weights=income) == pytest.approx(float(found["A"]), rel=0.005)
    # By heads saving is higher, since those whose permanent income fell have much for it.
    assert saving.mean() == pytest.approx(float(panel["a_next"][0].mean()), rel=0.01)
    assert saving.mean() > 1.01 * found["A"]


@pytest.mark.parametrize("sigma", [1.0, 2.0])
def test_faster_growth_is_worth_what_it_adds_to_those_who_cannot_save(sigma):
    model = models.BufferStock(sigma=sigma, R=0.01, permanent_sd=0.0, transitory_sd=0.0, unemployment=0.0)
    old, new = (ha.solve(model.replace(growth=x)) for x in (1.0, 1.01))
    patience = 0.96 * 0.98
    wanted = (1 - patience / 1.01) / (1 - patience) if sigma == 2 else 1.01 ** (patience / (1 - patience))
    with pytest.warns(UserWarning, match="level of utility") if sigma == 2 else pytest.MonkeyPatch.context():
        gain = ha.welfare(new, baseline=old).consumption_equivalent.overall
    assert 1 + gain == pytest.approx(wanted, rel=1e-3)


def test_the_life_cycle_portfolio():
    from benchmarks import hark

    found, levels, ages = solved(models.LifeCyclePortfolio), np.array([2.0, 5, 12, 30]), [0, 20, 44, 45, 70]
    profiles = found.model.household().profiles
    cash, policies = on_nodes.portfolio(
        found.model, profiles["trend"], profiles["works"], profiles["survival_chance"][:-1]
    )
    agent = hark.portfolio(found.model, aXtraCount=200, ShareCount=51, aXtraNestFac=2)
    agent.solve()
    for age in ages:
        spent = np.interp(levels, found.grids["a"], found.policies["c"][0, age])
        share = np.interp(levels - spent, found.grids["a"], found.by_stage["invest"]["share"][0, age])
        assert_allclose(spent, np.interp(levels, cash, policies[age, 0]), rtol=0.01)
        assert_allclose(share, np.interp(levels - spent, cash, policies[age, 1]), atol=0.015)
        assert_allclose(spent, agent.solution[age].cFuncAdj(levels), rtol=2e-3)
        assert_allclose(share, agent.solution[age].ShareFuncAdj(levels), atol=5e-3)


def test_menu_costs_and_their_phillips_curve():
    found = solved(models.MenuCost)
    assert_near(found, on_nodes.menu_cost(found.model), rel=0.02)
    # In the long run prices follow costs one for one.
    response = ha.jacobian(found, inputs=["mc"], results=["X"], T=100)["X"]["mc"]
    assert response[30].sum() == pytest.approx(1, abs=0.015)

    def phillips_curve(equilibrium):
        return ha.jacobian(equilibrium, shocks=["mc"], results=["pi"], T=100)["pi"]["mc"][0, :4]

    # With only free changes it is Calvo's. Menu costs give the same form, with a steeper slope.
    free = float(found["frequency"])
    calvo = ha.solve(found.model.replace(menu_cost=10.0, free_chance=free, shock_sd=0.02))
    slope = free * (1 - 0.99 * (1 - free)) / (1 - free)
    assert_allclose(phillips_curve(calvo), slope * 0.99 ** np.arange(4), rtol=1e-3)
    assert phillips_curve(found)[0] > 5 * slope


CHANGES = {
    models.Entrepreneurs: ("collateral", "Y", -0.02),
    models.Housing: ("upkeep", "p", 0.001),
    models.Bankruptcy: ("premium", "default_rate", 0.002),
    models.AssetTest: ("asset_limit", "outlays", 0.005),
    models.BufferStock: ("permanent_sd", "A", 0.005),
    models.LifeCyclePortfolio: ("premium", "stocks", 0.001),
    models.MenuCost: ("menu_cost", "frequency", 1e-4),
}

# Unoptimised programs take long on these models' own grids.
SMALLER = {
    models.Entrepreneurs: {"n_a": 70},
    models.Housing: {"n_a": 100},
    models.Bankruptcy: {"n_a": 100},
    models.LifeCyclePortfolio: {"n_a": 50, "n_shocks": 3},
}


@functools.cache
def small(kind):
    return ha.solve(kind(**SMALLER[kind])) if kind in SMALLER else solved(kind)


@pytest.mark.parametrize("kind", CHANGES)
def test_gradients_are_those_of_small_differences_and_near_those_of_large_ones(kind):
    (name, result, change), model = CHANGES[kind], small(kind).model

    def at(x):
        return ha.solve(model.replace(**{name: x}), start=small(kind))[result]

    x = float(getattr(model, name))
    slope = jax.grad(at)(x)
    near, far = ((at(x + step) - at(x - step)) / (2 * step) for step in (1e-3 * change, 2 * change))
    assert slope == pytest.approx(float(near), rel=2e-3) and slope == pytest.approx(float(far), rel=0.1)


@pytest.mark.parametrize("kind", CHANGES)
@pytest.mark.filterwarnings("ignore::jaxha.HorizonWarning")
def test_a_small_shock_and_its_opposite_lead_along_the_linear_response(kind):
    name, result, change = CHANGES[kind]

    def response(sign, linear=False):
        shock = sign * change * 0.5 ** jnp.arange(5 if kind is models.LifeCyclePortfolio else 15)
        return ha.transition(small(kind), shocks={name: shock}, linear=linear).deviation(result)

    # A linear path takes as long to compile as the other, so only some models have one.
    rise, is_quick = response(1), kind in (models.AssetTest, models.BufferStock, models.MenuCost)
    assert np.abs(rise).max() > 1e-6
    assert_allclose(rise, response(1, True) if is_quick else -response(-1), atol=0.1 * np.abs(rise).max())
