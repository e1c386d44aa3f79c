"""Equations read the same thing along a path as in the steady state, and nothing given goes unread."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from jaxha.dynamics import unread
from jaxha.equilibrium.reading import warn_of_unread_parameters
from jaxha.models.catalogue import CATALOGUE
from tests.economies.small_models import Capital

T = 12
PUSH = 0.01 * 0.5 ** np.arange(T)


class NaturalRate(ha.Model):
    """x = rstar + x(+1) / 2, where rstar follows the mean of a list."""

    beta: Any = ha.parameter(0.95, ndim=1)

    def unknowns(self):
        return {"x": ha.Unknown(guess=0.1)}

    def prices(self, v):
        v.rstar = 1 / jnp.mean(self.beta) - 1

    def markets(self, v):
        v.change, v.time = v.rstar - v.lag("rstar"), jnp.where(v.t < T, v.t, 0)
        return {"x": v.rstar + v.lead("x") / 2 - v.x}


@pytest.mark.parametrize("beta", [0.95, pytest.param([0.94, 0.96], marks=pytest.mark.slow)])
def test_an_equation_may_read_a_shocked_list(beta):
    equilibrium, lead = ha.solve(NaturalRate(beta=beta)), np.arange(T) - np.arange(T)[:, None]
    forward, slope = np.where(lead >= 0, 0.5**lead, 0), -1 / 0.95**2
    found = ha.jacobian(equilibrium, shocks=["beta"], T=T)
    assert_allclose(found["rstar"]["beta"], slope * np.eye(T), atol=1e-12)
    assert_allclose(found["x"]["beta"], slope * forward, atol=1e-12)
    path, rise = ha.transition(equilibrium, shocks={"beta": PUSH}), 1 / (0.95 + PUSH) - 1 / 0.95
    assert_allclose(path.deviation("x"), forward @ rise, atol=1e-10)
    assert_allclose([path["change"], path["time"]], [np.diff(rise, prepend=0), np.arange(T)], atol=1e-12)


def test_a_list_that_only_the_households_read_may_be_shocked():
    shapes = jax.eval_shape(
        lambda model: ha.jacobian(ha.solve(model), shocks=["beta"], T=T), ha.models.HANC(n_a=9)
    )
    assert shapes["K"]["beta"].shape == (T, T)


def test_a_shocked_list_is_refused_beside_an_equation_that_reads_all_periods():
    class Terminal(NaturalRate):
        def markets(self, v):
            return {"x": jnp.where(v.t < jnp.max(v.t), v.lead("x"), v.steady("x")) / 2 + v.rstar - v.x}

    with pytest.raises(ValueError, match=r"read beta, which may be a list.*all periods"):
        ha.jacobian(ha.solve(Terminal()), shocks=["beta"], T=T)


class Namesakes(ha.Model):
    """Parameters with the names of a statistic of the households, and of a variable that is set later."""

    mpc: float = 0.9
    gini: float = 0.7
    tax: float = 0.2
    r: float = 0.01
    w: float = 1.0

    household = Capital.household
    a_min = 0.0

    def markets(self, v):
        v.steady_mpc, v.last_gini, v.next_gini = v.steady("mpc"), v.lag("gini"), v.lead("gini")
        v.tax = v.steady("tax") + 0.1
        v.last_tax = v.lag("tax")
        return {}


def test_a_parameter_is_not_mistaken_for_a_result_of_its_name():
    equilibrium = ha.solve(Namesakes())
    path = ha.transition(equilibrium, start=ha.solve(Namesakes(gini=0.6, tax=0.1)), T=T)
    assert equilibrium["steady_mpc"] == 0.9 and equilibrium["mpc"] < 0.5
    for name, value in {"steady_mpc": 0.9, "next_gini": 0.7, "tax": 0.3}.items():
        assert_allclose(path[name], value)
    assert_allclose([path["last_gini"][:2], path["last_tax"][:2]], [[0.6, 0.7], [0.2, 0.3]])


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (ha.models.Huggett(rho_z=0.1), "rho_z"),
        (ha.models.Huggett(n_z=3), "n_z"),
        (ha.models.Aiyagari(frisch=2), "frisch"),
        (ha.models.ContinuousAiyagari(theta=0.1), "theta"),
        (ha.models.Participation(job_loss=0.2), "job_loss"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_parameter_that_nothing_reads_is_pointed_out(model, name):
    with pytest.warns(UserWarning, match=f"^{name} has no effect"):
        warn_of_unread_parameters(model)


@pytest.mark.filterwarnings("error")
def test_parameters_that_are_read_anywhere_pass():
    class Derived(ha.models.Ramsey):
        rho: float = 0.01

        def __post_init__(self):
            self.beta = 1 / (1 + self.rho)

    for model in [
        Derived(rho=0.02),
        ha.models.Aiyagari(hours=True, frisch=2),
        ha.models.Participation(search=True, job_loss=0.2, benefit=0.2),
        ha.models.KrusellSmithGlobal(Gamma_gap=0.02),
        ha.models.ContinuousHuggett(dt=0.1),
        *(kind() for kind in CATALOGUE.values()),
    ]:
        assert warn_of_unread_parameters(model) is None


def test_a_traced_parameter_counts_as_given_unless_all_are_traced():
    with pytest.warns(UserWarning, match="rho_z has no effect"):
        jax.eval_shape(lambda x: warn_of_unread_parameters(ha.models.Huggett(rho_z=x)), 0.5)
    with warnings.catch_warnings(action="error"):
        jax.eval_shape(lambda model: warn_of_unread_parameters(model), ha.models.Huggett())


def test_initial_values_that_nothing_reads_are_pointed_out():
    model = ha.models.HANC()
    with pytest.warns(UserWarning, match=r"initial r has no effect.*can set A, K"):
        unread.warn_of_initial(model, {"r": 0.5})
    with pytest.warns(UserWarning, match="initial A has no effect: it is the same wealth as K"):
        unread.warn_of_initial(model, {"A": 2.0, "K": 3.0})
    with warnings.catch_warnings(action="error"):
        unread.warn_of_initial(model, {"A": 3.0, "K": 3.0})
        unread.warn_of_initial(ha.models.HANK(), {"i": 0.01, "A": 5.0})


def test_shocks_and_guesses_that_nothing_reads_are_pointed_out():
    with pytest.warns(UserWarning, match="shock to rho_z has no effect"):
        unread.warn_of_shocks(ha.models.Huggett(), ["beta", "rho_z"])
    with pytest.warns(UserWarning, match="households of HANC do not read Gamma"):
        unread.warn_of_household_inputs(ha.models.HANC(), ["beta", "Gamma"])
    with pytest.warns(UserWarning, match="guess for C has no effect"):
        unread.warn_of_guess(ha.models.HANK(), {"Y": 1, "C": 1})
    with warnings.catch_warnings(action="error"):
        unread.warn_of_shocks(ha.models.HANK(), ["beta", "epsilon", "B", "sigma_psi"])


def test_a_transition_warns_at_its_caller_each_time_and_under_jit():
    equilibrium = ha.solve(NaturalRate())
    for _ in range(2):
        with pytest.warns(UserWarning, match="initial x has no effect") as caught:
            jax.eval_shape(lambda x: ha.transition(equilibrium, initial={"x": x}, T=T).ok, 0.5)
        assert caught[0].filename == __file__


def test_a_period_in_continuous_time_is_not_assumed_in_silence():
    class Misspelt(ha.Model):
        step: float = 0.25

        def household(self):
            return ha.SaverAndSpender(rho=0.01, sigma=1, spenders=0, bonds=0)

    with pytest.warns(UserWarning, match="no parameter dt"):
        unread.warn_of_period(Misspelt())
    with warnings.catch_warnings(action="error"):
        unread.warn_of_period(ha.models.RANK())
        unread.warn_of_period(ha.models.HANC())
