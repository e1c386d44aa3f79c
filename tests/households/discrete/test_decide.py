"""The general stage, against closed forms, the fast stages and brute force."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from jaxha.numerics import platform
from jaxha.numerics.curves import Tail, curve_through
from jaxha.numerics.interpolation import locate
from jaxha.stages import Decide, Draw, Evolve, Exit, Save, SaveInTwo, convex_cost
from tests.economies.staged_models import chain, economy, save, staged
from tests.second_solvers import on_nodes

slow = pytest.mark.slow
FINE = 0, 60, 200
WEALTH = np.linspace(0.03, 3, 40)


def static(stage, **inputs):
    """The outputs of one stage with no future, at each level of wealth, and their slopes in the input `t`."""
    household = ha.StageHousehold(stages=[stage], assets={"a": WEALTH})

    def outputs(t):
        today, plan = household.backward(jnp.zeros((1, 1, len(WEALTH))), {"t": t})
        return {"V": today[0, 0], **{name: x[0] for name, x in plan.stages[0].outputs.items()}}

    return jax.jit(lambda t: jax.jvp(outputs, (t,), (1.0,)))(inputs["t"])


def test_a_curve_has_the_accuracy_of_a_cubic_and_does_not_ring_at_a_cliff():
    def read(function, n):
        nodes, points = ha.grids.log_spaced(1, 10, n), jnp.linspace(1.5, 8, 999)
        node, weight = locate(nodes, points)
        return curve_through(function(nodes), {0: nodes}, Tail.FLAT).at(node, [1], [weight]) - function(
            points
        )

    coarse, fine = (np.abs(read(jnp.log, n)).max() for n in (40, 80))
    assert coarse / fine > 12 and np.abs(read(jnp.square, 9)).max() < 1e-12
    beside = np.abs(np.linspace(1.5, 8, 999) - 4) > 0.4
    assert np.abs(read(lambda x: jnp.log(x) - 1e6 * (x < 4), 80))[beside].max() < 1e-3


@pytest.mark.parametrize(
    "cost",
    [
        lambda x, t: jnp.maximum(x - t, 0) / 2,
        pytest.param(lambda x, t: jnp.interp(x - t, jnp.array([0, 10.0]), jnp.array([0, 5.0])), marks=slow),
        pytest.param(lambda x, t: jax.nn.relu(x - t) / 2, marks=slow),
    ],
    ids=["seen", "in a table", "unseen"],
)
def test_choices_bunch_at_a_kink_and_move_with_it(cost):
    stage = Decide({"x": (0, 2)}, reward=lambda x, a, t: -((x - a) ** 2) / 2 - cost(x, t))
    found, slopes = static(stage, t=1.0)
    bunched = (WEALTH > 1) & (WEALTH < 1.5)
    assert_allclose(found["x"], np.minimum(np.clip(1, WEALTH - 0.5, WEALTH), 2), atol=1e-9)
    assert_allclose(slopes["x"], bunched, atol=1e-7)
    assert_allclose(slopes["V"], np.clip(WEALTH - 1, 0, 0.5), atol=1e-7)


def test_a_notch_splits_the_mass_of_the_node_that_is_indifferent():
    stage = Decide({"x": (0, 4)}, reward=lambda x, a, t: -((x - a) ** 2) / 2 - 0.32 * (x > t))
    (found, slopes), cell = static(stage, t=1.0), WEALTH[1] - WEALTH[0]
    # The two nodes around the switch also count what those of their households gain who take the other side.
    gains = found["V"] - np.maximum(-(np.maximum(WEALTH - 1, 0) ** 2) / 2, -0.32)
    assert_allclose(gains[np.abs(WEALTH - 1.8) > cell], 0, atol=1e-10)
    assert np.sum(gains > 1e-10) == 2 and gains.max() < 0.8 * cell / 6
    # Those between 1 and 1.8 bunch. The whole loss of x does not move with the notch, though each one's does.
    assert cell * np.sum(WEALTH - found["x"]) == pytest.approx(0.32, rel=0.01)
    assert abs(cell * np.sum(slopes["x"])) < 0.1 < cell * np.sum(np.maximum(slopes["x"], 0))


@pytest.mark.parametrize("t", [0.97, 1.0, 1.03])
def test_two_thresholds_in_one_cell_each_split_their_own_share(t):
    outputs = {"over": lambda a, t: a > t, "between": lambda a, t: (a > t) & (a < t + 0.03)}
    found, slopes = static(Evolve({"a": lambda a: a}, outputs=outputs), t=t)
    cell = WEALTH[1] - WEALTH[0]
    assert cell * np.sum(found["over"]) == pytest.approx(3 + cell / 2 - t)
    assert cell * np.sum(slopes["over"]) == pytest.approx(-1)
    assert cell * np.sum(found["between"]) == pytest.approx(0.03)


def test_only_those_who_would_all_switch_at_once_mix_near_a_tie():
    outputs = {
        "at_limit": lambda b, t: b < 1e-5 - t,
        "capped": lambda a, t: jnp.minimum(a, t) > t - 1e-9,
        "indifferent": lambda a, t: jnp.minimum(a, t) > 0.9995 * t,
    }
    stages = [Evolve({"a": lambda a: a}, outputs={name: x}, name=name) for name, x in outputs.items()]
    household = ha.StageHousehold(stages=stages, assets={"a": WEALTH, "b": [-1.0, 0, 1]})
    plan = jax.jit(lambda t: household.backward(jnp.zeros((1, 1, len(WEALTH), 3)), {"t": t})[1])(1.0)
    richest_debtor = [done.outputs[name][0, -1, 0] for name, done in zip(outputs, plan.stages, strict=True)]
    assert_allclose(richest_debtor, [1, 1, 0.875], atol=1e-3)


@slow
def test_a_narrow_peak_and_a_narrow_window_are_found():
    peak = Decide({"x": (0, 1)}, reward=lambda x, t: 2 * jnp.exp(-(((x - t) / 0.004) ** 2)) - (x - 0.2) ** 2)
    assert_allclose(static(peak, t=0.777)[0]["x"], 0.777, atol=1e-4)
    limits = [lambda x, a, t: x - t * a, lambda x, a, t: x <= t * a + 1e-6]
    found, slopes = static(Decide({"x": (0, 9)}, reward=lambda x: x, constraints=limits), t=2.0)
    assert_allclose([found["x"], slopes["x"]], [2 * WEALTH + 1e-6, WEALTH], atol=1e-9)


@slow
def test_two_choices_follow_a_curved_constraint_into_a_corner():
    stage = Decide(
        {"x": (0, 2), "y": (0, lambda t: t)},
        reward=lambda x, y: jnp.log(x) + 3 * jnp.log(y),
        constraints=lambda x, y, a, t: t * a - x**2 - y**2,
    )
    found, slopes = static(stage, t=1.2)
    free = 0.75 * WEALTH < 1.2
    y, dy = np.where(free, np.sqrt(0.9 * WEALTH), 1.2), np.where(free, np.sqrt(0.9 * WEALTH) / 2.4, 1)
    x = np.sqrt(1.2 * WEALTH - y**2)
    assert_allclose([found["x"], found["y"]], [x, y], atol=1e-8)
    assert_allclose([slopes["x"], slopes["y"]], [(WEALTH - 2 * y * dy) / (2 * x), dy], atol=1e-6)


def spending(z, a, r, w, next_a):
    return (1 + r) * a + w * z - next_a


def by_saving(model, **changes):
    arguments = {"quantities": {"c": spending}, "constraints": lambda c: c > 0, "reward": lambda c: -1 / c}
    return Decide("next_a", beta=model.beta, **arguments | changes)


@functools.cache
def by_egm():
    return ha.solve(economy(lambda m: staged([Draw("z"), save(m)], grid=FINE)))


@slow
def test_any_statement_of_a_savers_problem_gives_the_savers_answer():
    def by_consuming(model):
        def cash(z, a, r, w):
            return (1 + r) * a + w * z

        laws, named = {"a": lambda cash, c: cash - c}, {"cash": cash}
        choice = {"c": (0, lambda cash: cash)}
        return Decide(choice, reward=lambda c: -1 / c, beta=model.beta, laws=laws, quantities=named)

    one, other = (
        ha.solve(economy(lambda m, x=x: staged([Draw("z"), x(m)], grid=FINE)))
        for x in (by_saving, by_consuming)
    )
    assert one["A"] == pytest.approx(float(other["A"]), rel=1e-8)
    assert one["A"] == pytest.approx(float(by_egm()["A"]), rel=2e-3)
    general, fast = (ha.jacobian(x, inputs=["r"], results=["C"], T=20)["C"]["r"] for x in (one, by_egm()))
    assert_allclose(general, fast, atol=0.01 * np.abs(fast).max())
    assert ha.self_check(one.model, shocks=["r"], T=10).ok


@slow
def test_hours_and_saving_as_two_choices_are_those_of_labor():
    def general(model):
        spent = {"c": lambda z, a, r, next_a, hours: (1 + r) * a + z * hours - next_a}
        stage = Decide(
            {"next_a": None, "hours": (0, 3)},
            quantities=spent,
            constraints=lambda c: c > 0,
            reward=lambda c, hours: -1 / c - hours**3 / 3,
            beta=model.beta,
        )
        return staged([Draw("z"), stage], grid=(0, 40, 80))

    def fast(model, **changes):
        hours = ha.Labor(disutility=1, frisch=0.5)
        stage = save(model, labor=hours, budget=lambda z, r: ha.Budget(0, z, 1 + r), **changes)
        return staged([Draw("z"), stage], grid=(0, 40, 80))

    found, wanted, limited = map(ha.solve, map(economy, (general, fast, lambda m: fast(m, limit=0.0))))
    assert_allclose([found["A"], found["hours"]], [wanted["A"], wanted["H"]], rtol=0.01)
    assert_allclose([limited["A"], limited["H"]], [found["A"], found["hours"]], rtol=1e-7)


@slow
def test_ghh_utility_is_a_shift_in_income_and_a_limit_is_a_shift_in_wealth():
    def household(model):
        # Written so, utility is positive where consumption falls short of the cost of work.
        stage = Save(
            "a",
            beta=model.beta,
            utility=lambda c, z: -1 / (c - 0.5 * z),
            budget=lambda z, r: ha.Budget(income=1.5 * z + r, gross_return=1 + r),
            limit=lambda w: -w,
        )
        nodes = jnp.concatenate([np.array([-3, -2]), ha.grids.log_spaced(*FINE) - 1])
        return ha.StageHousehold(stages=[Draw("z"), stage], states={"z": chain()}, assets={"a": nodes})

    found = ha.solve(economy(household))
    assert found["A"] + 1 == pytest.approx(float(by_egm()["A"]), rel=2e-3)


class Firms(ha.Model):
    """Investment has a fixed cost, and used capital sells at a loss. Capital earns z k^0.6."""

    fixed_cost: float = 0.02
    resale: float = 0.8
    price: float = 1.0

    def profit(self, z, k, spent, price, maximum):
        return (
            0.3 * z * k**0.6
            - price * maximum(spent, self.resale * spent)
            - self.fixed_cost * (abs(spent) > 1e-9)
        )

    def household(self):
        stage = Decide(
            "next_k",
            quantities={"spent": lambda k, next_k: next_k - 0.9 * k},
            reward=lambda z, k, spent, price: self.profit(z, k, spent, price, jnp.maximum),
            beta=0.95,
            outputs={"I": lambda spent: spent, "active": lambda spent: abs(spent) > 1e-6},
        )
        nodes = np.geomspace(0.02, 40, 250)
        return ha.StageHousehold(stages=[Draw("z"), stage], states={"z": chain()}, assets={"k": nodes})


@slow
def test_lumpy_and_partly_irreversible_investment_meets_brute_force():
    found = ha.solve(Firms())
    k, z, chances = (
        30 * 0.9 ** (np.arange(900)[::-1] / 16),
        np.asarray(chain().levels),
        np.asarray(chain().transition),
    )
    spent = k - 0.9 * k[:, None]
    brute = on_nodes.solve(
        found.model.profit(z[:, None, None], k[:, None], spent, 1, np.maximum)[None], chances[None], 0.95
    )
    active = np.abs(spent[np.arange(len(k)), brute.node]) > 1e-9
    assert_allclose([found["K"], found["active"]], [brute.mean(k[brute.node]), brute.mean(active)], rtol=0.02)
    assert found.kink_mass < 1e-6 and found.choice_error < 1e-9


@slow
def test_effort_moves_chances_as_its_first_order_condition_says():
    def household(model):
        stage = Decide(
            {"effort": (0, 1)},
            reward=lambda job, effort, w: w * job - 5 * effort**2,
            laws={"job": lambda job, effort: [jnp.where(job, 0.1, 1 - effort), jnp.where(job, 0.9, effort)]},
            beta=model.beta,
            outputs={"L": lambda job: job},
        )
        return ha.StageHousehold(stages=[stage], states={"job": [0, 1]})

    gain = 0.0
    for _ in range(500):
        effort = 0.94 * gain / 10
        gain = 1 + 5 * effort**2 + 0.94 * (0.9 - effort) * gain
    assert ha.solve(economy(household))["L"] == pytest.approx(effort / (effort + 0.1), rel=1e-9)


@slow
def test_with_no_income_the_share_in_stocks_is_samuelsons_under_epstein_zin_preferences():
    returns, chances = np.array([0.8, 1.1, 1.35]), np.array([0.3, 0.4, 0.3])

    def household(model):
        invest = Decide(
            {"share": (0, 1)},
            shocks={"R": (returns, chances)},
            laws={"a": lambda a, share, R: a * (1.02 + share * (R - 1.02))},
            risk_aversion=6,
            name="invest",
        )
        stages = [save(model, budget=ha.Budget(income=1e-9)), invest]
        return ha.Generations(
            stages=stages,
            ages=4,
            assets={"a": ha.grids.log_spaced(0, 20, 200, shift=0.01)},
            newborn={"a": 5.0},
        )

    shares = np.linspace(0, 1, 10_001)
    best = shares[np.argmin((1.02 + shares[:, None] * (returns - 1.02)) ** -5 @ chances)]
    assert_allclose(ha.solve(economy(household)).by_age["share"][:-1], best, rtol=2e-3)


@slow
def test_a_return_by_a_law_is_one_in_the_budget():
    def household(model):
        earn = Evolve({"a": lambda a, r: a * (1 + r)}, name="earn")
        stages = [Draw("z"), save(model, budget=lambda z, w: ha.Budget(income=w * z)), earn]
        return staged(stages, grid=FINE)

    assert ha.solve(economy(household))["A"] == pytest.approx(float(by_egm()["A"]), rel=0.01)


@slow
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"constraints": ()}, r"unbounded.*'decide_next_a' has an unbounded reward at z = 0\.4\d*, a = "),
        (
            {"constraints": lambda c, z, a: (c > 0) & ((z > 0.6) | (a > 1e3))},
            r"no_feasible_choice.*no choice is feasible at z = 0\.4\d*, a = 0",
        ),
    ],
    ids=["unbounded", "infeasible"],
)
def test_an_ill_posed_decision_is_named_with_its_state(changes, message):
    with pytest.raises(ha.SolveError, match=message):
        ha.solve(economy(lambda model: staged([Draw("z"), by_saving(model, **changes)])))


@slow
def test_a_law_that_leaves_the_grid_is_named_in_a_steady_state_and_along_a_path():
    def household(model):
        return staged([Draw("z"), save(model), Evolve({"a": lambda a, z, loss: a - loss * (z < 0.6)})])

    model = economy(household, loss=0.0)
    with pytest.raises(ha.SolveError, match=r"off_grid.*the law of a takes a share 0\.\d+.*from z = 0\.4"):
        ha.solve(model.replace(loss=0.1))
    with pytest.raises(ha.SolveError, match=r"off_grid; from period 3"):
        ha.transition(ha.solve(model), shocks={"loss": 0.1 * (np.arange(10) == 3)})


@slow
def test_a_price_that_cycles_is_named_with_its_state():
    def cycling(model):
        # Each does the opposite of what it expects to do next.
        stage = Decide(
            {"x": (0, 1)}, reward=lambda x, later: x * (0.5 - later), beta=0.9, expects={"later": "x"}
        )
        return ha.StageHousehold(stages=[Draw("z"), stage], states={"z": chain()})

    with pytest.raises(
        ha.SolveError, match=r"policy_not_converged.*expect of x does not settle.*z = 0\.4.*between 0 and 1"
    ):
        ha.solve(economy(cycling))


@pytest.mark.parametrize(
    ("stages", "message"),
    [
        (lambda m: [Decide({"x": None})], "x needs two bounds"),
        (lambda m: [Decide({"x": (0, np.inf)})], "bounds of x must be finite"),
        (lambda m: [Decide(dict.fromkeys("wxyv", (0, 1)))], "one to 3 choices"),
        (lambda m: [Decide("next_b")], "unknown state or asset 'b'"),
        (lambda m: [Decide({"next_z": (0, 1)})], "z is discrete; pick it with Choose"),
        (lambda m: [Decide({"a": (0, 1)})], "a is a state; what it becomes is called next_a"),
        (lambda m: [Decide({"x": (0, lambda y: y), "y": (0, 1)})], "the bounds of x cannot read y"),
        (
            lambda m: [by_saving(m, quantities={"c": lambda q: q, "q": lambda c: c})],
            "defined in terms of itself",
        ),
        (lambda m: [by_saving(m, quantities={"c": spending, "tax": lambda c: c})], "nothing reads tax"),
        (lambda m: [by_saving(m, laws={"a": lambda c: c})], "next_a is defined twice"),
        (
            lambda m: [by_saving(m, reward=lambda c, z: jnp.log(c / z.mean()))],
            "each by itself, but one uses reduce_sum",
        ),
        (lambda m: [by_saving(m, reward=lambda c: c * np.ones((3, 1, 1)))], r"the reward has shape \(3, 1"),
        (
            lambda m: [save(m), Evolve({"a": lambda R: R}, shocks={"R": ([1, 2], [0.5, 0.6])})],
            "must sum to 1",
        ),
        (lambda m: [save(m), Evolve({"a": lambda a: [a, a]})], "the law of a must give an amount"),
        (lambda m: [save(m), Exit(0.9), Evolve({"a": lambda a: a}, growth=1.01)], "Exit needs entry="),
        (
            lambda m: [save(m, budget=lambda q: ha.Budget(1, price=q), expects={"q": "Q"})],
            "unknown output 'Q'",
        ),
    ],
    ids=lambda case: case[:30] if isinstance(case, str) else "",
)
def test_a_mistake_in_a_statement_is_named(stages, message):
    with pytest.raises(ValueError, match=message):
        ha.solve(economy(lambda model: staged([Draw("z"), *stages(model)])))


@slow
def test_a_shock_that_should_be_a_state_is_named():
    stage = Evolve({"a": lambda a, R: a * R}, shocks={"R": chain()})
    with pytest.raises(ha.SolveError, match="R is persistent"):
        ha.solve(economy(lambda model: staged([Draw("z"), save(model), stage])))


@slow
def test_two_assets_as_two_choices_are_those_of_the_fast_stage():
    def household(stage, nodes):
        assets = {"a": ha.grids.log_spaced(0, 70, nodes, shift=1), "b": ha.grids.log_spaced(0, 25, 20)}
        return ha.StageHousehold(stages=[Draw("z"), stage], states={"z": chain()}, assets=assets)

    def spent(z, a, b, next_a, next_b):
        deposit = next_a - 1.04 * a
        return z + 1.01 * b - next_b - deposit - deposit**2 / 2 / (1.04 * a + 0.25)

    returns = {"illiquid_return": 1.04, "liquid_return": 1.01, "cost": convex_cost(chi0=0.25, chi1=1, chi2=2)}
    fast = SaveInTwo(illiquid="a", liquid="b", beta=0.94, sigma=2, income=lambda z: z, **returns)
    choices, positive = {"next_a": None, "next_b": None}, lambda c: c > 0
    general = Decide(
        choices, quantities={"c": spent}, constraints=positive, reward=lambda c: -1 / c, beta=0.94, tries=8
    )
    # The fast stage needs more nodes for the same accuracy.
    found, wanted = (ha.solve(economy(lambda _, x=x: household(*x))) for x in [(general, 26), (fast, 120)])
    assert_allclose([found["A"], found["B"]], [wanted["A"], wanted["B"]], rtol=0.03, atol=0.01)


@slow
@pytest.mark.parametrize("way", ["in a batch", "as on a GPU", "in 32 bits"])
def test_the_same_decision_comes_out_in_every_way_of_running(way):
    model, betas = economy(lambda m: staged([Draw("z"), by_saving(m)])), [0.9, 0.94]
    wanted = [ha.solve(model.replace(beta=beta))["A"] for beta in betas]
    with platform.algorithms("gpu" if way == "as on a GPU" else "cpu"), jax.enable_x64(way != "in 32 bits"):
        found = jax.vmap(lambda beta: ha.solve(model.replace(beta=beta))["A"])(jnp.array(betas))
    assert_allclose(found, wanted, rtol=2e-3 if way == "in 32 bits" else 1e-8)
