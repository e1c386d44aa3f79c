"""A global solution keeps the checks and the doubts of its steady state."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from jaxha.stages import Draw
from tests.economies import staged_models
from tests.economies.guarded import SIDES, STATES, Guarded
from tests.support import reloaded


def solve(throw=True, **changes):
    return ha.solve_global(Guarded(**changes), states=STATES, burn=0, throw=throw)


@pytest.mark.slow
def test_a_sound_economy_is_silent_and_reads_its_own_parameters():
    solution = solve()
    assert solution.ok and solution.winding_number == 0
    assert_allclose([solution["steady_gini"], solution["last_gini"]], 0.9)


@pytest.mark.slow
def test_every_doubt_of_the_steady_state_is_passed_on(tmp_path):
    with pytest.warns(ha.GridWarning, match="the income chain misses") as caught:
        solution = solve(width=0.8)
    assert caught[0].filename == __file__ and solution.chain_error == solution.equilibrium.chain_error > 0.2
    found = reloaded(solution, tmp_path, model=Guarded).doubts
    for name, value in solution.equilibrium.doubts.items():
        assert found[name] >= value


def test_the_verdict_on_determinacy_is_passed_on():
    with pytest.warns(ha.DeterminacyWarning, match="Guarded is explosive"):
        assert solve(root=1.02, push=0).winding_number == 1


def test_what_the_model_rules_out_fails_in_any_period():
    x = np.asarray(solve()["x"])
    first = int(np.argmax(x > 0.003))
    with pytest.raises(ha.SolveError, match=f"inadmissible; in period {first}, in state 1"):
        solve(highest_x=0.003)
    failed = solve(highest_x=0.003, throw=False)
    assert failed.equilibrium.ok and not failed.ok and np.isnan(failed["x"]).all()
    assert solve(highest_x=1.001 * x.max()).ok


def test_an_unknown_keeps_its_bounds(tmp_path):
    first = int(np.argmax(np.asarray(solve()["x"]) < -0.0032))
    with pytest.raises(
        ha.SolveError, match=rf"x is -0\.0035 in period {first}, in state 0, past its bound of -0\.0032"
    ):
        solve(lowest_x=-0.0032)
    failed = solve(lowest_x=-0.0032, throw=False)
    assert reloaded(failed, tmp_path, model=Guarded).status == ha.Status.OUT_OF_BOUNDS


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxha.ForecastWarning")
def test_beta_may_pass_one_in_a_state_and_welfare_then_rests_on_the_level_of_utility():
    assert solve().welfare().level_dependence == 0
    with pytest.warns(UserWarning, match="rest on the level of utility"):
        assert solve(beta=0.94, beta_gap=0.061).welfare().level_dependence == pytest.approx(0.061)


def test_the_models_check_holds_in_every_state():
    assert solve(lowest_wage=0.999, throw=False).status == ha.Status.BAD_PARAMETER
    with pytest.raises(ValueError, match=r"in state 0 of the cycle: Guarded\.check fails"):
        solve(lowest_wage=0.999)


def test_inputs_that_nothing_reads():
    with pytest.warns(UserWarning, match="idle has no effect"):
        solve(idle=1.0)

    class Idle(Guarded):
        def business_cycle(self):
            return ha.BusinessCycle(transition=np.full((2, 2), 0.5), parameters={"idle": [0, 1]})

    with (
        pytest.raises(UserWarning, match="the cycle in idle has no effect"),
        warnings.catch_warnings(action="error"),
    ):
        ha.solve_global(Idle(), states=STATES)


class Relief(staged_models.AtPrices):
    """The poor who hold little get a gift in bad times, and pay for it in good ones."""

    gift: float = 0.0
    relief: float = 0.0

    def household(self):
        def budget(z, a, r, w, gift):
            return ha.Budget(income=w * z + gift * ((a < 0.5) & (z < 0.6)), gross_return=1 + r)

        return staged_models.staged([staged_models.save(self, budget=budget), Draw("z")])

    def business_cycle(self):
        return ha.BusinessCycle(
            transition=[[0.8, 0.2], [0.2, 0.8]],
            parameters={"w": 1 + 0.002 * SIDES, "gift": -self.relief * SIDES},
        )


@pytest.mark.slow
def test_a_test_of_wealth_that_the_steady_state_does_not_have():
    assert ha.solve_global(Relief(), states=STATES).choice_error < 1e-6
    failed = ha.solve_global(Relief(relief=0.1), states=STATES, throw=False)
    assert failed.equilibrium.ok and failed.status == ha.Status.NOT_OPTIMAL and failed.choice_error > 1e-4
