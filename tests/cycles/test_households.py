"""Global solutions with ages, Epstein-Zin preferences and blocks, against closed forms and each other."""

from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from jaxha.cycles.agents import agents_of
from jaxha.households.representative import NoHouseholds
from jaxha.stages import Draw, Save
from tests.economies import staged_models
from tests.economies.guarded import SIDES, STATES
from tests.economies.small_models import Capital
from tests.support import assert_same, reloaded

MOVES = np.array([[0.8, 0.2], [0.1, 0.9]])
# Of two levels, on each move of the aggregate state.
CHANCES = np.array([[[[0.7, 0.3]] * 2, [[0.4, 0.6]] * 2], [[[0.8, 0.2]] * 2, [[0.4, 0.6]] * 2]])
BETA, FRAILTY = np.array([0.5, 0.9]), np.array([3.0, 1.0])


def solve(model, **options):
    return ha.solve_global(model, states=STATES, burn=0, **options)


class Diamond(ha.Model):
    """The young work and the old live on their savings. Those of the dead are lost, and not all die alike."""

    Gamma: float = 1.0
    death: float = 0.1

    wealth_name = "K"

    def household(self):
        def budget(age, R, w):
            return ha.Budget(income=w * (age == 0), gross_return=R)

        return ha.Generations(
            stages=[Save("a", beta=lambda beta: beta, sigma=1, budget=budget)],
            ages=2,
            assets={"a": np.linspace(0, 0.5, 11)},
            survival=lambda frailty: 1 - frailty * self.death,
            types={"beta": BETA, "frailty": FRAILTY},
            type_names=["frail", "hale"],
        )

    def unknowns(self):
        return {"K": ha.Unknown(guess=0.03, lower=0)}

    def prices(self, v):
        v.w, v.R = 0.7 * self.Gamma * v.lag("K") ** 0.3, 0.3 * self.Gamma * v.lag("K") ** -0.7

    def markets(self, v):
        return {"assets": jnp.log(v.A / v.K)}

    def business_cycle(self):
        parameters = {"Gamma": 1 + 0.02 * SIDES, "death": 0.1 - 0.03 * SIDES}
        return ha.BusinessCycle(transition=MOVES, parameters=parameters)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxha.ForecastWarning")
def test_with_two_ages_and_log_utility_the_young_save_a_known_share_of_the_wage():
    solution = solve(Diamond())
    survival = 1 - FRAILTY * (0.1 - 0.03 * SIDES[STATES, None])
    share, heads = BETA * survival / (1 + BETA * survival), 1 + survival[:-1]
    capital = [float(solution["K"][0])]
    for state, own, alive in zip(STATES[1:], share[1:], heads, strict=True):
        capital.append(0.7 * (1 + 0.02 * SIDES[state]) * capital[-1] ** 0.3 * own.sum() / alive.sum())
    assert_allclose(solution["K"], capital, rtol=1e-6)
    assert_allclose(solution["A_frail"][1:], solution["w"][1:] * share[1:, 0] / heads[:, 0], rtol=1e-6)


class Gamblers(ha.Model):
    """The old earn R z on what they saved when young. Low returns come together."""

    R: float = 1.5
    beta: float = 0.8
    sigma: float = 0.5
    gamma: float = 6.0
    risk: float = 1.0

    def household(self):
        def budget(age, z, R):
            return ha.Budget(income=1.0 * (age == 0) + 0 * z, gross_return=R * z)

        # The old bear no further risk, so their aversion to it must not count.
        draw = Draw("z", [0.5, 0.5], risk_aversion=lambda aversion: aversion)
        return ha.Generations(
            stages=[Save("a", beta=self.beta, sigma=self.sigma, budget=budget), draw],
            ages=2,
            states={"z": [0.8, 1.2]},
            assets={"a": np.linspace(0, 1.2, 121)},
            profiles={"aversion": [self.gamma, 2]},
            newborn={"z": [1, 0]},
        )

    def business_cycle(self):
        return ha.BusinessCycle(
            transition=MOVES,
            parameters={"R": 1.5 + self.risk * np.array([-0.4, 0.2])},
            chances=0.5 + self.risk * (CHANCES - 0.5),
        )


def gamble(sure_return):
    """What the young save, and the constant consumption that is worth as much as their life."""
    ratio = (0.8 * sure_return**0.5) ** 2
    saved = ratio / (1 + ratio)
    return saved, (((1 - saved) ** 0.5 + 0.8 * (sure_return * saved) ** 0.5) / 1.8) ** 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the households' own chain")
def test_the_move_and_the_own_draw_are_valued_together_at_their_certainty_equivalent():
    solution, levels = solve(Gamblers()), np.array([0.8, 1.2])
    returns = np.array([1.1, 1.7])[:, None] * levels
    saved, worth = gamble(np.sum(MOVES[..., None] * CHANCES[:, :, 0] * returns**-5, axis=(1, 2)) ** -0.2)
    assert_allclose(solution["A"], saved[STATES] / 2, rtol=1e-6)
    assert_allclose(solution.distribution[:, 0, 0, :, 0], [[0.5, 0]] * 2, atol=1e-12)

    # The newborn have the low z, which makes the bad state likelier than its one third.
    odds = np.array([1 / 3, 2 / 3]) @ (MOVES * CHANCES[..., 0, 0])
    risky, calm = (odds @ worth**-5 / odds.sum()) ** -0.2, gamble(1.5 * np.mean(levels**-5) ** -0.2)[1]
    gain = solution.welfare().consumption_equivalent.by_state[0, 0, 0, 0]
    assert gain == pytest.approx(risky / calm - 1, rel=2e-3)


@pytest.mark.slow
def test_with_ages_no_risk_is_the_steady_state_and_little_is_the_first_order():
    calm = solve(Gamblers(risk=0))
    for name in ("A", "C", "gini"):
        assert_allclose(calm[name], calm.equilibrium[name], rtol=1e-8)
    little = solve(Gamblers(risk=0.001))
    for name in ("A", "C"):
        assert np.std((little.first_order(T=60)[name] - little[name])[60:]) < 0.01 * np.std(little[name])


class Recursive(Capital):
    gamma: float = 2.0

    def household(self):
        return self.workers(self.gamma)

    def workers(self, gamma):
        save = staged_models.save(SimpleNamespace(beta=0.94, sigma=2.0))
        return staged_models.staged([Draw("z", risk_aversion=gamma), save], grid=(0, 150, 30))

    def business_cycle(self):
        tilts = np.array([[1, -4], [9, -1]])[..., None, None] * 0.002 * np.array([1, 0, -1])
        chances = 0.9 * staged_models.CHANCES + 0.1 * np.array([0.25, 0.5, 0.25]) + tilts
        return ha.BusinessCycle(transition=MOVES, parameters={"Gamma": [0.96, 1.02]}, chances=chances)


class Twins(Recursive):
    """At a risk aversion of sigma these two blocks are the same."""

    def household(self):
        return {"plain": self.workers(None), "averse": ha.renamed(self.workers(self.gamma), w="pay")}

    def prices(self, v):
        super().prices(v)
        v.pay = v.w

    def markets(self, v):
        return {"assets": (v.A_plain + v.A_averse) / 2 - v.K}


class Single(Recursive):
    def household(self):
        return self.workers(None)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the households' own chain", "ignore::jaxha.ForecastWarning")
def test_two_blocks_with_a_risk_aversion_of_sigma_are_one_with_expected_utility(tmp_path):
    one, two = solve(Single()), solve(Twins())
    assert_allclose(two.law, one.law, atol=1e-6)
    for block in ("plain", "averse"):
        for name in ("A", "C", "gini"):
            assert_allclose(two[f"{name}_{block}"], one[name], rtol=1e-6)
        assert_allclose(two.distribution[block], one.distribution, atol=1e-6)
    assert 1e-9 < two.euler_max < 0.1
    assert_allclose(two.first_order()["C_averse"], one.first_order()["C"], rtol=1e-7)
    gains = (x.consumption_equivalent.overall for x in (two.welfare(block="plain"), one.welfare()))
    assert_allclose(*gains, atol=1e-7)
    with pytest.raises(ValueError, match="one block of households, as in block='plain'"):
        two.welfare()
    assert_same(reloaded(two, tmp_path, model=Twins), two)


def test_households_that_do_not_combine_are_told_why():
    save, chain = staged_models.save(staged_models.AtPrices()), staged_models.chain()

    def aged(draw, **more):
        return ha.Generations(
            stages=[save, draw], ages=3, states={"z": chain}, assets={"a": staged_models.NODES}, **more
        )

    def with_two_draws(first, second):
        draws = [Draw("z", risk_aversion=first), Draw("y", risk_aversion=second)]
        return staged_models.staged([save, *draws], states={"y": chain})

    cycle = ha.BusinessCycle(transition=MOVES, chances=np.broadcast_to(staged_models.CHANCES, (2, 2, 3, 3)))
    for household, message in [
        (NoHouseholds(), "with a distribution, since"),
        (ha.models.ContinuousAiyagari().household(), "in discrete time, since"),
        (staged_models.saver(staged_models.AtPrices(), natural_limit=True), "the worst prices"),
        (aged(Draw("z"), survival=lambda z: 0.9 + 0 * z), "after death is known"),
        (aged(Draw("z", risk_aversion=5), bequest=lambda a: -1 / (1 + a)), "after death is known"),
        (with_two_draws(None, 5), "it needs a risk_aversion"),
        (with_two_draws(5, None), "needs the same"),
    ]:
        with pytest.raises(ValueError, match=message):
            agents_of(household, cycle, {"r": 0.02, "w": 1.0})


class Moody(ha.Model):
    """The chance that the patient lose their patience follows the cycle, which also draws their income."""

    r: float = 0.01
    w: float = 1.0
    relapse: float = 0.2

    def household(self):
        moods = [[0.9, 0.1], [self.relapse, 1 - self.relapse]]
        return ha.Saver(
            beta=0.94,
            sigma=2,
            chain=ha.income.chain(levels=[0.5, 1.3], transition=MOVES),
            patience=ha.income.chain(levels=[0.97, 1.02], transition=moods),
            grid=ha.grids.log_spaced(0, 60, 30),
            budget=lambda z, r, w: ha.Budget(income=w * z, gross_return=1 + r),
        )

    def business_cycle(self):
        return ha.BusinessCycle(
            transition=[[0.8, 0.2], [0.2, 0.8]],
            parameters={"relapse": self.relapse + 0.003 * SIDES},
            chances=np.broadcast_to(MOVES, (2, 2, 2, 2)),
        )


@pytest.mark.slow
def test_the_first_order_solution_follows_a_chain_that_joins_the_cycles_draw():
    solution = ha.solve_global(Moody(), T=2000)
    miss = solution.first_order()["A"] - solution["A"]
    assert np.std(miss) < 0.02 * np.std(solution["A"])
