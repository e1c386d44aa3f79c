"""Against households who plan anew in each period, on what they then believe."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from jaxha import expectations
from tests.economies.in_parts import DECAY, Cross, NewKeynesian, T
from tests.second_solvers import plain_paths

DATES = np.arange(T)
AHEAD = DATES - DATES[:, None]
ARBITRARY = np.random.default_rng(0).random((T + 3, T + 3))
DEBT = {"B": 0.02 * DECAY}


@pytest.fixture(scope="module")
def steady():
    return ha.solve(Cross())


def replanned(steady, shares, changes):
    """The change in consumption, by central differences of a plain solver."""
    z, chances = plain_paths.ar1(0.8, 0.5, 3)

    def period(Z=0.0, limit=0.0):
        fixed = {"beta": float(steady["beta"]), "sigma": 2, "chances": chances, "R": 1.01}
        return {**fixed, "income": (0.795 + Z) * z, "grid": plain_paths.log_grid(limit, 30, 40)}

    last, first, *_ = plain_paths.steady(**period())

    def consumption(size):
        mass, found = first, []
        for t in range(10):
            believed = np.where(t >= DATES, 1, shares[t, :T])
            plans = [
                period(**{name: size * believed[s] * x[s] for name, x in changes.items()}) for s in DATES
            ]
            later, grids = last, [period()["grid"], *(plan["grid"] for plan in plans)]
            for s in range(T - 1, t - 1, -1):
                later, saving, c = plain_paths.step_back(later, **plans[s], held=grids[s])
            found.append(np.sum(chances.T @ mass * c))
            mass = plain_paths.lottery(chances.T @ mass, saving, grids[t + 1])
        return np.array(found)

    return (consumption(1e-6) - consumption(-1e-6)) / 2e-6


@pytest.mark.slow
def test_jacobians_are_those_of_households_who_plan_anew(steady):
    cases = [
        (expectations.sticky(0.8), 1 - 0.8 ** (DATES[:, None] + 1) + 0 * AHEAD),
        (expectations.discounted(0.7), 0.7 ** np.abs(AHEAD)),
        (expectations.myopic(), 0 * AHEAD),
        (expectations.from_matrix(ARBITRARY), ARBITRARY),
    ]
    changes = {"Z": np.cos(DATES) * (DATES < 20), "limit": -0.1 * np.sin(DATES / 2) * (DATES < 20)}
    for rule, shares in cases:
        assert_allclose(rule.matrix(T), np.where(AHEAD <= 0, 1, shares[:T, :T]))
    given = steady.with_parts(expectations=cases[-1][0])
    found = ha.jacobian(given, inputs=list(changes), results=["C"], T=T)["C"]
    assert_allclose(
        sum(found[name] @ x for name, x in changes.items())[:10],
        replanned(steady, ARBITRARY, changes),
        atol=1e-6,
    )


def keynesian_cross(mpcs, foreseen=0.0):
    """dY after DEBT, from the asset market, given the Jacobian of A in Z."""
    taxes = 1.01 * np.append(0, DEBT["B"][:-1]) - DEBT["B"]
    return np.linalg.solve(mpcs, DEBT["B"] - foreseen), taxes


@pytest.mark.slow
def test_each_level_of_thinking_expects_the_one_below(steady):
    informed = np.asarray(ha.jacobian(steady, inputs=["Z"], results=["A"], T=T)["A"]["Z"])
    surprised, expected, levels = np.tril(informed[np.abs(AHEAD), 0]), np.zeros(T), []
    for _ in range(3):
        expected, taxes = keynesian_cross(surprised, (informed - surprised) @ expected)
        levels.append(expected + taxes)

    def output(k):
        thinking = steady.with_parts(expectations=thinkers, k=k)
        return ha.transition(thinking, shocks=DEBT, linear=True).deviation("Y")

    assert_allclose([output(k) for k in (1.0, 2.0, 3.0)], levels, atol=1e-10)
    assert_allclose(output(2.25), 0.75 * levels[1] + 0.25 * levels[2], atol=1e-10)
    with pytest.raises(ValueError, match="no Jacobians of their own"):
        ha.jacobian(steady.with_parts(expectations=thinkers), T=T)


def thinkers(self, k=2.0):
    return expectations.level_k(k, highest=3)


def inattentive(self, theta=0.5):
    return expectations.sticky(theta, about="Z")


@pytest.mark.slow
def test_stickiness_is_estimated_and_its_paths_split_by_cause(steady):
    truth = steady.with_parts(expectations=inattentive, theta=0.7)
    path = ha.transition(truth, shocks=DEBT, linear=True)
    assert "gini" not in path and path.identity_error < 1e-9
    parts = ha.decompose(path, "C")
    assert_allclose([parts["Z"], parts["interaction"]], [path.deviation("C"), 0 * DECAY], atol=1e-12)
    fit = ha.estimate(
        truth.model.replace(theta=0.4),
        None,
        shocks=lambda _: DEBT,
        priors={"theta": ha.priors.uniform(lower=0, upper=1)},
        responses={"B": {"Y": (np.asarray(path.deviation("Y")[:8]), np.full(8, 1e-5))}},
    )
    assert fit.mode["theta"] == pytest.approx(0.7, abs=1e-4) and fit.posterior.reach == {"theta": "equations"}


@pytest.mark.slow
def test_what_is_not_linear_refuses_them_by_name(steady):
    myopic = steady.with_parts(expectations=expectations.myopic())
    for solver, name in [
        (ha.transition, "a nonlinear path"),
        (ha.bkm, "a nonlinear path"),
        (ha.second_order, "second_order"),
    ]:
        with pytest.raises(ValueError, match=f"{name} and myopic expectations do not combine"):
            solver(myopic, shocks=DEBT)
    for rule, message in [
        (expectations.myopic(about="ZZ"), "unknown household input 'ZZ'; did you mean 'Z'"),
        ({"rich": expectations.myopic()}, "unknown block 'rich'"),
        (lambda self: 0.5, "must be one of ha.expectations"),
        (expectations.from_matrix(np.eye(5)), "has 5 periods, but 40 are needed"),
    ]:
        with pytest.raises(ValueError, match=message):
            ha.transition(steady.with_parts(expectations=rule), shocks=DEBT, linear=True)
    with pytest.raises(ValueError, match="give it a name"):
        jax.grad(lambda x: steady.with_parts(expectations=expectations.sticky(x))["Y"])(0.5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: expectations.sticky(1.2), r"stickiness must be in \[0, 1\]"),
        (lambda: expectations.discounted(-0.1), r"must be in \[0, 1\]"),
        (lambda: expectations.level_k(11), r"highest.*\[1, 10\]"),
        (lambda: expectations.from_matrix(np.ones((2, 3))), "must be square"),
        (
            lambda: ha.jacobian(
                ha.solve(NewKeynesian()).with_parts(expectations=expectations.myopic()), shocks="cost"
            ),
            "has no households",
        ),
    ],
)
def test_bad_expectations_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
