import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax
from sequence_jacobian.hetblocks import hh_sim

import jaxha as ha
from tests.manual.scripts import run_script, smaller
from tests.second_solvers import plain_paths
from tests.support import EXAMPLES

COARSE_TWO_ASSETS = {"TwoAssetHANK(": "TwoAssetHANK(n_a=30, n_b=20, "}


@pytest.fixture
def example(tmp_path):
    def run(name, changes=None):
        return run_script(
            smaller((EXAMPLES / f"{name}.py").read_text(encoding="utf-8"), changes or {}), tmp_path
        )

    return run


def test_every_example_has_a_test():
    assert {f"test_{path.stem}" for path in EXAMPLES.glob("*.py")} <= set(globals())


def test_own_model(example):
    equilibrium = example("own_model")["equilibrium"]
    assert equilibrium["transfer"] == pytest.approx(0.4 * equilibrium["w"])


@pytest.mark.slow
def test_calibrate_by_gradient_descent(example):
    fit = example("calibrate_by_gradient_descent")["fit"]
    again = ha.solve(fit.model)
    assert fit.ok
    assert_allclose([again["K/Y"], again["gini"]], [1.75, 0.78], rtol=1e-3)


@pytest.mark.slow
def test_income_risk(example):
    found = example("income_risk", {"0.05, 0.2, 7": "0.05, 0.1, 3", "0.11, 0.15, 9": "0.11, 0.12, 3"})
    rates = found["rates"]
    assert_allclose(found["grid"]["r"], rates, atol=1e-9)
    assert rates[1, 2] == pytest.approx(ha.solve(ha.models.HANCGov(sigma_psi=0.075, tau=0.12))["r"])
    assert (np.diff(rates, axis=0) < 0).all() and (np.diff(rates, axis=1) > 0).all()


@pytest.mark.slow
def test_optimal_tax(example):
    found = example("optimal_tax")
    assert found["tau"] == pytest.approx(0.12924, abs=5e-6)
    assert found["welfare"] == pytest.approx(-1.20651229, abs=1e-8)


@pytest.mark.slow
def test_own_household(example):
    found = example("own_household")
    assert found["check"].ok and len(found["check"].errors) == 7
    assert found["slope"] == pytest.approx(float(found["taxes"]["K"].diff("tax")[0]) / 2e-5, rel=1e-4)
    assert found["path"].deviation("K").min() < 0 and np.abs(found["path"].residuals["goods"]).max() < 1e-7
    # Without the taste for wealth and the tax, it is the library's household.
    plain = ha.solve(found["model"].replace(chi=0, tax=0))
    sizes = {"n_z": 3, "n_a": 80, "a_max": 100, "rho_z": 0.9, "sigma_psi": 0.5 * np.sqrt(0.19)}
    assert_allclose(
        plain["K"], ha.solve(ha.models.HANC(beta=0.92, sigma=1, Gamma=1, delta=0.08, **sizes))["K"], 1e-8
    )


def test_wealthy_hand_to_mouth(example):
    found = example("wealthy_hand_to_mouth")
    assert_allclose(
        [found["c2"] / found["c1"], found["mpc"], found["c1"]], [1.2, 1, (0.6 + 1 + 0.7 / 1.2) / 2]
    )


@pytest.mark.slow
def test_estimate_earnings(example):
    found = example("estimate_earnings", {"workers=20_000": "workers=5_000", "max_nfev=8": "max_nfev=5"})
    ours, published = (
        np.sum((found["moments"](found[x]) / found["DATA"] - 1) ** 2) for x in ("estimates", "PUBLISHED")
    )
    assert ours < published and ours < 0.02
    assert_allclose(found["estimates"][[0, 2, 3, 5]], found["PUBLISHED"][[0, 2, 3, 5]], rtol=0.5)


@pytest.mark.slow
def test_recalibrate_kmv(example):
    fit = example("recalibrate_kmv")["fit"]
    assert fit.ok and fit.equilibrium["A/Y"] == pytest.approx(11.68, rel=1e-4)


@pytest.mark.slow
def test_retirement(example):
    life, drops = map(example("retirement").get, ("life", "drops"))
    cash, step = np.asarray(life.grids["a"]) + 20, 0.25
    for left in (1, 5, 19):
        sums, pay = np.cumsum(0.98 ** np.arange(left + 1)), 20.0 * np.arange(left + 1)
        # Above thresholds[k], k more periods of work are better than k + 1.
        thresholds = 20 / np.expm1(0.98 ** np.arange(left) / sums[-1]) - pay[:-1]
        plans = np.sum(cash[:, None] < thresholds, axis=1)
        exact = [
            np.min((m + pay[: k + 1]) / np.append(sums[:k], sums[-1]))
            for m, k in zip(cash, plans, strict=True)
        ]
        c = np.asarray(life.policies["c"][0, -1 - left, 1])
        assert_allclose(drops(cash, c), thresholds[::-1], atol=step)
        clear = np.abs(cash[:, None] - thresholds).min(axis=1) > step
        assert_allclose(c[clear], np.array(exact)[clear], atol=step / 5)
    assert ha.welfare(life).value.by_state[0, 0, 1, 320] == pytest.approx(36.9918, abs=2e-4)


@pytest.mark.slow
def test_deficits(example):
    found = example("deficits")
    equilibrium, path = found["equilibrium"], found["delayed"]
    z, chances = plain_paths.ar1(0.9, 0.5, 5)

    def income(disposable):
        y = disposable * z
        return y

    peer = hh_sim.hh.add_hetinputs([income])
    given = {name: float(equilibrium[name]) for name in ("r", "disposable")}
    steady = peer.steady_state(
        {**given, "beta": 0.93, "eis": 0.5, "Pi": chances, "a_grid": plain_paths.log_grid(0, 100, 100)}
    )
    assert steady["A"] == pytest.approx(0.8, rel=1e-5)
    assert_allclose(
        found["mpcs"],
        peer.jacobian(steady, ["disposable"], ["C"], T=150, h=1e-6)["C"]["disposable"],
        atol=2e-5,
    )
    response = peer.impulse_nonlinear(steady, {"disposable": np.asarray(path.deviation("disposable"))})
    assert_allclose(response["C"], path.deviation("Y") - found["spending"], atol=1e-7)
    assert_allclose(found["balanced"].deviation("Y"), found["spending"], atol=1e-8)
    assert ha.self_check(equilibrium.model, shocks=["G", "B"]).ok


@pytest.mark.slow
def test_search_and_matching(example):
    found = example("search_and_matching")
    equilibrium, path = found["equilibrium"], found["path"]
    z, chances = plain_paths.ar1(0.95, 0.4, 3)

    def period(r, pay, dividends, finding):
        return {
            "beta": 0.975,
            "sigma": 2,
            "chances": np.kron([[1 - finding, finding], [0.05, 0.95]], chances),
            "income": np.kron([0.4, pay], z) + dividends,
            "R": 1 + r,
            "grid": plain_paths.log_grid(0, 60, 80),
        }

    names = "r", "pay", "dividends", "finding"
    periods = [period(*now) for now in np.array([path[name] for name in names]).T]
    assets, consumption = plain_paths.path(periods, period(*(float(equilibrium[name]) for name in names)))
    assert_allclose([assets, consumption], [np.full(150, 1.5), path["Y"]], rtol=1e-7)
    assert path.deviation("finding")[0] < -1e-3
    assert ha.self_check(equilibrium.model, shocks=["epsilon", "separation"], T=12).ok


@pytest.mark.slow
def test_sixteen_experiments(example):
    """By the authors' script (shade-econ/annual-review), on these households."""
    with pytest.warns(UserWarning, match="raise T|the identity 'goods' is off") as warned:
        found = example("sixteen_experiments")
    tax_cuts = [
        [0.6853, 0.6256, 0.4662, 0.0494],
        [0.2122, 0.1846, 0.1182, -0.0150],
        [0, 0, 0, 0],
        [0.2996, 0.3161, 0.3373, 0.1856],
        [0.5647, 0.5054, 0.3440, -0.0309],
        [0.8080, 0.7664, 0.6547, 0.3495],
        [2.4503, 2.2257, 1.6595, 0.3226],
        [0.4773, 0.4772, 0.4317, 0.1162],
        [0.6830, 0.6235, 0.4652, 0.0501],
    ]
    rate_cuts = [
        [2.6523, 2.4053, 1.7898, 0.3672],
        [2.2117, 1.9905, 1.4511, 0.2689],
        [1.9900, 1.7910, 1.3057, 0.2419],
        [1.9222, 1.7221, 1.2570, 0.2459],
        [2.2326, 2.0162, 1.4831, 0.2879],
        [3.1718, 2.4651, 1.8230, 0.3726],
        [2.9374, 2.6597, 1.9713, 0.4035],
    ]
    assert_allclose(found["responses"].loc[[0, 1, 4, 20]].T, tax_cuts + rate_cuts, atol=5e-4)
    assert len(warned) == 3


@pytest.mark.slow
def test_credit_crunch(example):
    found = example("credit_crunch")
    z, chances = plain_paths.ar1(0.9, 0.5, 5)

    def period(q, limit):
        grid = plain_paths.log_grid(-limit, 80, 100)
        return {
            "beta": 0.96,
            "sigma": 2,
            "chances": chances,
            "income": q * z,
            "R": 1,
            "price": q,
            "grid": grid,
        }

    ends = period(float(found["after"]["q"]), 0.8), period(float(found["before"]["q"]), 1)
    for path in (found["at_once"], found["by_steps"]):
        periods = [period(*now) for now in np.array([path["q"], 0.8 + path.shocks["limit"]]).T]
        assert_allclose(plain_paths.path(periods, *ends), 1, rtol=1e-7)
    assert (
        found["at_once"]["r"][0] < found["by_steps"]["r"].min() < found["after"]["r"] < found["before"]["r"]
    )
    assert ha.self_check(found["after"].model, shocks=["limit"]).ok
    with pytest.warns(UserWarning, match="measured from the new steady state"):
        ha.decompose(found["by_steps"], "C")
    # What that warning advises, for a limit that falls to 0.6 in six steps. The exact effect is -0.044.
    direct = ha.jacobian(found["before"], inputs=["limit"], results=["C"], T=150)["C"]["limit"]
    assert direct[0] @ np.maximum(-0.4 * np.arange(1, 151) / 6, -0.4) == pytest.approx(-0.044, abs=0.003)


@pytest.mark.slow
def test_two_countries(example):
    found = example("two_countries")
    equilibrium, path = found["equilibrium"], found["path"]
    for name, risk in [("east", 0.6), ("west", 0.3)]:
        z, chances = plain_paths.ar1(0.9, risk, 5)
        fixed = {"beta": 0.95, "sigma": 2, "chances": chances, "grid": plain_paths.log_grid(0, 200, 100)}
        prices = np.array([np.append(path[key], equilibrium[key]) for key in ("r", f"w_{name}")]).T
        *periods, final = ({**fixed, "income": w * z, "R": 1 + r} for r, w in prices)
        assert_allclose(plain_paths.path(periods, final), [path[f"A_{name}"], path[f"C_{name}"]], rtol=1e-7)
        assert_allclose(ha.decompose(path.block(name), "C")["total"], path.deviation(f"C_{name}"), atol=1e-12)
    assert equilibrium["foreign_assets"] > 1
    assert ha.self_check(equilibrium.model, shocks=["Z_west", "risk_east"], T=12).ok


@pytest.mark.slow
def test_firm_dynamics(example):
    found = example("firm_dynamics")
    (z, chances), n = plain_paths.ar1(0.85, 0.45, 15), found["SIZES"]
    entrants = np.outer(np.linalg.matrix_power(chances, 1000)[0], n == 0)
    for industry, cost in [(found["free"], 0), (found["taxed"], 0.2)]:
        p, value, mass = float(industry["p"]), np.zeros((15, 41)), np.zeros((15, 41))
        profit = p * z[:, None, None] * n**0.64 - n - 4 * (n > 0) - cost * np.maximum(n[:, None] - n, 0)
        for _ in range(150):
            worth = (profit + 0.8 * ((n > 0) * value)[:, None]) / 0.02
            value = chances @ (0.02 * logsumexp(worth, axis=-1))
        for _ in range(1500):
            producing = np.einsum("zi,zij->zj", chances.T @ mass, softmax(worth, axis=-1))
            mass = (n > 0) * producing + float(industry["M"]) * entrants
        assert_allclose(
            [0.8 * np.sum(entrants * value), p * np.sum(producing * z[:, None] * n**0.64)],
            [6, 100],
            rtol=1e-8,
        )
        assert_allclose([industry["mass"], industry["exits"]], [mass.sum(), industry["M"]], rtol=1e-8)
    assert found["taxed"]["p"] > found["free"]["p"]
    with pytest.raises(ha.SolveError, match=r"no_entry.*stage 'exit' has no entrants"):
        ha.solve_households(found["free"].model, p=2, M=0)

    with pytest.raises(ha.SolveError, match=r"M is -2\.04\d in period 0, past its bound of 0"):
        ha.transition(found["free"], shocks={"demand": -40 * 0.8 ** np.arange(100)})

    class Choked(found["Industry"]):
        def markets(self, v):
            return {**super().markets(v), "goods": v.Y - 50 * (2 - v.p)}

    with pytest.raises(ha.SolveError, match="No one enters"):
        ha.solve(Choked())
    assert_allclose(found["free"].plot("n").axes[0].lines[0].get_ydata().sum(), found["free"]["mass"])


@pytest.mark.slow
def test_pension_reform(example):
    found = example("pension_reform", {"OLG()": "OLG(n_a=60)"})
    assert np.abs(found["path"].residuals["goods"]).max() < 1e-7
    lasting = ha.welfare(found["after"], baseline=found["before"]).cohorts.of(0).consumption_equivalent
    assert found["welfare"].cohorts.of(200).consumption_equivalent == pytest.approx(float(lasting), abs=1e-4)
    assert lasting == pytest.approx(0.1276, abs=2e-3)
    assert 0.3 < found["welfare"].share_who_gain < 0.45
    best, thrifty = found["best"], found["thrifty"]
    values = [
        ha.welfare(ha.solve(thrifty.replace(replacement=best + h))).cohorts.of(0).value
        for h in (-0.01, 0, 0.01)
    ]
    assert np.argmax(values) == 1


@pytest.mark.slow
def test_calibrate_two_assets(example):
    fit = example("calibrate_two_assets", COARSE_TWO_ASSETS)["fit"]
    again = ha.solve(fit.model)
    assert fit.ok
    assert_allclose([again["A"], again["B"]], [12.96, 1.04], rtol=1e-6)
    # By sequence-jacobian, on the full grid.
    assert_allclose([1 - fit.model.beta, fit.model.chi1], [1 - 0.9762739, 6.416420], rtol=0.2)


@pytest.mark.slow
def test_two_asset_policy(example):
    found = example("two_asset_policy", COARSE_TWO_ASSETS)
    # The linear response, by sequence-jacobian on the full grid.
    assert 100 * found["path"].deviation("C")[0] == pytest.approx(0.17192, rel=0.05)
    assert found["parts"]["rb"][0] < found["parts"]["total"][0] / 2


@pytest.mark.slow
def test_estimate_hank(example):
    near = {"kappa": 0.012, "phi_pi": 1.74, "noise": 1.57, "sd_epsilon": 0.0026, "rho_epsilon": 0.89}
    near |= {"sd_Z": 0.0084, "rho_Z": 0.966, "sd_beta": 0.0016, "rho_beta": 0.905}
    one_search = {"HANK()": "HANK(n_a=100)", "series=series,": f"series=series, start={near}, starts=1,"}
    fit = example("estimate_hank", one_search)["fit"]
    assert fit.ok and fit.mode["phi_pi"] > 1
    for name, step in fit.standard_errors.items():
        beside = (fit.log_density({**fit.mode, name: fit.mode[name] + x * step / 20}) for x in (-1, 1))
        assert max(beside) < fit.log_density(fit.mode)


@pytest.mark.slow
def test_medium_scale_hank(example):
    """The search takes minutes, so this checks the mode that its page shows."""
    page = (EXAMPLES.parent / "docs" / "gallery" / "medium_scale_hank.md").read_text(encoding="utf-8")
    rows = re.findall(r"^(\w+) +(\S+) +(\S+) +(?:equations|shocks)$", page, flags=re.M)
    mode, errors = ({row[0]: float(row[k]) for row in rows} for k in (1, 2))
    found = example("medium_scale_hank", {'__name__ == "__main__"': "False"})
    posterior = ha.Posterior(found["MediumScale"](), found["data"], **found["problem"], start=mode)
    assert (
        "MediumScale: converged" in page and len(mode) == 24 and posterior.reach["stickiness"] == "equations"
    )
    shown = float(re.search(r"^log likelihood +(\S+)", page, flags=re.M)[1])
    assert posterior.log_likelihood(mode) == pytest.approx(shown, abs=0.1)
    for name in ("stickiness", "adjustment", "phi_pi", "rho_Z"):
        beside = (posterior.log_density({**mode, name: mode[name] + x * errors[name] / 4}) for x in (-1, 1))
        assert max(beside) < posterior.log_density(mode)


@pytest.mark.slow
def test_cost_of_cycles(example):
    unemployed, employed = example("cost_of_cycles", {"Global())": "Global(n_a=100), periods=2000)"})[
        "costs"
    ][:, 0]
    assert 0 < employed < unemployed < 1
