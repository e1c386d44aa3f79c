"""Households of stages, against `Saver`, closed forms and second solvers."""

import jax
import jax.numpy as jnp
import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from jaxha.equilibrium.regridding import Longer, regridded
from jaxha.households.discrete import fixed_points
from jaxha.stages import Choose, Draw, Exit, Save, Step
from tests.economies import kinds
from tests.economies.staged_models import (
    CHANCES,
    LEVELS,
    NODES,
    PERIOD,
    SAVERS,
    STAGED,
    budget,
    chain,
    economy,
    own_egm,
    save,
    saver,
    staged,
)
from tests.second_solvers import plain_paths


def test_ready_stages_are_the_saver():
    ours, theirs = ha.solve(STAGED), ha.solve(SAVERS)
    assert_allclose([ours["A"], ours["C"]], plain_paths.steady(**PERIOD)[2:], rtol=1e-9)
    assert ours.axes == ("type", "z", "a") and list(ours.by_stage) == ["save_a", "draw_z"]
    assert_allclose(ours.policies["c"], theirs.policies["c"], rtol=1e-9)
    assert_allclose(ours.distribution, theirs.distribution, atol=1e-10)


@pytest.mark.slow
def test_all_that_is_read_from_stages_is_as_from_the_saver():
    def everything(model):
        equilibrium = ha.solve(model)
        path = ha.transition(equilibrium, shocks={"w": np.r_[0.1 * 0.5 ** np.arange(10), np.zeros(190)]})
        return (
            jax.grad(lambda sigma: ha.solve(model.replace(sigma=sigma))["gini"])(2.0),
            ha.jacobian(equilibrium, inputs=["r", "beta"], results=["C"], T=20),
            path["A"],
            ha.welfare(path)[:3],
            ha.mpc(equilibrium, windfall=0.1, T=2, delay=1),
        )

    for ours, theirs in zip(*(jax.tree.leaves(everything(model)) for model in (STAGED, SAVERS)), strict=True):
        assert_allclose(ours, theirs, rtol=1e-6, atol=1e-9)


@pytest.mark.slow
def test_chances_may_differ_between_the_nodes_without_naming_the_asset():
    grid, z = np.linspace(0, 5, 40), np.array([[0.5], [1.0]])
    rise = np.linspace(0.1, 0.4, 40)
    chances = np.array([[1 - rise, rise], [0.1 + 0 * rise, 0.9 + 0 * rise]])
    stages = [
        Draw("z", [list(row) for row in chances]),
        Save("a", beta=0.95, sigma=2, budget=lambda z: ha.Budget(income=z, gross_return=1.02)),
    ]
    model = economy(lambda _: ha.StageHousehold(stages=stages, states={"z": z[:, 0]}, assets={"a": grid}))
    spent = cash = z + 1.02 * grid
    for _ in range(1000):
        knots = (0.95 * 1.02 * (chances * spent**-2).sum(axis=1)) ** -0.5 + grid
        spent = cash - np.maximum([plain_paths.line(*row, grid) for row in zip(cash, knots, strict=True)], 0)
    assert_allclose(ha.solve(model).policies["c"][0], spent, rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("order", ["ze", "ez"])
def test_a_matrix_of_chances_may_read_another_state_whatever_the_order_of_the_axes(order):
    def switching(z):
        return [[1 - 0.2 * z, 0.2 * z], [0.1, 0.9]]

    def household(model):
        states = {"z": chain(), "e": [0.0, 1.0]}
        stages = [save(model, outputs={"E": lambda e: e}), Draw("e", switching), Draw("z")]
        return ha.StageHousehold(stages=stages, states={k: states[k] for k in order}, assets={"a": NODES})

    joint = np.einsum("zy,zef->zeyf", CHANCES, [switching(z) for z in np.ravel(LEVELS)])
    shares = np.linalg.matrix_power(joint.reshape(2 * len(CHANCES), -1), 1000)[0]
    assert ha.solve(economy(household))["E"] == pytest.approx(shares[1::2].sum(), rel=1e-8)


@pytest.mark.slow
def test_a_step_with_two_continuations_is_solved_by_newtons_method(monkeypatch):
    monkeypatch.setattr(fixed_points, "iterate", lambda step, start, aim, unit: (start, jnp.inf + aim))
    found = ha.solve(economy(own_egm))
    assert_allclose([found["A"], found["C"]], plain_paths.steady(**PERIOD)[2:], rtol=1e-9)
    assert_allclose(ha.welfare(found).value.by_state, found.state.continuation[:, 0], rtol=1e-6)


@pytest.mark.slow
def test_a_step_with_no_derivative_is_iterated():
    def step(expected, e, k, z, a):
        def on_the_host(expected, cash, k):
            knots = (0.94 * np.asarray(expected)) ** -0.5 + np.asarray(k)
            return np.maximum(
                [plain_paths.line(*row, np.asarray(k)) for row in zip(np.asarray(cash), knots, strict=True)],
                0,
            )

        cash = z * k + a * e
        saving = jax.pure_callback(
            on_the_host, jax.ShapeDtypeStruct(cash.shape, cash.dtype), expected, cash, k
        )
        return z * (cash - saving) ** -2, {"A": saving, "z": e}

    def household(model):
        guess = lambda e, k, z, a: (e + 0.05 * k) ** -2  # noqa: E731
        return ha.CustomHousehold(step=step, guess=guess, chain=chain(), grid=NODES)

    # Its inputs and an output have the names that other households keep for their states.
    found = ha.solve_households(economy(household), z=1.02, a=1)
    assert found["A"] == pytest.approx(plain_paths.steady(**PERIOD)[2], rel=1e-8)


@pytest.mark.slow
def test_types_have_aggregates_of_their_own_in_sweeps_and_files(tmp_path):
    types = {"types": {"patience": [0.9, 0.94]}, "shares": [1, 3], "type_names": ["hasty", "patient"]}
    model = economy(lambda m: staged([Draw("z"), save(m, beta=lambda patience: patience)], **types))
    swept = ha.sweep(model, r=[0.02, 0.03], results=["A", "A_hasty", "A_patient"]).sel(r=0.02)
    hasty, patient = (plain_paths.steady(**{**PERIOD, "beta": beta})[2] for beta in (0.9, 0.94))
    assert_allclose(
        [swept["A_hasty"], swept["A_patient"], swept["A"]],
        [hasty, patient, (hasty + 3 * patient) / 4],
        rtol=1e-8,
    )
    ha.save(ha.solve(model), tmp_path / "types.nc")
    back = ha.load(tmp_path / "types.nc", model=type(model))
    assert jax.tree.structure(back) == jax.tree.structure(ha.solve(model))
    with pytest.raises(ValueError, match=r"start=\{'draw_z': mass\}"):
        ha.transition(back, start=back.distribution, T=5)
    still = ha.transition(back, start={"draw_z": back.by_stage["draw_z"]["distribution"]}, T=5)
    assert_allclose(still["A_hasty"], hasty, rtol=1e-8)


EPSTEIN_ZIN = economy(lambda m: staged([save(m), Draw("z", risk_aversion=m.gamma)]), gamma=2.0)


@pytest.mark.parametrize(("sigma", "gamma"), [(2.0, 8.0), (1.0, 5.0)])
@pytest.mark.slow
def test_epstein_zin_meets_its_euler_equation_and_nests_crra(sigma, gamma):
    model = EPSTEIN_ZIN.replace(sigma=sigma, gamma=gamma)
    expected_utility = plain_paths.steady(**{**PERIOD, "sigma": sigma})[2]
    assert ha.solve(model.replace(gamma=sigma))["A"] == pytest.approx(expected_utility, rel=1e-8)

    # The recursion in its usual units, where the value is a consumption.
    c = value = LEVELS[:, None] + 0.05 * NODES
    cash = 1.02 * NODES + LEVELS[:, None]
    for _ in range(1500):
        sure = (CHANCES @ value ** (1 - gamma)) ** (1 / (1 - gamma))
        chosen = (
            0.94 * 1.02 * sure ** (gamma - sigma) * (CHANCES @ (value ** (sigma - gamma) * c**-sigma))
        ) ** (-1 / sigma)
        saving = np.maximum(
            [plain_paths.line(*row, NODES) for row in zip(cash, chosen + NODES, strict=True)], 0
        )
        forth, back = (np.log, np.exp) if sigma == 1 else (np.reciprocal, np.reciprocal)
        later = [plain_paths.line(a, NODES, row) for a, row in zip(saving, forth(sure), strict=True)]
        c, value = cash - saving, back(0.06 * forth(cash - saving) + 0.94 * np.array(later))
    found = ha.solve(model)
    assert_allclose(found.policies["c"][0], c, rtol=1e-8)
    assert found["A"] > 1.2 * expected_utility
    richer = ha.welfare(ha.solve(model.replace(w=1.1)), baseline=found)
    assert_allclose(richer.consumption_equivalent.by_state[..., 0], 0.1, rtol=0.02)


@pytest.mark.slow
def test_chances_and_budgets_that_depend_on_wealth_enter_its_marginal_value():
    def household(model):
        def taxed(z, a, sick):
            return ha.Budget(income=z * (1 - 0.3 * sick) - 0.0002 * a**2, gross_return=1.03)

        falling_ill = Draw("sick", lambda a: [1 - 0.2 / (1 + 0.1 * a), 0.2 / (1 + 0.1 * a)])
        stages = [falling_ill, save(model, budget=taxed), Draw("z")]
        return staged(stages, states={"sick": [0, 1]}, grid=(0, 30, 400))

    found = ha.solve(economy(household))
    value, slope = np.asarray(found.state.continuation[0])
    between = (slope[..., 1:] + slope[..., :-1]) / 2
    assert_allclose(np.diff(value) / np.diff(found.grids["a"]), between, rtol=2e-3)
    assert found.mean(found.grids["sick"][:, None]) == pytest.approx(
        found.mean(0.2 / (1 + 0.1 * found.grids["a"]))
    )


@pytest.mark.slow
def test_perpetual_youth_with_annuities_has_its_closed_form():
    def household(model):
        annuity = lambda r: ha.Budget(income=1, gross_return=(1 + r) / 0.9)  # noqa: E731
        stages = [Save("a", beta=model.beta, sigma=1, budget=annuity), Exit(0.9)]
        return ha.StageHousehold(stages=stages, assets={"a": ha.grids.log_spaced(0, 5000, 60)})

    model = economy(household).replace(r=0.1)
    # All spend 1 - 0.9 beta of their wealth and future income, and the survivors' assets earn the annuity.
    R, saved = 1.1 / 0.9, 0.9 * 0.94
    assets = (1 - (1 - saved) * R / (R - 1)) / (1 - saved * 1.1)
    found = ha.solve(model)
    assert_allclose([found["A"], found["bequests"], found["exits"]], [assets, 0.1 * assets, 0.1], rtol=1e-5)
    assert ha.self_check(model, shocks=["r"], T=8).ok


@pytest.mark.slow
def test_the_tables_and_a_plot_of_households_who_choose():
    found = ha.solve(ha.models.Participation(search=True, n_z=3, n_a=60, taste_scale=0.1))
    assert found.mean(found.policies["l"]) == pytest.approx(float(found["L"]))
    assert found.by_stage["choose_n"]["chance_1"][0, 0].max() == 0
    matplotlib.use("agg")
    assert "z = " in found.plot("consumption").axes[0].get_legend().get_texts()[0].get_text()


@pytest.mark.slow
def test_a_batch_with_the_algorithms_of_a_gpu_and_a_solve_in_32_bits(as_on_gpu):
    rates = jnp.array([0.02, jnp.nan, 0.03])
    batch = jax.vmap(lambda r: ha.solve(STAGED.replace(r=r))["A"])(rates)
    exact = [plain_paths.steady(**{**PERIOD, "R": R})[2] for R in (1.02, 1.03)]
    assert_allclose(batch, [exact[0], np.nan, exact[1]], rtol=1e-8)
    with jax.enable_x64(False):
        assert ha.solve(STAGED)["A"] == pytest.approx(exact[0], rel=1e-3)


def step(function):
    return lambda model: staged([Step(function, name="mine"), save(model), Draw("z")])


@pytest.mark.parametrize(
    ("household", "message"),
    [
        (lambda m: staged([save(m), Draw("x")]), "stage 'draw_x': unknown discrete state 'x'"),
        (lambda m: staged([Save("b", beta=0.9, sigma=2, budget=budget), Draw("z")]), "unknown asset 'b'"),
        (lambda m: staged([save(m)]), "no stage moves the state 'z'"),
        (lambda m: staged([save(m), Draw("z", [0.5, 0.3, 0.1])]), "stage 'draw_z'.*must sum to 1"),
        (lambda m: staged([save(m), Draw("z", [0.5, 0.5])]), "z has 3 levels"),
        (
            lambda m: staged([save(m), Draw("z"), Draw("n")], states={"n": [0, 1]}),
            "n has levels but no chain",
        ),
        (lambda m: staged([save(m), Draw("z")], grid=(0, 1, 10**6)), "past the limit of 2,000,000 states"),
        (lambda m: staged([save(m), Draw("z"), budget]), "stage 3 is no stage.*wrap a function"),
        (lambda m: staged([save(m), Draw("z")], types={"x": [1, 2], "y": [1, 2, 3]}), "x has 2, y has 3"),
        (lambda m: staged([save(m), save(m), Draw("z")]), "both have the output 'A'"),
        (
            lambda m: staged([save(m, budget=lambda z: z), Draw("z")]),
            "stage 'save_a'.*must return an ha.Budget",
        ),
        (lambda m: staged([save(m), Draw("z")], guess=lambda a: {"Va": a}), "needs V_a in the continuation"),
        (step(lambda later: later), "stage 'mine': a step must return"),
        (step(lambda later: (later["V"], {})), "stage 'mine': KeyError: 'V'"),
        (step(lambda later: (later, {"X": jnp.ones(7)})), r"X has shape \(7,\), not \(z, a\) = \(3, 40\)"),
        (step(lambda later: ({**later, "W": 1.0}, {})), "from the stage 'mine' a period begins with"),
        (step(lambda later, a: (later, {"X": 1.0 if a.sum() > 0 else 0.0})), "stage 'mine': TracerBool"),
        (lambda m: (saver(m), saver(m)), "or a dict of named blocks of them, not tuple"),
        (lambda m: {"home": saver(m), "old_home": saver(m)}, "'old_home' must not end in"),
        (lambda m: {"home": ha.renamed(saver(m), wage="x")}, "unknown household input 'wage'"),
    ],
    ids=lambda case: case[:30] if isinstance(case, str) else "",
)
def test_a_mistake_is_named_before_anything_long_compiles(household, message, compilations):
    with pytest.raises(ValueError, match=message):
        ha.solve(economy(household))
    assert not [name for name in compilations if "jaxha" in name]


@pytest.mark.slow
def test_an_ill_posed_problem_names_its_stage_and_state():
    def household(model):
        offers = Draw("n", lambda offer: [[0.5, offer], [0.1, 0.9]])
        work = Choose(
            "n", taste_scale=model.scale, reward=lambda n: -n, allowed=lambda n, last_n: n <= last_n
        )
        spend = save(model, budget=lambda n, z, benefit: ha.Budget(income=jnp.where(n, z, benefit)))
        return staged([Draw("z"), offers, work, spend], states={"n": [0, 1]})

    model = economy(household, offer=0.5, benefit=0.3, scale=0.2)
    assert ha.solve(model).taste_error < 0.2
    with pytest.raises(ha.SolveError, match=r"bad_chances.*stage 'draw_n'.* row 1 sums to 1.1"):
        ha.solve(model.replace(offer=0.6))
    with pytest.raises(
        ha.SolveError, match=r"no_feasible_choice.*stage 'choose_n' no choice .* n = 0, a = 0"
    ):
        ha.solve(model.replace(benefit=-0.1))
    with pytest.warns(ha.GridWarning, match="taste shocks are too small for the asset grid"):
        ha.solve(model.replace(scale=1e-5))


@pytest.mark.slow
def test_a_means_test_needs_the_envelope_and_then_meets_brute_force():
    def cliff(z, a):
        return ha.Budget(income=z + 0.3 * jax.nn.sigmoid(5 * (1.5 - a)), gross_return=1.02)

    def model(envelope):
        return economy(
            lambda m: staged([save(m, budget=cliff, envelope=envelope), Draw("z")], grid=(0, 30, 300))
        )

    assert ha.solve(model(None), throw=False).status == ha.Status.NOT_CONCAVE
    found = ha.solve(model(True))
    grid, value = np.asarray(found.grids["a"]), np.asarray(ha.welfare(found).value.by_state[0])
    cash = 1.02 * grid + np.asarray(cliff(LEVELS[:, None], grid).income)
    best, _ = plain_paths.best_on_a_fine_grid(
        lambda a: -1 / np.maximum(cash[..., None] - a, 0),
        0.94 * CHANCES @ value,
        grid,
        plain_paths.log_grid(0, 30, 3000),
    )
    # A node right on a jump of the policy stands for both plans, and saves between them.
    rises = np.diff(np.asarray(found.policies["a"][0])) / np.diff(grid)
    is_between = np.pad((rises[:, 1:] > 1.1) & (rises[:, :-1] > 1.1), [(0, 0), (1, 1)])
    assert_allclose(value[~is_between], best[~is_between], atol=2e-4)
    assert_allclose(value, best, atol=5e-4)


@pytest.mark.slow
def test_a_deposit_that_rounds_to_either_side_of_zero_costs_nothing():
    """The first guess makes every deposit zero. How the compiler rounds it differs with the scale."""
    model = kinds.TwoAssets()
    longer = regridded(model, Longer.of("a", np.asarray(model.household().grids["a"]), 2.0))
    found = [ha.solve(longer.replace(scale=1 + k / 1000)) for k in range(12)]
    assert_allclose([x["A"] / x.model.scale for x in found], found[0]["A"], rtol=1e-7)
