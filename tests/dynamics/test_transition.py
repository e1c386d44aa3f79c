import json

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from jaxha.cli.app import run
from jaxha.dynamics import clearing
from tests.second_solvers import plain

HANC, HANCGov = ha.models.HANC, ha.models.HANCGov
DECAY = 0.8 ** np.arange(300)


def largest_residual(path):
    return np.abs(list(path.residuals.values())).max()


@pytest.fixture(scope="module")
def boom(hanc):
    return ha.transition(hanc, shocks={"Gamma": 0.01 * DECAY})


@pytest.mark.slow
def test_each_types_path_matches_a_plain_simulation_at_the_paths_prices(hanc, boom):
    grid, (z, _, transition) = plain.asset_grid(hanc.model), plain.rouwenhorst(hanc.model)
    r, w = np.append(boom["r"], hanc["r"]), np.asarray(boom["w"])
    for k, beta in enumerate(hanc.model.beta):
        c, savings = np.asarray(hanc.policies["c"][k]), []
        for t in reversed(range(300)):
            chosen, cash = (
                (beta * (1 + r[t + 1]) * transition @ c**-2.0) ** -0.5,
                (1 + r[t]) * grid + w[t] * z[:, None],
            )
            savings.insert(0, np.array([np.interp(cash[i], chosen[i] + grid, grid) for i in range(7)]))
            c = cash - savings[0]
        mass = 3 * np.asarray(hanc.distribution[k])
        assert boom.by_type["A"][0, k] == pytest.approx(np.sum(mass * savings[0]), rel=1e-9)
        tomorrow = [np.interp(savings[0][i], grid, row) for i, row in enumerate(transition @ savings[1])]
        assert boom.by_type["A"][1, k] == pytest.approx(np.sum(mass * tomorrow), rel=1e-9)
    assert largest_residual(boom) < 1e-8 and boom.evaluations <= 4


@pytest.mark.slow
def test_inequality_starts_at_its_steady_value_and_moves(hanc, boom):
    assert_allclose(boom["gini"][0], hanc["gini"])
    linear = ha.transition(hanc, shocks={"Gamma": 0.01 * DECAY}, linear=True)
    assert boom.deviation("gini").min() < -1e-4
    assert_allclose(
        linear.deviation("gini"), boom.deviation("gini"), atol=0.05 * -boom.deviation("gini").min()
    )


@pytest.mark.slow
def test_a_poor_shortcut_costs_evaluations_and_not_accuracy(monkeypatch, boom):
    monkeypatch.setattr(clearing, "_nonlinear_periods", lambda *_: jax.numpy.array(1))
    # A class of its own, so that this program is not cached for other tests.
    path = ha.transition(ha.solve(type("Hasty", (HANC,), {})()), shocks={"Gamma": 0.01 * DECAY})
    assert path.evaluations > boom.evaluations
    assert_allclose(path["K"], boom["K"], rtol=2e-8)


@pytest.mark.slow
@pytest.mark.optimised
def test_batches_and_gradients_of_jacobians_and_paths_compile_as_users_get_them():
    """XLA's hints for speed are fragile under transformations, and unoptimised programs do not show that."""
    equilibrium, sizes = ha.solve(HANC(n_a=40)), np.array([0.001, 0.02])

    def path(size):
        return ha.transition(equilibrium, shocks={"Gamma": size * DECAY})["K"]

    assert_allclose(jax.vmap(path)(sizes), [path(size) for size in sizes], rtol=2e-8)
    assert_allclose(
        jax.jit(lambda: ha.transition(equilibrium, shocks={"Gamma": 0.02 * DECAY})["K"])(), path(0.02)
    )

    @jax.jit
    def impact(sigma):
        return ha.jacobian(ha.solve(HANC(n_a=40, sigma=sigma)), inputs=["w"], results=["C"])["C"]["w"][3, 5]

    assert_allclose(jax.grad(impact)(2.0), (impact(2.000001) - impact(1.999999)) / 2e-6, rtol=1e-4)


@pytest.mark.slow
def test_no_one_gains_from_no_shock(hanc):
    assert ha.welfare(ha.transition(hanc, shocks={"Gamma": 0 * DECAY})).share_who_gain == 0
    assert ha.welfare(ha.transition(hanc, shocks={"Gamma": 1e-5 * DECAY})).share_who_gain > 0.99


def test_announced_shock_is_acted_on_at_once(hanc):
    path = ha.transition(hanc, shocks={"Gamma": 0.01 * np.roll(DECAY, 10) * (np.arange(300) >= 10)})
    assert path.deviation("C")[0] > 1e-5 and abs(path.deviation("Y")[0]) < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [HANC(), ha.models.ContinuousAiyagari(n_a=60, a_max=3, dt=1), ha.models.Ramsey()],
    ids=lambda m: type(m).__name__,
)
def test_start_at_more_capital_needs_no_shock_and_resources_add_up(model):
    equilibrium = ha.solve(model)
    path = ha.transition(equilibrium, initial={"K": 1.2 * equilibrium["K"]})
    capital = np.r_[1.2 * equilibrium["K"], path["K"]]
    used = path["K"] if hasattr(model, "dt") else capital[:-1]
    assert_allclose(path["Y"] - path["C"], np.diff(capital) + model.delta * used, atol=1e-7)
    assert (np.diff(capital[:20]) < 0).all()


def test_ramsey_matches_the_brock_mirman_solution():
    equilibrium = ha.solve(ha.models.Ramsey(sigma=1, delta=1))
    path = ha.transition(equilibrium, initial={"K": 0.5 * equilibrium["K"]})
    assert_allclose(path["K"], 0.36 / 1.01 * path["Y"], rtol=1e-7)


@pytest.mark.slow
def test_start_from_any_distribution(hanc):
    equal = np.zeros(hanc.distribution.shape)
    equal[..., 100] = hanc.distribution.sum(-1)
    path = ha.transition(hanc, start=equal)
    assert abs(path["gini"][0]) < 1e-12 and largest_residual(path) < 1e-7
    assert path["Y"][0] == pytest.approx(float(hanc.model.Gamma * hanc.grids["a"][100] ** 0.36))


@pytest.mark.parametrize(("old", "gain"), [(0.11924, 0.08320), (0.13924, -0.06580)])
@pytest.mark.slow
def test_reform_gains_published_with_gemodeltools(old, gain):
    before = ha.solve(HANCGov(tau=old))
    path = ha.transition(ha.solve(HANCGov(tau=0.12924)), start=before)
    found = ha.welfare(path)
    with pytest.warns(UserWarning, match="measured from the new steady state"):
        assert_allclose(ha.decompose(path, "C")["total"], path.deviation("C"))
    assert found.gain.overall == pytest.approx(gain, abs=1e-5) and largest_residual(path) < 1e-7
    assert_allclose(found.gain.overall, 0.96 ** np.arange(300) @ (path["U"] - before["U"]), atol=1e-6)
    # With sigma = 2, scaling consumption divides the value.
    assert_allclose(before["U"] / 0.04 / (1 + found.consumption_equivalent.overall), found.value.overall)


@pytest.mark.slow
def test_bkm_agrees_with_the_linear_response_and_measures_nonlinearity(hanc):
    shocks = {"Gamma": 0.01 * DECAY}
    small, large = ha.bkm(hanc, shocks=shocks), ha.bkm(hanc, shocks=shocks, scale=1)
    linear = ha.transition(hanc, shocks=shocks, linear=True).deviation("K")
    assert_allclose(small.response["K"], linear, atol=2e-4 * linear.max())
    assert small.size_error["K"] < small.sign_error["K"] < 2e-4 < 1e-3 < large.size_error["K"]


@pytest.mark.slow
def test_decomposition_matches_the_household_jacobians(hanc):
    path = ha.transition(hanc, shocks={"Gamma": 0.01 * DECAY}, linear=True)
    parts, jacobians = ha.decompose(path, "C"), ha.jacobian(hanc, results=["C"])["C"]
    for name in "rw":
        assert_allclose(parts[name], jacobians[name] @ path.deviation(name), atol=1e-10)
    assert_allclose(parts["interaction"], 0, atol=1e-9)
    mass, by_wealth = hanc.distribution.sum((0, 1)), ha.decompose(path, "C", by_wealth=True)
    assert np.nansum(mass * by_wealth["w"]) == pytest.approx(float(parts["w"][0]))


def monetary(model):
    return ha.transition(
        ha.solve(model), shocks={"epsilon": -0.001 * np.exp(-0.05 * np.arange(300))}, linear=True
    )


def test_rank_and_tank_match_their_closed_forms():
    rho, eta, sigma, debt, spenders = 0.005, 0.5, 2, 3, 0.25
    rank, tank = monetary(ha.models.RANK(sigma=2, B=3)), monetary(ha.models.TANK(sigma=2, B=3, spenders=0.25))
    parts, total = ha.decompose(rank, "C"), 0.001 / (sigma * eta)
    taxes = eta / (rho + eta) * rho * sigma * debt
    expected = [eta / (rho + eta) - taxes, rho / (rho + eta), taxes]
    assert_allclose([parts[name][0] / total for name in ("r", "Y", "T_savers")], expected, rtol=1e-3)
    redistribution = 0.001 * 0.3 / (1 - spenders) * debt
    assert_allclose(
        tank.deviation("C")[:50], (total + redistribution) * np.exp(-0.05 * np.arange(50)), rtol=1e-3
    )

    # At RANK's prices spenders get no transfer, and savers all of RANK's.
    split = ha.discrepancy(tank, rank, "C")
    assert split.total[0] == pytest.approx(redistribution, rel=1e-3)
    savers = total * (1 - taxes / (1 - spenders) + taxes)
    assert split.partial_equilibrium[0] == pytest.approx((1 - spenders) * (savers - total), rel=1e-2)
    assert_allclose(split.partial_equilibrium + split.general_equilibrium, split.total)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "shock"),
    [
        (HANCGov(n_a=60), "G"),
        (ha.models.ContinuousAiyagari(n_a=60, a_max=3, dt=2), "Gamma"),
    ],
)
def test_nonlinear_paths_are_differentiable_and_batch(model, shock):
    def response(x):
        equilibrium = ha.solve(model.replace(sigma=x[1]))
        return ha.transition(equilibrium, shocks={shock: x[0] * DECAY[:80]}, tol=1e-11)["C"][3]

    x, moves = np.array([0.005, 1.5]), 1e-6 * np.eye(2)
    points = np.vstack([x + moves, x - moves, [[-5, 1.5]], x])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(response)))(points)
    assert_allclose(slopes[5], (values[:2] - values[2:4]) / 2e-6, rtol=1e-4, atol=1e-8)
    assert np.isnan(values[4])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "shocks"),
    [
        (HANCGov(n_a=40), ["G", "tau", "beta"]),
        (ha.models.Aiyagari(n_a=40, hours=True), ["Gamma", "disutility"]),
        (ha.models.Huggett(n_a=60), ["beta"]),
        (ha.models.HANK(n_a=40, n_z=3), ["Z", "epsilon", "B"]),
        (ha.models.ContinuousHuggett(n_a=100), ["rho"]),
        (ha.models.ContinuousBewley(n_a=100), ["B", "tau"]),
        (ha.models.ContinuousBewleySpending(n_a=100), ["G"]),
        (ha.models.ContinuousMoney(n_a=100), ["mu"]),
        (ha.models.Unemployment(n_a=300, a_max=200, grid_power=2), ["job_loss", "Gamma"]),
        (ha.models.TANK(B=1), ["epsilon"]),
    ],
    ids=lambda value: type(value).__name__,
)
def test_catalogue_passes_its_self_check(model, shocks):
    check = ha.self_check(model, shocks=shocks)
    assert check.ok, check


class Mistimed(ha.models.Ramsey):
    def identities(self, v):
        return {"budget": (1 + v.r) * v.K + v.w - v.C - v.K}


def test_self_check_finds_a_mistake_in_timing():
    check = ha.self_check(Mistimed(), shocks=["Gamma"])
    assert [name for name, error in check.errors.items() if error > check.tolerance] == [
        "Walras' law along a path"
    ]


def test_identity_that_fails_along_a_path_warns():
    equilibrium = ha.solve(Mistimed())
    with pytest.warns(UserWarning, match="identity 'budget' is off by .* in period 0"):
        ha.transition(equilibrium, initial={"K": 0.8 * equilibrium["K"]})


def test_short_horizon_warns():
    with pytest.warns(ha.HorizonWarning, match="raise T"):
        ha.transition(ha.solve(ha.models.Ramsey()), shocks={"Gamma": np.full(10, 0.01)})


def test_shock_too_large_is_named_with_its_residual_and_period():
    equilibrium, shocks = ha.solve(ha.models.Ramsey()), {"beta": np.full(300, -0.99)}
    with pytest.raises(ha.SolveError, match=r"path stage.*residual .* period \d+"):
        ha.transition(equilibrium, shocks=shocks)
    assert np.isnan(ha.transition(equilibrium, shocks=shocks, throw=False)["K"]).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shocks": {"Gama": DECAY}}, "did you mean 'Gamma'"),
        ({"shocks": {"Gamma": DECAY}, "T": 200}, "300 values, but T is 200"),
        ({"shocks": {"Gamma": np.r_[0, 0, np.nan]}}, "nan in period 2"),
        ({"shocks": {"alpha": DECAY}}, "outside"),
        ({"shocks": {"sigma": 0.1 * DECAY}}, "sigma cannot change along a path"),
        ({"initial": {"k": 1}}, "did you mean 'K'"),
        ({"start": np.ones((3, 7, 300))}, "its share"),
        ({"T": 10**6}, "at most 5,000"),
    ],
)
def test_bad_input_is_named(hanc, arguments, message):
    with pytest.raises(ValueError, match=message):
        ha.transition(hanc, **arguments)


def test_equilibrium_must_be_solved():
    with pytest.raises(ValueError, match=r"not solved \(no_equilibrium\)"):
        ha.transition(ha.solve(HANCGov(tau=0.05), throw=False))
    with pytest.raises(ValueError, match="solve_households"):
        ha.transition(ha.solve_households(HANC(), r=0.01, w=1))


@pytest.mark.slow
def test_command_line(boom, capsys, tmp_path):
    assert run(["transition", "hanc", "--shock", "Gamma=0.01:0.8", "--json"]) == 0
    assert_allclose(json.loads(capsys.readouterr().out)["K"], boom["K"])
    (tmp_path / "shock.csv").write_text("t,gamma\n" + "".join(f"{t},{0.01 * 0.8**t!r}\n" for t in range(150)))
    assert run(["transition", "hanc", "--shocks", str(tmp_path / "shock.csv")]) == 0
    assert f"{boom['K'][0]:.7g}" in capsys.readouterr().out
    assert run(["transition", "hanc-gov", "--set", "tau=0.12924", "--from", "tau=0.11924", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["tau"][0] < 0.11
    assert run(["transition", "hanc"]) == 2
