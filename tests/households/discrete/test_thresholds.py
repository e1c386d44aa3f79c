"""Budgets, rewards and chances that bend or jump with wealth, against brute force."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from jaxha.equilibrium.model import households_of
from jaxha.households.consumers import choice_error
from jaxha.households.rivals import best_rival
from jaxha.households.stages import options
from jaxha.stages import Choose, Draw, SaveInTwo, Step, convex_cost
from tests.economies import random_stages
from tests.economies.staged_models import SAVERS, STAGED, chain, economy, save, staged
from tests.economies.thresholds import AssetTest, MenuCost
from tests.second_solvers import brute_force

BEST = "no other choice on the grid does better"


def test_households_bunch_just_below_an_asset_test():
    found = ha.solve(AssetTest())
    # By value function iteration on thousands of nodes. The last node below the test is at 0.489.
    assert found["A"] == pytest.approx(2.934, rel=0.01) and found["C"] == pytest.approx(1.1323, rel=5e-4)
    mass, last = found.distribution.sum((0, 1)), np.searchsorted(found.grids["a"], 0.5) - 1
    assert mass[last] > 5 * max(mass[last - 1], mass[last + 1]) and found.choice_error < 1e-9
    # The wealth that divides bunchers from the rest makes a policy flip for ever at some of these.
    assert all(ha.solve(AssetTest(benefit=benefit)).ok for benefit in (0.02, 0.03, 0.05))
    assert found.kink_mass > 0.5 and ha.solve(AssetTest(benefit=0)).kink_mass < 0.01


@pytest.mark.slow
def test_an_asset_test_solves_on_a_grid_so_fine_that_slopes_are_noisy():
    assert ha.solve(AssetTest(n_a=2000))["A"] == pytest.approx(2.934, abs=0.002)


@pytest.mark.slow
def test_without_the_envelope_brute_force_refutes_the_solve_the_check_and_the_path():
    model = AssetTest(envelope=False, benefit=0.05)
    with pytest.raises(ha.SolveError, match=r"not_optimal.*envelope=True"):
        ha.solve(model)
    batch = jax.vmap(lambda benefit: ha.solve(model.replace(benefit=benefit)))(jnp.array([0, 0.05]))
    assert list(batch.status) == [0, ha.Status.NOT_OPTIMAL] and np.isnan(batch["A"][1])
    with pytest.warns(ha.GridWarning, match="other amounts of saving would give"):
        ha.solve(model.replace(benefit=0.01))
    assert ha.self_check(model).errors == {BEST: np.inf}

    plain, passing = ha.solve(model.replace(benefit=0)), 1.0 * (np.arange(30) < 20)
    with pytest.raises(ha.SolveError, match="not_optimal; households forgo"):
        ha.transition(plain, shocks={"benefit": 0.08 * passing})
    at_rest = ha.transition(plain, shocks={"benefit": 0 * passing})
    assert at_rest.choice_error == pytest.approx(float(plain.choice_error), abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("life", ["exits", "ages"])
def test_random_rules_with_a_choice_meet_brute_force(life):
    rng = np.random.default_rng(1)
    for _ in range(6):
        found = ha.solve(random_stages.draw(rng, chooses=True, life=life))
        assert brute_force.error_of(found, parts=3) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [SAVERS, STAGED, ha.models.ContinuousHuggett()], ids=["saver", "stages", "continuous"]
)
def test_brute_force_passes_the_best_choices_and_fails_those_of_other_households(model):
    @jax.jit
    def forgone(solved, state):
        household = households_of(solved.model, solved.prices)
        if not isinstance(solved.model, ha.models.ContinuousHuggett):
            return choice_error(household, state, solved.prices, thorough=True)
        gains = household.forgone(state.continuation, solved.state.continuation, solved.prices, True)
        return gains.share(state.distribution)

    found = ha.solve(model)
    assert forgone(found, found.state) < 1e-9
    assert forgone(found, found.state._replace(continuation=1.5 * found.state.continuation)) > 1e-3


@pytest.mark.slow
def test_two_assets_cannot_bunch_and_say_so():
    def household(model):
        cost = convex_cost(chi0=0.25, chi1=5, chi2=2)
        two = SaveInTwo(
            illiquid="a",
            liquid="b",
            beta=0.94,
            sigma=2,
            income=lambda z: z,
            illiquid_return=1.04,
            liquid_return=1.01,
            cost=cost,
        )
        prize = Choose("n", taste_scale=0, reward=lambda b, prize: prize * (b > 0.5))
        grids = {"a": ha.grids.log_spaced(0, 100, 20), "b": ha.grids.log_spaced(0, 30, 25)}
        return ha.StageHousehold(
            stages=[Draw("z"), prize, two], states={"z": chain(), "n": [0]}, assets=grids
        )

    model = economy(household, prize=0.0)
    assert ha.solve(model).choice_error < 1e-6
    assert ha.solve(model.replace(prize=0.2), throw=False).status == ha.Status.NOT_OPTIMAL


def test_a_quick_search_finds_a_narrow_peak_that_neighbours_share():
    def worth(choice):
        return jnp.where(choice == 617, 1.0, -(((choice - 300) / 1000) ** 2))

    assert_allclose(best_rival(worth, 1000, (2, 200), thorough=False), 1)


@pytest.mark.slow
def test_a_choice_among_many_options_warns_that_the_grid_misses_the_margin():
    assert ha.solve(MenuCost(taste_scale=1e-4)).taste_error < 0.25
    for scale, cost in [(1e-5, 0), (1e-6, 0), (1e-6, 0.0025), (0, 0.001)]:
        with pytest.warns(ha.GridWarning, match="taste shocks are too small"):
            ha.solve(MenuCost(taste_scale=scale, mc=cost))


class Licensed(ha.Model):
    """The fee is what leaves 30% of households with a licence, by one of several rules."""

    rule: str = ha.setting("output")

    def household(self):
        def spend(**changes):
            return save(STAGED, **{"budget": lambda z: ha.Budget(z, 0, 1.02), **changes})

        def budget(n, z, fee):
            return ha.Budget(z - 0.1 * n * fee, 0, 1.02)

        counted = {"owners": lambda n: n}
        if self.rule == "output":
            return staged([Draw("z"), spend(outputs={"owners": lambda a, fee: a > fee})])
        if self.rule == "steps":
            return staged([Draw("z"), spend(outputs={"owners": lambda a, fee: jnp.floor(a / fee) > 0})])
        if self.rule == "bought":
            stages = [
                Choose("n", taste_scale=0, reward=lambda n: 0.05 * n),
                spend(budget=budget, outputs=counted),
            ]
        else:
            allowed = Choose(
                "n", taste_scale=0, reward=lambda n: 0.01 * n, allowed=lambda n, a, fee: n * fee <= a
            )
            stages = [allowed, spend(outputs=counted)]
        return staged([Draw("z"), *stages], states={"n": [0, 1]})

    def unknowns(self):
        return {"fee": ha.Unknown(guess=1, lower=0)}

    def markets(self, v):
        return {"licences": v.owners - 0.3}


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["output", "bought", "allowed"])
def test_a_threshold_between_nodes_splits_their_mass_so_that_a_market_clears(rule):
    found = ha.solve(Licensed(rule=rule))
    shares = np.asarray(found.policies["owners"])
    assert np.any((shares > 0.01) & (shares < 0.99)) and found.taste_error == 0
    fee = float(found["fee"])
    owners = [ha.solve_households(found.model, fee=fee * (1 + x))["owners"] for x in (-1e-6, 1e-6)]
    slope = ha.jacobian(found, inputs=["fee"], results=["owners"], T=200)["owners"]["fee"][100].sum()
    assert slope == pytest.approx(float(owners[1] - owners[0]) / (2e-6 * fee), rel=0.02)


@pytest.mark.slow
def test_a_market_that_falls_inside_an_unseen_jump_names_the_aggregate():
    with pytest.raises(ha.SolveError, match=r"market_not_converged.*threshold in wealth crosses.*owners by"):
        ha.solve(Licensed(rule="steps"))


@pytest.mark.slow
def test_a_long_choice_taken_in_blocks_is_the_same_choice(monkeypatch):
    class InBlocks(MenuCost):
        pass

    def seen(model):
        found = ha.solve(model)
        response = ha.jacobian(found, inputs=["mc"], results=["X"], T=5)["X"]["mc"]
        panel = ha.simulate_panel(found, jax.random.key(0), households=500, T=3, results=["x"])
        return (
            found.distribution,
            found.taste_error,
            found.by_stage["choose_x"]["chance_70"],
            response,
            panel["x"],
        )

    whole = seen(MenuCost(mc=0.01))
    monkeypatch.setattr(options, "MOST_ENTRIES", 141 * 20)
    for x, y in zip(seen(InBlocks(mc=0.01)), whole, strict=True):
        assert_allclose(x, y, atol=1e-8)


def test_a_choice_among_a_thousand_options_never_holds_them_for_all_states():
    def household(model):
        pick = Choose("x", taste_scale=0.1, reward=lambda x, last_x, z: -z * (x - last_x) ** 2)
        states = {"z": ha.income.rouwenhorst(n=100, rho=0.9, innovation_sd=0.1), "x": np.arange(1000.0)}
        return ha.StageHousehold(stages=[Draw("z"), pick], states=states)

    def period(value):
        agents = household(None)
        today, plan = agents.backward(value, {})
        return today, agents.forward(today[:, 0], plan)

    memory = jax.jit(period).lower(jnp.zeros((1, 1, 100, 1000))).compile().memory_analysis()
    assert memory.temp_size_in_bytes < 8 * 100 * 1000**2 / 4


@pytest.mark.slow
def test_utility_counts_rewards_and_is_welfare_by_the_period():
    def household(model):
        work = Choose("n", taste_scale=0.2, reward=lambda n: -0.8 * n)
        spend = save(model, budget=lambda n, z: ha.Budget(income=z * (0.3 + 0.7 * n), gross_return=1.02))
        return staged([Draw("z"), work, spend], states={"n": [0, 1]})

    found = ha.solve(economy(household))
    assert found["utility"] / (1 - 0.94) == pytest.approx(float(ha.welfare(found).value.overall), rel=1e-7)
    assert found["utility"] < found["U"] - 0.3
    for plain in (ha.solve(SAVERS), ha.solve(STAGED)):
        assert plain["utility"] == pytest.approx(float(plain["U"]), rel=1e-9)


def test_stages_fail_as_a_saver_does_when_wealth_is_unbounded():
    for model in (SAVERS, STAGED):
        assert ha.solve(model.replace(r=0.07), throw=False).status == ha.Status.TOO_PATIENT


@pytest.mark.slow
def test_a_stage_that_moves_wealth_passes_on_a_later_lack_of_choices():
    def household(model):
        closed = Choose("n", taste_scale=0.1, allowed=lambda a: a > 1)
        kept = Step(lambda later, a: (later, {"a": a}))
        return staged([Draw("z"), save(model), kept, closed], states={"n": [0, 1]})

    assert ha.solve(economy(household), throw=False).status == ha.Status.NO_FEASIBLE_CHOICE
