import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha

HANC, Aiyagari = ha.models.HANC, ha.models.Aiyagari
NO_RISK = ha.income.chain(levels=[1.0], transition=[[1.0]])
PRICES = {"r": 0.01, "w": 1.0}


def budget(z, r):
    return ha.Budget(income=z, gross_return=1 + r)


def saver(grid, chain=NO_RISK, beta=0.96, **utility):
    return ha.Saver(beta=beta, chain=chain, grid=grid, budget=budget, **(utility or {"sigma": 2}))


def test_two_periods_with_a_binding_limit():
    grid = np.linspace(0, 3, 301)
    life = ha.solve_life_cycle(saver(grid, beta=1, sigma=1), profile=[0.2, 1], r=0)
    cash = grid + 0.2
    c = np.minimum(cash, (cash + 1) / 2)
    assert_allclose(life.c[0, 0, 0], c, atol=1e-12)
    assert_allclose(life.value[0, 0, 0, cash <= 1], np.log(cash[cash <= 1]), atol=1e-12)
    assert_allclose(life.value[0, 0, 0], np.log(c) + np.log(cash + 1 - c), atol=2e-5)


@pytest.mark.slow
def test_permanent_income_over_a_finite_life_with_survival_and_its_gradient():
    profile, ages = np.r_[np.linspace(0.5, 1.5, 30), np.full(10, 0.4)], np.arange(40)

    def solved(r):
        return ha.solve_life_cycle(saver(np.linspace(-40, 40, 300)), profile=profile, survival=0.99, r=r)

    def exact(r):
        growth = (0.96 * 0.99 * (1 + r)) ** (ages / 2)
        return growth * (profile @ (1 + r) ** -ages) / (growth @ (1 + r) ** -ages)

    life = solved(0.03)
    assert_allclose(life.by_age["C"], exact(0.03), rtol=1e-9)
    assert_allclose(life.population, 0.99**ages / np.sum(0.99**ages))
    assert_allclose(
        jax.grad(lambda r: solved(r).by_age["C"][0])(0.03), jax.grad(lambda r: exact(r)[0])(0.03), rtol=1e-7
    )


@pytest.mark.slow
def test_life_cycle_with_risk_adds_up_and_a_long_life_is_the_infinite_horizon():
    life = ha.solve_life_cycle(HANC(), profile=np.r_[np.ones(40), np.full(20, 0.5)], retirement=40, **PRICES)
    assets = np.r_[0, life.by_age["A"]]
    assert_allclose(
        life.by_age["C"] + assets[1:],
        1.01 * assets[:-1] + life.by_age["L"] + 0.5 * (np.arange(60) >= 40),
        atol=1e-10,
    )
    assert_allclose(life.distribution.sum((1, 2, 3)), 1)
    assert np.argmax(assets) == 40 and assets[-1] == 0 and np.ptp(life.c[45], axis=1).max() < 1e-12
    long = ha.solve_life_cycle(HANC(), profile=np.ones(1500), **PRICES)
    assert_allclose(long.c[0], ha.solve_households(HANC(), **PRICES).policies["c"], rtol=1e-6)


def test_permanent_income_over_an_infinite_life():
    grid = np.linspace(-1 / 0.05 + 1e-7, 50, 40)
    policy = ha.solve_policy(saver(grid), r=0.05)
    assert_allclose(
        policy.c[0, 0, 1:], (1 - (0.96 * 1.05) ** 0.5 / 1.05) * (1.05 * grid[1:] + 1.05 / 0.05), rtol=1e-7
    )


def test_certainty_equivalence_under_quadratic_utility():
    chain, grid = ha.income.rouwenhorst(n=3, rho=0.7, unconditional_sd=0.2), np.linspace(-200, 200, 81)
    policy = ha.solve_policy(saver(grid, chain, 1 / 1.04, utility=ha.Quadratic(bliss=50)), r=0.04)
    human_wealth = np.linalg.solve(np.eye(3) - chain.transition / 1.04, chain.levels)
    assert_allclose(policy.c[0, :, 30:], 0.04 * grid[30:] + 0.04 / 1.04 * human_wealth[:, None], atol=1e-7)


def test_cara_consumption_with_a_random_walk():
    # Steps of +-0.1 have the cumulant log cosh(alpha 0.1), where a normal has alpha^2 sigma^2 / 2.
    z, steps = 0.1 * np.arange(-60, 61), (np.eye(121, k=1) + np.eye(121, k=-1)) / 2
    steps[0, 0] = steps[-1, -1] = 0.5
    household = saver(
        np.linspace(-2000, 2000, 41),
        ha.income.chain(levels=z, transition=steps),
        0.9,
        utility=ha.CARA(alpha=0.5),
    )
    policy = ha.solve_policy(household, r=0.12)
    precaution = (np.log(0.9 * 1.12) + np.log(np.cosh(0.05))) / 0.5 / 0.12
    assert_allclose(policy.c[0, 58:63, 20], z[58:63] - precaution, atol=1e-6)


def test_rich_households_mpc_and_the_buffer_stock_target():
    households = ha.solve_households(HANC(a_max=1e6), **PRICES)
    expected = 1 - np.sqrt(1.01 * households.model.beta) / 1.01
    assert_allclose(households.policies["mpc"][:, 3, -20], expected, rtol=1e-3)

    # With income that never changes again, wealth settles at the target where a' = a.
    grid, saving = np.asarray(households.grids["a"]), np.asarray(households.policies["a"][1, 5])
    target = np.interp(0, grid - saving, grid)
    wealth = np.array([0.0, 5 * target])
    for _ in range(3000):
        wealth = np.interp(wealth, grid, saving)
    assert target > 1 and wealth == pytest.approx(target)


@pytest.mark.slow
def test_value_function_iteration_converges_to_egm():
    def gap(n_a):
        model = HANC(beta=0.96, n_z=3, n_a=n_a, a_max=30)
        by_values, by_euler = (ha.solve_policy(model, method=method, **PRICES) for method in ("vfi", "egm"))
        assert (by_values.value >= by_euler.value - 1e-7).all()
        assert_allclose(ha.policy_value(model, by_values.a, **PRICES), by_values.value)
        return np.abs(by_values.c / by_euler.c - 1).mean()

    assert 3 * gap(200) < gap(40) < 0.03


@pytest.mark.slow
def test_value_of_a_rule_of_thumb_and_its_cost_in_consumption(hanc):
    hand_to_mouth = ha.policy_value(hanc, np.zeros((7, 300)))[0, :, 0]
    transition = np.asarray(hanc.model.household().chain.transition)
    assert_allclose(
        hand_to_mouth, np.linalg.solve(np.eye(7) - 0.965 * transition, -1 / (hanc["w"] * hanc.grids["z"]))
    )
    found = ha.welfare(hanc)
    assert_allclose(found.value.by_type, hanc.by_type["U"] / (1 - hanc.model.beta))
    assert (found.value.by_state[0, :, 0] > hand_to_mouth).all()


@pytest.mark.parametrize("sigma", [1.0, 3.0])
def test_a_higher_wage_is_worth_as_much_to_those_without_wealth(sigma):
    poor, rich = (ha.solve_households(HANC(sigma=sigma), r=0.01, w=w) for w in (1, 1.1))
    equivalent = ha.welfare(rich, baseline=poor).consumption_equivalent
    assert_allclose(equivalent.by_state[..., 0], 0.1, rtol=2e-3)
    assert_allclose(equivalent.by_type, 0.1, rtol=2e-3)
    assert (np.diff(equivalent.by_state) < 0).all()


@pytest.mark.slow
def test_hours_meet_their_first_order_condition_at_the_limit_too():
    equilibrium = ha.solve(Aiyagari(hours=True, frisch=0.5, disutility=2, a_min=-1, n_a=100))
    c, h, saving = (equilibrium.policies[name][0] for name in "cha")
    wage = equilibrium["w"] * equilibrium.grids["z"][:, None]
    assert saving[0, 0] == -1 and equilibrium["constrained_share"] > 0
    assert_allclose(2 * h**2, wage / c**2, rtol=1e-12)
    assert_allclose(c + saving, (1 + equilibrium["r"]) * equilibrium.grids["a"] + wage * h, atol=1e-12)
    assert equilibrium["w"] == pytest.approx(0.67 * float(equilibrium["K/L"]) ** 0.33)
    assert abs(equilibrium.residuals["goods"]) < 1e-9


@pytest.mark.slow
def test_natural_limit_alone_and_with_an_ad_hoc_one():
    model = Aiyagari(natural_limit=True, n_a=100)
    equilibrium = ha.solve(model)
    prices = {"r": equilibrium["r"], "w": equilibrium["w"]}
    natural = -prices["w"] * equilibrium.grids["z"][0] / prices["r"]
    assert_allclose([equilibrium.grids["a"][0] / (1 - 1e-4), ha.natural_limit(model, **prices)], natural)
    assert abs(equilibrium.residuals["goods"]) < 1e-8 and equilibrium["constrained_share"] < 1e-3
    capped = ha.solve(model.replace(max_debt=1))
    assert_allclose(capped["r"], ha.solve(Aiyagari(a_min=-1, a_max=199, n_a=100))["r"], rtol=1e-8)
    assert capped["r"] < equilibrium["r"] and ha.natural_limit(model, r=-0.01, w=1, max_debt=3) == -3


@pytest.mark.slow
def test_spenders_and_switching_patience():
    savers, mixed = (ha.solve_households(HANC(spenders=share), **PRICES) for share in (None, 0.3))
    assert_allclose([mixed["A"], mixed["mpc"]], [0.7 * savers["A"], 0.7 * savers["mpc"] + 0.3])
    # Patient spells at beta R > 1 are fine if they end soon enough.
    switching = HANC(beta=(0.93, 0.995), beta_switching=0.2, n_z=3, n_a=100)
    households = ha.solve_households(switching, **PRICES)
    by_patience = households.distribution.reshape(2, -1, 100).sum(1) @ households.grids["a"]
    assert by_patience[1] > by_patience[0] > 0 and households["euler_error"] < 3e-3
    assert (
        ha.solve_households(switching.replace(beta_switching=0.001), **PRICES, throw=False).status
        == ha.Status.TOO_PATIENT
    )
    same = ha.solve_households(switching.replace(beta=(0.96, 0.96)), **PRICES)
    assert_allclose(same["A"], ha.solve_households(HANC(beta=0.96, n_z=3, n_a=100), **PRICES)["A"], rtol=1e-8)


def test_mpcs_by_size_sign_horizon_and_news(hanc):
    grid, c = np.asarray(hanc.grids["a"]), np.asarray(hanc.policies["c"][0, 2])
    shifted = np.interp(grid[:200] + 0.5 / 1.01, grid, c)
    assert_allclose(ha.mpc(hanc, windfall=0.5)[0, 2, :200], (shifted - c[:200]) / 0.5, atol=2e-4)
    loss, gain, large = (float(hanc.mean(ha.mpc(hanc, windfall=x))) for x in (-0.1, 0.1, 1))
    assert loss > gain > large and np.isnan(ha.mpc(hanc, windfall=-5)[0, 0, 0])

    # A rise in the wage by one is a windfall of z.
    z = hanc.grids["z"][:, None]
    jacobian = ha.jacobian(hanc, results=["C"], T=4)["C"]["w"]
    assert_allclose(hanc.mean(z * ha.mpc(hanc, T=4)), jacobian[:, 0].sum(), rtol=1e-9)
    news = ha.mpc(hanc, delay=1)
    assert news[0, 0, 0] == 0 and news[2, 3, 250] == pytest.approx(
        float(ha.mpc(hanc)[2, 3, 250]) / 1.01, rel=1e-3
    )


def test_rebate_coefficients_of_spenders_and_of_savers(hanc):
    spenders = ha.solve_households(HANC(beta=(0.01,) * 3), **PRICES)
    assert_allclose(list(ha.rebate_coefficients(spenders, rebate=0.01).values()), 1.5)
    found = ha.rebate_coefficients(hanc, rebate=0.1)
    now, two = (hanc.mean(ha.mpc(hanc, windfall=0.1, T=h)) for h in (1, 2))
    assert_allclose(found["surprise_for_all"], (now + now - (two - 2 * now)) / 2, rtol=1e-7)
    assert found["anticipated_by_all"] < found["surprise_for_A"] < found["surprise_for_all"]


def test_asset_curves_cross_at_the_equilibrium(hanc):
    curves = ha.asset_curves(hanc.model, [2.0, 2.7, float(hanc["K"]), 3.0])
    assert list(curves["ok"]) == [False, True, True, True]
    assert_allclose(curves["demand"][1:], curves["K"][1:])
    assert_allclose(curves["supply"][2], 2.77514417)
    assert curves["supply"][1] > 2.8 > 2.7 > curves["supply"][3]


def test_toolbox_batches_and_marks_failed_lanes():
    household = saver(np.linspace(-5, 20, 30))
    batch = jax.vmap(lambda r: ha.solve_policy(household, r=r))(jnp.array([0.02, 0.5]))
    assert list(batch.status) == [0, ha.Status.LIMIT_TOO_LOOSE] and np.isnan(batch.c[1]).all()
    with pytest.raises(ha.SolveError, match="borrowing limit"):
        ha.solve_policy(household, r=0.5)
    with pytest.raises(ValueError, match="one for each of the first 2 ages"):
        ha.solve_life_cycle(household, profile=[1, 1, 1], survival=[0.9] * 3, r=0)
