import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxha as ha
from jaxha.stages import Choose, Draw, Exit, SaveInTwo, Step, convex_cost
from tests.economies.staged_models import (
    CHANCES,
    LEVELS,
    chain,
    economy,
    own_egm,
    save,
    saver,
    staged,
)

N, ABILITY = 20_000, np.array([0.5, 1.5])
SURVIVAL, LIMITS = np.array([0.95, 0.9, 0.8, 0.6]), np.array([-0.3, -0.4, -0.2, -0.1, 0])


def simulate(equilibrium, *keep, households=N, periods=12, seed=0, **options):
    key = jax.random.key(seed)
    panel = ha.simulate_panel(equilibrium, key, households=households, T=periods, results=keep, **options)
    return {name: np.asarray(x) for name, x in panel.data.items()}


def assert_mean(sample, exact):
    """Within four standard errors, for independent draws."""
    assert sample.size > 100
    assert abs(sample.mean() - exact) <= 4 * sample.std() / np.sqrt(sample.size) + 1e-9


def assert_histogram(equilibrium, panel, rows=(0, -1)):
    """Each kept state and policy has the histogram's mean."""
    indices = dict(zip(equilibrium.axes, np.indices(equilibrium.distribution.shape), strict=True))
    tables = {f"{name}_next" if name in indices else name: x for name, x in equilibrium.policies.items()}
    for axis, index in indices.items():
        tables[axis] = index if axis == "type" else tables.get(f"{axis}_held", equilibrium.grids[axis][index])
    for name in panel.keys() - {"agent", "weight"}:
        for row in rows:
            assert_mean((panel.get("weight", 1) * panel[name])[row], equilibrium.mean(tables[name]))


def assert_chain(z, stays=True, chances=CHANCES):
    index = np.abs(z[..., None] - LEVELS).argmin(-1)
    for old, new in np.ndindex(chances.shape):
        moved = index[1:][(index[:-1] == old) & stays] == new
        assert abs(moved.mean() - chances[old, new]) < 4 * np.sqrt(chances[old, new] / moved.size)


def assert_budget(panel, saved, stays=True):
    left = 1.02 * panel["a"] + panel["z"] - panel["c"]
    assert_allclose(np.where(stays, left[: len(saved)] - saved, 0), 0, atol=1e-10)


@pytest.fixture(scope="module")
def savers():
    return ha.solve(economy(lambda model: saver(model, ability=ABILITY)))


def test_savers_move_freely_by_the_budget_and_their_chain(savers):
    panel = simulate(savers, "type", "z", "a", "a_next", "c", "mpc", "euler_error", periods=30)
    assert_budget(panel, panel["a"][1:])
    assert_chain(panel.pop("z") / ABILITY[panel["type"]])
    assert_histogram(savers, panel, rows=[0])
    assert_histogram(savers, {name: panel[name] for name in ("type", "a", "c")})
    assert_allclose(panel["a"][1:], panel["a_next"][:-1], atol=1e-12)
    assert np.unique(panel["a"][-1]).size > 10 * savers.grids["a"].size


@pytest.mark.slow
def test_a_step_of_ones_own_moves_freely_by_the_budget():
    panel = simulate(ha.solve(economy(own_egm)), "z", "a", "c", households=500, periods=30)
    assert_budget(panel, panel["a"][1:])


def test_a_panel_follows_its_key_and_thins_to_tidy_data(savers):
    def draw(seed, **options):
        return ha.simulate_panel(savers, jax.random.key(seed), households=2051, T=7, **options)

    full, thin = draw(0), draw(0, every=3)
    assert_array_equal(thin.time, [0, 3, 6])
    assert_allclose(thin["a"], full["a"][::3], atol=1e-12)
    assert jnp.array_equal(full["a"], draw(0)["a"]) and not jnp.array_equal(full["a"], draw(1)["a"])
    frame = thin.to_pandas()
    assert list(frame.columns) == ["household", "t", "z", "a", "c"] and frame["a"][4] == thin["a"][1, 1]


@pytest.mark.slow
def test_households_who_choose():
    found = ha.solve(ha.models.Participation(search=True, n_z=3, n_a=60, taste_scale=0.1))
    panel = simulate(found, "n", "a_next", "c", "mpc", periods=30, every=10)
    for name, aggregate in {"n": "L", "a_next": "A", "c": "C", "mpc": "mpc"}.items():
        assert_mean(panel[name][-1], found[aggregate])


@pytest.mark.slow
def test_two_assets_and_two_types():
    def household(model):
        two = SaveInTwo(
            illiquid="a",
            liquid="b",
            beta=lambda beta: beta,
            sigma=2,
            income=lambda z: z,
            illiquid_return=1.04,
            liquid_return=1.01,
            cost=convex_cost(chi0=0.25, chi1=5, chi2=2),
        )
        grids = {"a": ha.grids.log_spaced(0, 400, 16), "b": ha.grids.log_spaced(0, 100, 18)}
        return ha.StageHousehold(
            stages=[Draw("z"), two],
            states={"z": chain()},
            assets=grids,
            types={"beta": [0.92, 0.94]},
            shares=[1, 3],
        )

    found = ha.solve(economy(household))
    p = simulate(found, "type", "z", "a", "b", "a_next", "b_next", "c", "adjustment_costs", "euler_error")
    assert_histogram(found, p)
    assert_chain(p["z"])
    spent = p["c"] + p["a_next"] + p["b_next"] + p["adjustment_costs"]
    assert_allclose(spent, 1.04 * p["a"] + 1.01 * p["b"] + p["z"], atol=1e-10)


def test_an_entrant_takes_the_slot_of_one_who_leaves():
    def household(model):
        leaving = Exit(lambda hardy: hardy, entrants={"a": 0.0, "z": [1, 0, 0]})
        return staged([leaving, save(model), Draw("z")], types={"hardy": [0.7, 0.95]})

    found = ha.solve(economy(household))
    panel = simulate(found, "type", "z", "a", "a_next", "c", "exits", "bequests", "agent")
    stays = panel["exits"][:-1] == 0
    assert_histogram(found, {name: panel[name] for name in ("type", "z", "a", "c")})
    assert_mean(panel["bequests"][-1], found["bequests"])
    assert_array_equal(panel["bequests"][:-1][stays], 0)
    assert_budget(panel, panel["a_next"])
    assert_chain(panel["z"], stays)
    assert_array_equal(panel["agent"][1:] == panel["agent"][:-1], stays)
    assert np.unique(panel["agent"]).size == N + np.sum(~stays)
    assert np.all(panel["a"][1:][~stays] == 0) and np.all(panel["z"][1:][~stays] == panel["z"].min())
    for kind, survival in enumerate([0.7, 0.95]):
        assert_mean(stays[panel["type"][:-1] == kind], survival)


def test_a_block_of_firms_that_choose_to_leave_is_weighted_by_its_mass():
    def household(model):
        stages = [
            Draw("z"),
            Choose("n", taste_scale=0.3, reward=lambda n, z, cost: n * (z - cost)),
            Step(lambda later, z, n: ({"V": 0.8 * later["V"]}, {"Y": z * n})),
            Exit(lambda n: 0.9 * n, entry=lambda entry: entry, entrants={"n": [1, 0]}),
        ]
        types = {"cost": [0.8, 1.3], "entry": [1.0, 3.0]}
        return {"firms": ha.StageHousehold(stages=stages, states={"z": chain(), "n": [0, 1]}, types=types)}

    whole = ha.solve(economy(household))
    with pytest.raises(ValueError, match=r"one block of households; take it with \.block\('firms'\)"):
        simulate(whole, "z")
    found = whole.block("firms")
    panel = simulate(found, "type", "z", "n", "y", "exits", "weight")
    assert_allclose(panel["weight"], found["mass"])
    assert_mean(panel["weight"][-1] * panel["exits"][-1], 2)
    assert_histogram(found, {name: panel[name] for name in ("type", "z", "y", "exits", "weight")})
    assert np.all(panel["exits"][panel["n"] == 0] == 1)


def lives(model, stages=None, **options):
    return ha.Generations(
        ages=range(20, 70, 10),
        stages=stages or [save(model), Draw("z")],
        states={"z": chain()},
        assets={"a": ha.grids.log_spaced(-0.5, 12, 30)},
        newborn={"a": 0.3},
        **options,
    )


def assert_lives(found, panel):
    """The cross-sections match by age, survivors age, and the others give way to newborn."""
    assert_histogram(found, panel)
    stays = panel["exits"][:-1] == 0
    assert_array_equal(panel["age"][1:], np.where(stays, panel["age"][:-1] + 10, 20))
    assert_array_equal(panel["agent"][1:] == panel["agent"][:-1], stays)
    assert_budget(panel, panel["a_next"])
    assert_chain(panel["z"], stays)
    assert_mean(panel["a"][1:][~stays], 0.3)
    # The lottery between nodes is fair only if wealth is read on the nodes of the right age.
    for k, age in enumerate(found.grids["age"].tolist()):
        own = panel["age"] == age
        assert_mean((panel["weight"] * own)[-1], found.by_age["population"][k])
        assert_mean(panel["c"][-1][own[-1]], found.by_age["C"][k])
        if age < 60:
            assert_mean((panel["a"][1:] - panel["a_next"][:-1])[own[:-1] & stays], 0)
    return stays


OF_LIVES = "type", "age", "z", "a", "a_next", "c", "mpc", "exits", "agent"


@pytest.mark.slow
def test_lives_with_limits_by_age_in_a_growing_population():
    found = ha.solve(
        economy(lambda m: lives(m, survival=SURVIVAL, limits={"a": LIMITS}, population_growth=0.3))
    )
    panel = simulate(found, *OF_LIVES)
    stays = assert_lives(found, panel)
    assert_allclose(panel["weight"] * 1.3 ** (panel["age"] / 10 - 2), panel["weight"].max())
    for age, survival, limit in zip(range(20, 60, 10), SURVIVAL, LIMITS, strict=False):
        assert_mean(stays[panel["age"][:-1] == age], survival)
        assert panel["a"][panel["age"] == age + 10].min() >= limit - 1e-12


@pytest.mark.slow
def test_lives_whose_survival_depends_on_the_type_and_the_state():
    def household(model):
        return lives(
            model,
            stages=[Draw("z"), save(model)],
            survival=lambda z, hardy: hardy - 0.2 * (z < 0.6),
            types={"hardy": [0.6, 0.95]},
            shares=[2, 1],
            population_growth=-0.1,
        )

    found = ha.solve(economy(household))
    panel = simulate(found, *OF_LIVES)
    stays = assert_lives(found, panel)
    for kind, is_low in np.ndindex(2, 2):
        own = (panel["type"] == kind) & ((panel["z"] < 0.6) == is_low) & (panel["age"] < 60)
        assert_mean(stays[own[:-1]], [0.6, 0.95][kind] - 0.2 * is_low)
    assert_mean(panel["type"][panel["age"] == 20][-5000:], 1 / 3)


@pytest.mark.slow
def test_no_output_takes_the_place_of_the_weights_of_ages():
    model = economy(lambda m: lives(m, [save(m, outputs={"Weight": lambda z: z}), Draw("z")]))
    with pytest.raises(ValueError, match="named weight"):
        simulate(ha.solve(model), "c")


@pytest.mark.slow
def test_continuous_savers_match_the_histogram_and_the_rates_of_switching():
    found = ha.solve(ha.models.ContinuousAiyagari(dt=2))
    panel = simulate(found, "z", "a", "c", "s", "mpc", "agent", households=10_000, periods=31)
    assert_histogram(found, panel)
    assert_mean((panel["a"] * panel["z"])[-1], found.mean(found.grids["a"] * found.grids["z"][:, None]))
    assert_array_equal(panel["agent"][-1], np.arange(10_000))
    chances = jax.scipy.linalg.expm(2 * found.model.household().process.generator)
    for k, z in enumerate(found.grids["z"].tolist()):
        assert_mean(panel["z"][1:][panel["z"][:-1] == z] == z, chances[k, k])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxha.GridWarning")
@pytest.mark.parametrize(
    "cost",
    [ha.KinkedCost(chi0=0.03, chi1=1, chi2=2, a_lower=1e-5), ha.FixedCost(kappa=0.1)],
    ids=["kinked", "fixed"],
)
def test_two_assets_in_continuous_time_with_deaths(cost):
    def household(model):
        return ha.TwoAssetSaver(
            rho=0.02,
            sigma=2,
            process=ha.income.poisson(levels=[0.6, 1.4], generator=[[-0.3, 0.3], [0.2, -0.2]]),
            a_grid=ha.grids.uniform(0, 15, 16),
            b_grid=ha.grids.uniform(-1, 6, 15),
            budget=lambda z, a, b, w: ha.TwoAssetBudget(
                0.01 * b + 0.9 * w * z, 0.06 * a * (1 - (a / 14) ** 9) + 0.1 * w * z
            ),
            cost=cost,
            mortality=0.03,
        )

    found = ha.solve(economy(household, dt=5.0))
    panel = simulate(found, "z", "a", "b", "c", "agent", households=10_000)
    assert found["A"] > 0.5
    assert_histogram(found, panel)
    assert_mean(panel["agent"][1:] == panel["agent"][:-1], np.exp(-5 * 0.03))


def test_what_cannot_be_followed_is_refused(savers):
    with pytest.raises(ValueError, match="with a distribution"):
        simulate(ha.solve(ha.models.Ramsey()), "a")
    with pytest.raises(ValueError, match="variable 'age'"):
        simulate(savers, "age")
