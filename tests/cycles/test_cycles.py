"""Global solutions against a Numba solver, published laws, exact special cases and first order."""

import json
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from benchmarks import krusell_smith_numba
from jaxha.cli.app import run
from jaxha.numerics import platform
from jaxha.stages import Choose, Draw, Save
from tests.economies import staged_models
from tests.economies.small_models import Bonds, Capital
from tests.support import DATA, assert_same, reloaded

KS = ha.models.KrusellSmithGlobal
STATES = krusell_smith_numba.history()
SHORT = {"states": STATES[:600], "burn": 100}
MOVES = np.array([[0.8, 0.2], [0.1, 0.9]])


def forecast_gap(solution, law):
    return np.abs(
        (solution.law - np.array(law)) @ np.array([[1, 1], np.log([min(solution["K"]), max(solution["K"])])])
    ).max()


@pytest.fixture(scope="module")
def benchmark():
    return ha.solve_global(KS(), states=STATES, burn=1000)


@pytest.mark.slow
@pytest.mark.optimised
def test_the_benchmark_economy(benchmark):
    """The figures are those of an independent solver, which starts from equal wealth."""
    assert benchmark.ok and forecast_gap(benchmark, [[0.124907, 0.965272], [0.137809, 0.963224]]) < 5e-6
    assert_allclose([benchmark["K"].mean(), benchmark["K"].std()], [39.415, 1.012], atol=2e-3)
    assert_allclose(benchmark.r_squared, [0.9999988, 0.9999990], atol=1e-7)
    assert benchmark.den_haan_mean < 0.045 and 0 < benchmark.euler_mean < benchmark.euler_max < 0.002
    assert_allclose(benchmark["L"], np.where(benchmark.states == 0, 0.9, 0.96), atol=1e-9)

    logs, states = np.log(benchmark["K"]), np.asarray(benchmark.states)[1:]
    for state, law in enumerate(benchmark.law):
        assert_allclose(
            np.polyfit(logs[:-1][states == state], logs[1:][states == state], 1)[::-1], law, atol=2e-6
        )
    alone = [logs[0]]
    for intercept, slope in np.asarray(benchmark.law)[states]:
        alone.append(intercept + slope * alone[-1])
    assert benchmark.den_haan_max == pytest.approx(100 * np.abs(np.array(alone) - logs).max(), rel=1e-4)


@pytest.mark.slow
@pytest.mark.optimised
def test_other_calibrations_and_none_of_the_risk():
    def solve(**changes):
        return ha.solve_global(KS(**changes), states=STATES, burn=1000)

    assert forecast_gap(solve(sigma=5), [[0.048474, 0.986197], [0.063049, 0.983711]]) < 5e-6
    original = solve(benefit=0, hours=0.3271, a_max=300)
    # Krusell and Smith (1998, p. 877), and then the independent solver.
    assert_allclose(original.law, [[0.085, 0.965], [0.095, 0.962]], atol=1.5e-3)
    assert_allclose(original.law, [[0.0839, 0.9647], [0.0937, 0.9629]], atol=1e-4)
    calm = solve(risk=0)
    for name in ("K", "C", "gini"):
        assert_allclose(calm[name], ha.solve(KS(risk=0))[name], rtol=1e-8)
    with pytest.warns(ha.ForecastWarning, match="second_moment"):
        solve(Gamma_gap=0.08)
    with pytest.raises(ValueError, match=r"move from state 0 to 1 is -0\.19"):
        solve(risk=3)


@pytest.mark.slow
@pytest.mark.optimised
def test_the_same_start_gives_the_numba_solvers_law_and_errors(benchmark):
    mass = np.asarray(benchmark.equilibrium.distribution[0]) * np.array([[0.1 / 0.07], [0.9 / 0.93]])
    assert forecast_gap(benchmark, krusell_smith_numba.solve(STATES, mass=mass)) < 2e-7


@pytest.mark.slow
@pytest.mark.optimised
def test_with_little_risk_it_is_the_first_order_solution(benchmark):
    little = ha.solve_global(KS(risk=0.01), states=STATES, burn=1000)
    for name in ("K", "C", "r"):
        near, far = (np.std(x.first_order()[name] - x[name]) / np.std(x[name]) for x in (little, benchmark))
        assert near < 0.02 and near < far / 2


class Cycling(Capital):
    gap: float = 0.02
    sigma: float = 2.0

    def household(self):
        return staged_models.saver(
            SimpleNamespace(beta=0.94, sigma=self.sigma), grid=ha.grids.log_spaced(0, 150, 50)
        )

    def business_cycle(self):
        return ha.BusinessCycle(
            transition=MOVES, parameters={"Gamma": self.Gamma + self.gap * jnp.array([-2, 1])}
        )


@pytest.mark.slow
def test_first_order_and_responses_are_those_of_a_path():
    solution = ha.solve_global(Cycling(gap=1e-4), **SHORT)
    # A move from good to bad times, against none, changes the expected Gamma by -3 gaps that decay at 0.7.
    path = ha.transition(solution.equilibrium, shocks={"Gamma": -3e-4 * 0.7 ** np.arange(300)}, linear=True)
    response = solution.response(origin=1, to=0, T=8, draws=2000)
    assert_allclose(response["K"], path.deviation("K")[:8], rtol=0.04)
    innovations = np.append(0, np.asarray(STATES[1:600]) - MOVES[STATES[:599], 1])
    expected = solution.equilibrium["K"] - np.convolve(innovations, path.deviation("K"))[300:600]
    assert_allclose(solution.first_order()["K"][200:], expected, atol=1e-9)
    with pytest.warns(ha.HorizonWarning, match="after 20 periods"):
        solution.first_order(T=20)


@pytest.mark.slow
def test_gradients_in_a_batch_under_jit_and_with_the_algorithms_of_a_gpu():
    def moments(x):
        solution = ha.solve_global(Cycling(gap=x[0], sigma=x[1]), **SHORT)
        found = [solution["C"].std(), solution["K"].std(), solution.law[0, 1], solution["gini"].mean()]
        return (jnp.stack(found),) * 2

    point = np.array([0.02, 2.0])
    with platform.algorithms("gpu"):
        slopes, (found, failed) = jax.jit(jax.vmap(jax.jacrev(moments, has_aux=True)))(
            point * [[1], [np.nan]]
        )
    assert np.isnan(failed).all()
    assert_allclose(found, moments(point)[0], rtol=1e-6)
    in_gap, in_sigma = (moments(point + step)[0] - moments(point - step)[0] for step in np.diag([1e-4, 1e-3]))
    assert_allclose(slopes[0, :, 0], in_gap / 2e-4, rtol=2e-3, atol=2e-5)
    assert_allclose(slopes[0, 1, 1], in_sigma[1] / 2e-3, rtol=1e-3)


@pytest.mark.slow
def test_calibration_to_a_moment_of_the_cycle():
    def volatility(equilibrium):
        return ha.solve_global(equilibrium.model, **SHORT)["C"].std()

    target = ha.solve_global(Cycling(gap=0.03), **SHORT)["C"].std()
    fit = ha.calibrate(Cycling(), free=["gap"], targets={"sd": (volatility, target)}, tol=1e-6)
    assert fit.ok and fit.model.gap == pytest.approx(0.03, rel=1e-5)


class InStages(KS):
    def household(self):
        saver = super().household()
        save = Save("a", beta=self.beta, sigma=self.sigma, budget=saver.budget, outputs={"L": lambda z: z})
        return ha.StageHousehold(
            states={"z": saver.chain}, assets={"a": saver.grid}, stages=[Draw("z"), save]
        )


@pytest.mark.slow
def test_stages_give_the_savers_solution():
    small = {"n_a": 20, "beta": 0.97, "a_max": 300}
    saver, stages = (ha.solve_global(x, states=STATES[:300]) for x in (KS(**small), InStages(**small)))
    assert_allclose(stages["K"], saver["K"], rtol=1e-6)
    assert_allclose(stages.first_order()["C"], saver.first_order()["C"], rtol=1e-7)
    assert_allclose(*(x.welfare().consumption_equivalent.overall for x in (stages, saver)), atol=1e-7)


def workers(model, wages=None):
    """With `wages`, those are a state of their own."""

    def budget(z, n, r, w):
        return ha.Budget(income=z * (0.3 + n * w), gross_return=1 + r)

    own = budget if wages is None else lambda z, n, r, wage: budget(z, n, r, wage)
    stages = [
        Choose("n", taste_scale=0.3, reward=lambda n: -0.8 * n),
        staged_models.save(model, budget=own),
        Draw("z"),
    ]
    states = {
        "n": [0, 1],
        **({} if wages is None else {"wage": ha.income.chain(levels=wages, transition=MOVES)}),
    }
    return staged_models.staged(stages + [Draw("wage")] * (wages is not None), states=states)


class Risky(staged_models.AtPrices):
    """The cycle draws income by the households' own chances, unless they are `tilted`."""

    tilted: float = 0.0

    def household(self):
        return workers(self)

    def business_cycle(self):
        chances = (1 - self.tilted) * staged_models.CHANCES + self.tilted * np.eye(3)
        return ha.BusinessCycle(
            transition=MOVES,
            parameters={"w": [0.8, 1.1]},
            chances=jnp.broadcast_to(chances, (2, 2, 3, 3)),
        )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxha.ForecastWarning")
def test_at_given_prices_the_cycle_is_one_more_state_of_the_households():
    """So values, and the cost of the cycle, are those of stationary households with that state."""
    with pytest.warns(ha.ForecastWarning):
        solution = ha.solve_global(Risky(), **SHORT)
    exact = ha.welfare(
        ha.solve(staged_models.economy(lambda model: workers(model, [0.8, 1.1])))
    ).value.by_state
    welfare = solution.welfare()
    assert_allclose(welfare.value.by_state, np.moveaxis(exact, -2, -1) @ np.array([1 / 3, 2 / 3]), rtol=1e-7)
    assert welfare.consumption_equivalent.overall != 0
    with pytest.warns(UserWarning, match="from the mean of the cycle's chances"):
        ha.solve_global(Risky(tilted=0.2), **SHORT).welfare()


class Indebted(Cycling):
    """Debt that a tax pays down slowly is a second aggregate in the prices, and crowds out capital."""

    def household(self):
        grid, chain = ha.grids.log_spaced(0, 150, 50), staged_models.chain()

        def budget(z, r, w, tax):
            return ha.Budget(income=(w - tax) * z, gross_return=1 + r)

        return ha.Saver(beta=[0.93, 0.94], sigma=2, chain=chain, grid=grid, budget=budget)

    def unknowns(self):
        return {"K": ha.Unknown(guess=5.0, lower=0), "B": ha.Unknown(guess=0.6, lower=0)}

    def prices(self, v):
        super().prices(v)
        v.tax = 0.1 * v.w + 0.2 * (v.lag("B") - 0.5)

    def markets(self, v):
        return {"assets": jnp.log(v.A / (v.K + v.B)), "budget": (1 + v.r) * v.lag("B") + 0.1 - v.tax - v.B}

    def identities(self, v):
        return {"goods": v.Y - v.C - 0.1 - v.K + 0.92 * v.lag("K")}


@pytest.mark.slow
def test_two_aggregates_in_the_prices():
    solution = ha.solve_global(Indebted(gap=0.002), **SHORT)
    assert (
        list(solution.laws) == ["K", "B"] and solution.law.shape == (2, 3) and solution.identity_error < 1e-6
    )
    for name in ("K", "B"):
        assert np.std(solution.first_order()[name] - solution[name]) < 0.05 * np.std(solution[name])


@pytest.mark.slow
@pytest.mark.optimised
def test_a_richer_law_forecasts_better(benchmark):
    richer = ha.solve_global(KS(), states=STATES, square=True, second_moment=True)
    assert richer.den_haan_mean < 0.6 * benchmark.den_haan_mean and richer.den_haan_max < 0.152
    logs, bad = np.log([richer["K"], richer["wealth_sd"]]), np.asarray(richer.states)[1:] == 0
    terms = np.stack([logs[0] ** 0, *logs, logs[0] ** 2], axis=1)
    assert_allclose(terms[:-1][bad] @ richer.law[0], logs[0, 1:][bad], atol=2e-4)


@pytest.mark.slow
def test_what_does_not_combine_is_refused_by_name():
    class Contemporaneous(Bonds):
        def business_cycle(self):
            return ha.BusinessCycle(transition=MOVES, parameters={"beta": [0.94, 0.95]})

    class Misspelt(Capital):
        def business_cycle(self):
            return ha.BusinessCycle(transition=MOVES, parameters={"gamma": [0.9, 1.1]})

    class Shifting(Cycling):
        share: float = 0.5

        def household(self):
            return staged_models.saver(
                SimpleNamespace(beta=[0.9, 0.94], sigma=self.sigma), shares=[self.share, 1 - self.share]
            )

        def business_cycle(self):
            return ha.BusinessCycle(transition=MOVES, parameters={"share": [0.4, 0.5]})

    for model, options, message in [
        (Shifting(), SHORT, "shares of types or levels of a state that move do not combine"),
        (Contemporaneous(), SHORT, "this period's r, but .* follow from last period's aggregates"),
        (Capital(), SHORT, "declares no aggregate risk"),
        (Misspelt(), SHORT, "did you mean 'Gamma'"),
        (Cycling(), {"states": [0, 1, 2] * 50}, "that of period 2 is 2"),
        (Cycling(), {"states": [0] * 500}, "state 1 occurs 0 times"),
        (Cycling(), {"states": [0, 1] * 50, "burn": 100}, "burn is 100"),
        (Cycling(), {**SHORT, "periods": 5}, "give states, or else"),
    ]:
        with pytest.raises(ValueError, match=message):
            ha.solve_global(model, **options)
    with pytest.raises(ValueError, match="2 states, but 3 values of Z"):
        ha.BusinessCycle(transition=MOVES, parameters={"Z": [1, 2, 3]})


@pytest.mark.slow
@pytest.mark.optimised
def test_files_pictures_and_the_command_line(benchmark, tmp_path, capsys):
    matplotlib.use("agg")
    assert_same(reloaded(benchmark, tmp_path), benchmark)
    simulated, alone = benchmark.plot().axes[1].lines
    assert 0 < np.abs(alone.get_ydata() / simulated.get_ydata()[1:] - 1).max() < 0.002

    np.savetxt(tmp_path / "states.csv", STATES, "%d", header="state", comments="")
    assert (
        run(["solve-global", "krusell-smith-global", "--states", str(tmp_path / "states.csv"), "--json"]) == 0
    )
    assert_allclose(json.loads(capsys.readouterr().out)["law"], benchmark.law, rtol=1e-9)
    assert (
        run(["solve-global", "krusell-smith-global", "--seed", "3", "--plot", str(tmp_path / "cycle.png")])
        == 0
    )
    assert "0.96" in capsys.readouterr().out and run(["solve-global", "hanc"]) == 2


@pytest.mark.slow
@pytest.mark.parametrize(("version", "winding_number"), [(3, np.nan), (4, 0), (5, 0), (6, 0)])
def test_a_stored_solution_is_the_one_found_today(version, winding_number):
    stored = ha.load(DATA / f"format-{version}" / "global.nc")
    again = ha.solve_global(stored.model, states=STATES[:300])
    assert_allclose(stored.law, again.law, atol=1e-6)
    assert_allclose(stored.nodes["K"], again.nodes["K"], rtol=1e-4)
    assert_allclose(stored.continuation, again.continuation, rtol=1e-3)
    assert_allclose(stored.winding_number, winding_number)
