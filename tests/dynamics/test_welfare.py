"""Gains that are only rounding, and gains that rest on the level of utility."""

import warnings

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from jaxha.stages import Exit, Save

BETA = 0.9


class Mortals(ha.Model):
    survival: float = 0.95
    sigma: float = 2.0
    income: float = 2.0

    def household(self):
        save = Save("a", beta=BETA, sigma=self.sigma, budget=lambda: ha.Budget(income=self.income))
        return ha.StageHousehold(assets={"a": ha.grids.uniform(0, 1, 3)}, stages=[save, Exit(self.survival)])


def span(survival):
    return 1 / (1 - BETA * survival)


@pytest.mark.slow
def test_a_longer_life_needs_a_value():
    old, new = ha.solve(Mortals()), ha.solve(Mortals(survival=0.97))
    with pytest.warns(UserWarning, match="rest on the level of utility.*value_of_life"):
        bare = ha.welfare(new, baseline=old)
    assert bare.level_dependence == pytest.approx(span(0.97) / span(0.95) - 1)
    with warnings.catch_warnings(action="error"):
        assert ha.welfare(ha.solve(Mortals(income=3)), baseline=old).level_dependence == 0
        valued = ha.welfare(new, baseline=old, value_of_life=3)
    assert (bare.share_who_gain, valued.share_who_gain) == (0, 1)
    # (3 - 1 / c) over the old life is worth (3 - 1 / 2) over the new one.
    consumption = 1 / (3 - 2.5 * span(0.97) / span(0.95))
    assert valued.consumption_equivalent.overall == pytest.approx(consumption / 2 - 1)
    with pytest.warns(UserWarning, match="rest on the level of utility"):
        ha.welfare(ha.solve(Mortals(sigma=3)), baseline=old)


class Retirees(ha.Model):
    """Three ages who consume what they get: a wage, and in the last a pension."""

    survival: float = 0.9
    wage: float = 1.0

    def household(self):
        def budget(age):
            return ha.Budget(income=(age < 2) * self.wage + (age == 2) * 2.0, gross_return=0.5)

        save = Save("a", beta=BETA, sigma=2, budget=budget)
        return ha.Generations(
            ages=3, assets={"a": ha.grids.uniform(0, 1, 3)}, survival=self.survival, stages=[save]
        )


@pytest.mark.slow
def test_those_whom_a_change_spares_do_not_gain_and_the_unborn_count_for_survival():
    def welfare(wage=0.0, survival=0.0, **options):
        shocks = {"wage": wage * (np.arange(60) == 0), "survival": survival * (np.arange(60) == 5)}
        return ha.welfare(ha.transition(equilibrium, shocks=shocks), **options)

    equilibrium = ha.solve(Retirees())
    assert welfare(wage=-0.1).share_who_gain == 0
    assert welfare(wage=1e-5).share_who_gain == pytest.approx(1.9 / 2.71)
    with pytest.warns(UserWarning, match="rest on the level of utility"):
        welfare(survival=0.05)
    cohorts = welfare(survival=0.05, value_of_life=3).cohorts
    expected = [0, 0.05 * BETA**2 * 0.9 * 2.5, 0.05 * BETA * (2 + BETA * 0.9 * 2.5), 0]
    assert_allclose([cohorts.of(born).gain for born in range(3, 7)], expected, atol=1e-9)


class Endowed(ha.Model):
    """Households in either kind of time who consume an income of 2, with nearly log utility."""

    rho: float = 0.1
    dt: float = 1.0
    continuous: bool = False

    def household(self):
        grid = ha.grids.uniform(0, 1, 5)
        if self.continuous:
            process = ha.income.poisson(levels=[2], generator=[[0]])
            return ha.ContinuousSaver(
                rho=self.rho,
                sigma=1.1,
                process=process,
                grid=grid,
                budget=lambda z, a: ha.FlowBudget(income=z),
            )
        chain = ha.income.chain(levels=[2], transition=[[1]])
        return ha.Saver(
            beta=1 / (1 + self.rho),
            sigma=1.1,
            chain=chain,
            grid=grid,
            budget=lambda z: ha.Budget(income=z, gross_return=0.5),
        )


@pytest.mark.slow
@pytest.mark.parametrize("continuous", [False, True])
def test_a_shock_to_discounting_changes_welfare_by_the_level_of_utility(continuous):
    equilibrium, first = ha.solve(Endowed(continuous=continuous)), np.arange(10) == 0
    path = ha.transition(equilibrium, shocks={"rho": -0.15 * first})
    with pytest.warns(UserWarning, match="rest on the level of utility"):
        found = ha.welfare(path)
    # All that follows the first period, and in continuous time that too, is discounted by 1 / (1 + rho).
    longer, utility = 11 * (1 / 0.95 - 1 / 1.1), 2**-0.1 / -0.1
    assert found.gain.overall == pytest.approx(utility * longer)
    assert found.value.overall == pytest.approx(utility * (11 - continuous + longer))
    assert jax.jit(ha.welfare)(path).level_dependence == pytest.approx(longer / (11 - continuous))
