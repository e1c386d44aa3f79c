"""What a model asks of its steady state holds along a path, but for bounds that keep households impatient."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from jaxha.equilibrium import conditions, patience
from jaxha.stages import Draw, Exit, Save
from tests.economies.small_models import Bonds, Capital
from tests.support import reloaded

pytestmark = pytest.mark.filterwarnings("ignore:the shock to capacity has no effect")

T = 20
THIRD = 1.0 * (np.arange(T) == 2)


class Shop(ha.Model):
    """Sales are what is left of demand after tax, and the profit on them must cover the rent."""

    demand: float = 1.0
    tax: float = ha.parameter(0.2, at_least=0, below=1)
    rent: float = ha.parameter(0.1, above=0, steady_only="lower")
    capacity: float = 2.0

    def check(self):
        return ha.checks.require(self.rent < 5 * self.tax, "the rent must be below five times the tax")

    def unknowns(self):
        return {"sales": ha.Unknown(guess=0.5, lower=0, upper=self.capacity)}

    def markets(self, v):
        v.profit = v.sales - self.rent
        return {"goods": v.sales - (1 - self.tax) * self.demand}

    def is_admissible(self, results):
        return results["profit"] >= 0


def shocks(**sizes):
    return {name: sizes.get(name, 0) * THIRD for name in ("demand", "tax", "rent", "capacity")}


CASES = [
    ({"demand": -2}, "out_of_bounds; sales is -0.8 in period 2, past its bound of 0"),
    ({"demand": 2}, "out_of_bounds; sales is 2.4 in period 2, past its bound of 2"),
    ({"capacity": -1.5}, "out_of_bounds; sales is 0.8 in period 2, past its bound of 0.5"),
    ({"demand": -0.9}, "inadmissible; in period 2"),
    ({"tax": -0.19}, "bad_parameter; in period 2.*the rent must be below five times the tax"),
]
ON_THE_EDGE = {"demand": -1, "rent": -0.1}, {"demand": 1.5}, {"rent": -0.5}


@pytest.mark.parametrize("linear", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_each_condition_fails_a_path_by_name_and_period(linear, tmp_path):
    equilibrium = ha.solve(Shop())
    for sizes, message in CASES:
        with pytest.raises(ha.SolveError, match=message):
            ha.transition(equilibrium, shocks=shocks(**sizes), linear=linear)
    for sizes in ON_THE_EDGE:
        assert ha.transition(equilibrium, shocks=shocks(**sizes), linear=linear).ok
    failed = ha.transition(equilibrium, shocks=shocks(demand=-2), linear=linear, throw=False)
    assert np.isnan(failed["sales"]).all()
    assert reloaded(failed, tmp_path, model=Shop).status == ha.Status.OUT_OF_BOUNDS


def test_conditions_hold_in_each_lane_under_jit():
    equilibrium, lanes = ha.solve(Shop()), [*(sizes for sizes, _ in CASES), {"tax": 3}, {"tax": np.nan}, {}]
    batch = jax.tree.map(lambda *rows: np.stack(rows), *(shocks(**sizes) for sizes in lanes))
    statuses = jax.jit(jax.vmap(lambda shocks: ha.transition(equilibrium, shocks=shocks).status))(batch)
    expected = [message.partition(";")[0] for _, message in CASES] + ["bad_parameter"] * 2 + ["ok"]
    assert [str(ha.Status(int(status))) for status in statuses] == expected


class Discounted(Bonds):
    """The discount factor under another name, and bounds of each kind."""

    patience: float = ha.parameter(0.95, above=0, below=1)

    def household(self):
        return Bonds(beta=self.patience).savers(self.budget)

    def unknowns(self):
        return {
            "r": ha.Unknown(guess=0.0, lower=-1, upper=0.99 * (1 / self.patience - 1)),
            "x": ha.Unknown(guess=0.5, lower=self.beta - 1, upper=1, steady_only="upper"),
        }


def test_only_bounds_from_discounting_and_declared_ones_are_waived():
    assert conditions._binding_ends(Discounted()) == [("r", "lower"), ("x", "lower")]
    assert [str(patience.on_paths(Discounted(), x).interval) for x in ("patience", "beta")] == [
        "(0, inf)",
        "(0, 1)",
    ]
    models = ha.models
    for model, name, allowed, ends in [
        (models.HANC(), "beta", "(0, inf)", []),
        (models.HANK(), "beta", "(0, inf)", [("Y", "lower")]),
        (models.HANCGov(beta=[0.9, 0.95], beta_switching=0.1), "beta_switching", "(0, 1]", []),
        (models.Ramsey(), "beta", "(0, inf)", [("K", "lower")]),
        (models.TwoAssetHANK(), "beta", "(0, inf)", [("N", "lower")]),
        (models.ContinuousAiyagari(), "rho", "(-inf, inf)", []),
        (models.ContinuousBewleySpending(), "tau", "(-inf, 1)", []),
    ]:
        assert str(patience.on_paths(model, name).interval) == allowed
        assert conditions._binding_ends(model) == ends
    with pytest.raises(ValueError, match="did you mean 'upper'"):
        ha.parameter(1.0, steady_only="uper")


def test_a_bound_written_as_a_number_is_known_for_the_rate_of_time_preference():
    bounds = [
        (0.96, "lower"),
        (0.04, "upper"),
        (1.04, "upper"),
        (0.04, "lower"),
        (1.0, "upper"),
        (0.0, "lower"),
    ]
    found = [bool(patience.is_time_preference(jnp.array(x), end, [1 / 0.96 - 1])) for x, end in bounds]
    assert found == [True] * 3 + [False] * 3


class Patient(ha.Model):
    beta: float = ha.parameter(0.99, above=0, below=1)
    staged: bool = False

    def household(self):
        def budget(z):
            return ha.Budget(income=z, gross_return=0.98)

        chain, grid = (
            ha.income.rouwenhorst(n=2, rho=0.8, unconditional_sd=0.4),
            ha.grids.log_spaced(0, 60, 20),
        )
        if not self.staged:
            return ha.Saver(beta=self.beta, sigma=2, chain=chain, grid=grid, budget=budget)
        stages = [Save("a", beta=self.beta, sigma=2, budget=budget), Draw("z")]
        return ha.StageHousehold(states={"z": chain}, assets={"a": grid}, stages=stages)


@pytest.mark.slow
def test_a_passing_shock_may_take_beta_past_one():
    shocks = {"beta": 0.011 * 0.8 ** np.arange(120)}
    saver, staged = (ha.transition(ha.solve(Patient(staged=x)), shocks=shocks) for x in (False, True))
    assert_allclose(saver["C"], staged["C"], rtol=1e-8)
    assert saver.deviation("C")[0] < -1e-3


@pytest.mark.slow
def test_a_passing_shock_may_take_rho_below_zero():
    """Under a fixed real rate, log consumption falls by the integral of the fall in rho, over sigma."""
    fall = 0.02 * np.exp(-0.05 * np.arange(200))

    class Pegged(ha.models.RANK):
        def prices(self, v):
            v.r, v.T_savers, v.T_spenders = v.steady("rho"), 0.0, 0.0

    path = ha.transition(ha.solve(Pegged()), shocks={"rho": -fall})
    assert np.log(path["C"][0]) == pytest.approx(-Pegged().dt * fall.sum(), rel=1e-6)


class Firms(ha.Model):
    """Half of the firms leave each period, and a mass `entry` joins."""

    entry: float = 1.0
    staying: float = 0.9

    def household(self):
        return ha.StageHousehold(
            states={"z": [1.0, 2.0]},
            stages=[
                Draw("z", [[self.staying, 1 - self.staying], [0.1, 0.9]]),
                Exit(0.5, entry=self.entry, entrants={"z": [0.5, 0.5]}),
            ],
        )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxha.HorizonWarning")
def test_entry_may_pause_but_neither_it_nor_a_chance_may_turn_negative():
    def path(entry=0.0, staying=0.0):
        return ha.transition(equilibrium, shocks={"entry": entry * THIRD, "staying": staying * THIRD})

    equilibrium = ha.solve(Firms())
    assert_allclose(path(entry=-1)["mass"][2:5], [2, 1, 1.5])
    with pytest.raises(ha.SolveError, match=r"no_entry; in period 2.*entrants is negative"):
        path(entry=-1.2)
    with pytest.raises(ha.SolveError, match="bad_chances; from period 2"):
        path(staying=0.2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxha.HorizonWarning")
def test_a_traced_start_must_be_a_distribution_and_a_failed_path_has_no_welfare_or_parts():
    class AtPrices(ha.Model):
        r: float = 0.02
        w: float = 1.0

        household, a_min = Capital.household, 0.0

    @jax.jit
    def outcome(start):
        path = ha.transition(equilibrium, start=start, T=T)
        return path.status, ha.welfare(path).share_who_gain, ha.decompose(path, "C")["start"][0]

    equilibrium = ha.solve(AtPrices())
    mass = np.asarray(equilibrium.distribution)
    assert_allclose(outcome(mass), 0, atol=1e-9)
    swap = np.zeros_like(mass)
    swap[0, 0, [3, 4]] = 1, -1
    for start in (mass + swap, 2 * mass):
        assert_allclose(outcome(start), [ha.Status.BAD_PARAMETER, np.nan, np.nan])


@pytest.mark.slow
def test_a_chain_that_misses_its_process_along_a_path_is_doubted():
    class Persistent(ha.Model):
        rho_z: float = 0.5

        def household(self):
            chain, grid = (
                ha.income.tauchen(n=5, rho=self.rho_z, innovation_sd=0.1),
                ha.grids.uniform(0, 5, 10),
            )
            return ha.Saver(beta=0.9, sigma=1, chain=chain, grid=grid, budget=lambda z: ha.Budget(income=z))

    with pytest.warns(ha.GridWarning, match="income chain misses"):
        ha.transition(ha.solve(Persistent()), shocks={"rho_z": 0.48 * (np.arange(60) == 2)})
