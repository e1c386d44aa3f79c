import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import jaxha as ha
from jaxha.cli.app import run
from jaxha.equilibrium.outline import outline
from tests.economies import kinds
from tests.economies.small_models import Forward, Overdraft
from tests.support import DATA, assert_same, reloaded

pytestmark = pytest.mark.filterwarnings("error:.*was not solved with the equations")
HANCGov = ha.models.HANCGov


@pytest.mark.parametrize(
    "model",
    [
        ha.models.HANC(),
        HANCGov(tau=0.05),
        ha.models.ContinuousAiyagari(),
        ha.models.TwoAssetKinked(),
        ha.models.RANK(),
    ],
    ids=lambda model: type(model).__name__,
)
@pytest.mark.slow
def test_equilibria_come_back_whole(model, tmp_path):
    equilibrium = ha.solve(model, throw=False)
    assert_same(reloaded(equilibrium, tmp_path), equilibrium)


def test_plain_xarray_opens_it(hanc, tmp_path):
    ha.save(hanc, tmp_path / "hanc.nc")
    with xr.open_dataset(tmp_path / "hanc.nc") as dataset:
        assert dataset["K"] == hanc["K"] and dataset["policy_c"].dims == ("type", "z", "a")
        assert (dataset.attrs["jaxha_format"], dataset.attrs["jaxha_version"]) == (7, ha.__version__)
        assert '"alpha": 0.36' in dataset.attrs["parameters"]


@pytest.mark.slow
def test_loaded_equilibrium_starts_a_transition_that_comes_back_whole(tmp_path):
    before, after = (ha.solve(HANCGov(tau=tau)) for tau in (0.11924, 0.12924))
    path = ha.transition(reloaded(after, tmp_path), start=reloaded(before, tmp_path))
    assert_allclose(path["B"], ha.transition(after, start=before)["B"], rtol=0)
    assert_same(reloaded(path, tmp_path), path)


def test_sweeps_and_calibrations_come_back_whole(tmp_path):
    swept = ha.sweep(ha.models.Ramsey(), alpha=[0.3, 0.4], results=["K/Y", "r"])
    xr.testing.assert_identical(reloaded(swept, tmp_path), swept)
    fit = ha.calibrate(ha.models.Ramsey(), free=["beta"], targets={"K/Y": 1.5}, covariance={"K/Y": 0.01})
    back = reloaded(fit, tmp_path)
    for table in ("parameters", "targets", "sensitivity", "covariance"):
        pd.testing.assert_frame_equal(getattr(back, table), getattr(fit, table))
    assert (back.ok, back.status, list(back.history), back.model.beta) == (
        True,
        "hit",
        list(fit.history),
        fit.model.beta,
    )


def test_own_model_needs_its_class(tmp_path):
    equilibrium = ha.solve(Forward(u=0.01))
    assert reloaded(equilibrium, tmp_path, model=Forward)["x"] == equilibrium["x"]
    with pytest.raises(ValueError, match="model=Forward"):
        ha.load(tmp_path / "result.nc")


def test_a_namesake_of_a_catalogue_model_is_not_taken_for_it(tmp_path):
    class Ramsey(ha.models.Ramsey):
        def markets(self, v):
            # The steady state is the catalogue's, so only the class tells the two apart.
            return {"euler": super().markets(v)["euler"] - 0.5 * (v.K / v.lag("K") - 1)}

    equilibrium = ha.solve(Ramsey())
    assert_same(reloaded(equilibrium, tmp_path, model=Ramsey), equilibrium)
    for given in (None, ha.models.Ramsey):
        with pytest.raises(ValueError, match=r"Ramsey of tests\.storage.*not the catalogue's"):
            ha.load(tmp_path / "result.nc", model=given)
    with pytest.raises(ValueError, match="a model's class"):
        ha.load(tmp_path / "result.nc", model=Ramsey())


@pytest.mark.parametrize(
    ("edit", "change"),
    [
        ({"markets": lambda self, v: {"law": 0.02 - 0.1 * v.x}}, "the equation 'law' is off by 0.01"),
        ({"markets": lambda self, v: {"renamed": 0.02 - 0.1 * v.x}}, "the equation 'renamed' is off by 0.01"),
        ({"prices": lambda self, v: setattr(v, "y", v.missing)}, "they cannot be evaluated"),
        ({"unknowns": lambda self: {"y": ha.Unknown(guess=0.0)}}, r"the unknowns are \['y'\]"),
    ],
)
def test_an_edit_of_the_equations_is_named(tmp_path, edit, change):
    edited = type("Forward", (Forward,), edit)
    with pytest.warns(UserWarning, match=f"equations that Forward has now: at the saved point {change}"):
        assert reloaded(ha.solve(Forward(u=0.01)), tmp_path, model=edited)["x"] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("edit", "change"),
    [
        (
            lambda step: lambda expected, z, a, r, limit: step(expected, 1.01 * z, a, r, limit),
            "[AC] differs by ",
        ),
        # Only the marginal value that is passed back differs, so today's choices are as they were.
        (
            lambda step: (
                lambda expected, z, a, r, limit: (
                    1.001 * step(expected, z, a, r, limit)[0],
                    step(expected, z, a, r, limit)[1],
                )
            ),
            "the households' choices",
        ),
    ],
)
def test_an_edit_of_the_households_is_named(edit, change, monkeypatch):
    unedited = ha.CustomHousehold
    monkeypatch.setattr(ha, "CustomHousehold", lambda step, **rest: unedited(step=edit(step), **rest))
    with pytest.warns(UserWarning, match=f"at the saved point {change}"):
        ha.load(DATA / "format-1" / "own_step.nc", model=type("Overdraft", (Overdraft,), {}))


@pytest.mark.slow
@pytest.mark.parametrize("linear", [False, True])
def test_an_edit_that_only_a_path_shows_is_named(tmp_path, linear):
    def markets(self, v):
        return {"law": Forward.markets(self, v)["law"] + 0.1 * (v.lag("x") - v.x)}

    path = ha.transition(ha.solve(Forward(u=0.01)), shocks={"u": np.pad([0.1, 0.05], (0, 18))}, linear=linear)
    assert_same(reloaded(path, tmp_path, model=Forward), path)
    with pytest.warns(UserWarning, match="along the saved path the equation 'law' is off by 0.0145"):
        ha.load(tmp_path / "result.nc", model=type("Forward", (Forward,), {"markets": markets}))


@pytest.mark.parametrize("version", [1, 2, 3, 4, 5, 6, 7])
@pytest.mark.slow
def test_files_of_each_format_open(version):
    folder = DATA / f"format-{version}"
    path = ha.load(folder / "transition.nc")
    again = ha.transition(path.equilibrium, shocks=path.shocks, start=ha.load(folder / "equilibrium.nc"))
    assert_allclose(again["B"], path["B"], rtol=1e-6)
    assert_allclose(ha.solve(path.equilibrium.model)["pB"], path.equilibrium["pB"], rtol=1e-8)
    assert list(ha.load(folder / "sweep.nc")["status"].values) == ["no_equilibrium", "ok"]
    assert ha.load(folder / "calibration.nc").equilibrium["K/Y"] == pytest.approx(1.5)
    unmeasured = [path.winding_number, path.identity_error, path.equilibrium.chain_error]
    assert_allclose(unmeasured, np.nan if version == 1 else 0, atol=1e-7)
    assert_allclose([path.branch_gap, path.equilibrium.choice_error], np.nan if version < 4 else 0, atol=1e-7)


def test_stored_arrays_open():
    path = ha.load(DATA / "format-7" / "world.nc")
    assert_allclose(path["C"] @ path.model.trade, path["Y"], rtol=1e-9)
    assert path.equilibrium.terms.entries("unknowns") == ["Y[0]", "Y[1]", "Y[2]"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxha.HorizonWarning")
def test_the_two_asset_hank_of_ordered_equations_opens_and_can_be_subclassed():
    stored = ha.load(DATA / "format-6" / "two_asset_hank.nc")
    again = ha.transition(stored.equilibrium, shocks=stored.shocks, linear=True)
    assert not [name for name in again if name.endswith("_gap")]
    for name in stored:
        assert_allclose(again[name], stored[name], rtol=1e-8, atol=1e-10, err_msg=name)

    class Former(ha.models.TwoAssetHANK):
        def path_equations(self, v):
            equations = super().path_equations(v)
            return {**equations, "equity": equations["equity"] + v.p_gap}

    assert outline(Former()).along_paths == ["r", "N", "mc", "pi", "capital_gain", "K_gap", "p_gap"]
    found = jax.eval_shape(lambda model: ha.solve(model), Former(n_a=12, n_b=8, n_z=2))
    assert list(found.residuals) == list(stored.residuals)


@pytest.mark.parametrize("folder", ["format-6", "format-7"])
def test_a_stored_solution_of_second_order_opens(folder):
    stored = ha.load(DATA / folder / "second_order.nc")
    steady, risky = stored.equilibrium, stored.risky_steady_state
    assert steady.mean(steady.policies["mpc"]) == pytest.approx(float(steady["mpc"]), rel=1e-12)
    rise = sum(stored.response("Gamma", size)["K"].sum() for size in (-1, 1)) / 2
    assert stored["K"] - risky["K"] == pytest.approx(float(rise), rel=1e-8) and rise != 0


def test_a_stored_step_of_ones_own_and_stored_stages_open():
    custom = ha.load(DATA / "format-1" / "own_step.nc", model=Overdraft)
    assert_allclose(ha.transition(custom, start=custom, T=4)["A"], custom["A"], rtol=1e-8)
    for folder in ("format-3", "format-4", "format-5", "format-6", "format-7"):
        stages = ha.load(DATA / folder / "generations.nc")
        assert stages.axes == ("type", "age", "z", "a")
        assert stages.by_age["population"].sum() == pytest.approx(1)
        assert stages.mean(stages.by_stage["save_a"]["c"]) == pytest.approx(stages["C"])


@pytest.mark.slow
def test_continuations_from_before_format_5_start_a_path():
    stored = ha.load(DATA / "format-4" / "blocks.nc", model=kinds.Mixed)
    assert_allclose(stored.state.continuation, ha.solve(stored.model).state.continuation, rtol=1e-7)
    path = ha.transition(stored, start=stored, T=4)
    for name in ("A_mortals", "A_savers"):
        assert_allclose(path[name], stored[name], rtol=1e-8)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxha.ForecastWarning")
def test_a_global_solution_from_before_format_5_looks_ahead_as_a_new_one_does():
    stored = ha.load(DATA / "format-4" / "own_chain.nc", model=kinds.Booming)
    assert_allclose(stored.continuation, ha.solve_global(stored.model, T=300).continuation, rtol=1e-5)


def test_truncated_foreign_and_newer_files_are_refused(hanc, tmp_path):
    path = tmp_path / "hanc.nc"
    ha.save(hanc, path)
    whole, dataset = path.read_bytes(), xr.load_dataset(path)
    middle = whole.index(np.asarray(hanc.policies["c"]).tobytes()[:64]) + 8
    cases = [
        (whole[: len(whole) // 2], "truncated"),
        (whole[:4], "truncated"),
        (whole[:middle] + b"damage" + whole[middle + 6 :], "damaged"),
        (b"r,w\n1,2", "not a file of jaxha"),
        (b"", "empty"),
    ]
    for content, message in cases:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            ha.load(path)
    for other, message in [
        (xr.Dataset({"x": 1}), "not a file of jaxha"),
        (dataset.assign_attrs(jaxha_format=8), "newer jaxha"),
    ]:
        other.to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
        with pytest.raises(ValueError, match=message):
            ha.load(tmp_path / "other.nc")


@pytest.mark.slow
def test_command_line_saves_and_starts_from_a_file(tmp_path):
    old, path = str(tmp_path / "old.nc"), str(tmp_path / "path.csv")
    assert run(["solve", "hanc-gov", "--set", "tau=0.11924", "--out", old]) == 0
    assert run(["transition", "hanc-gov", "--set", "tau=0.12924", "--start", old, "--out", path]) == 0
    assert ha.load(old)["B"] < pd.read_csv(path)["B"][0] < 1.2
    assert run(["solve", "hanc", "--out", str(tmp_path / "result.pickle")]) == 2


def test_an_older_equilibrium_is_a_pytree_like_a_new_one():
    old = ha.load(DATA / "format-5" / "calibration.nc").equilibrium
    assert jax.tree.structure(old) == jax.tree.structure(ha.solve(old.model))


def test_a_doubt_is_told_though_the_class_has_lost_an_identity(tmp_path):
    class Mine(ha.models.Ramsey):
        pass

    edited = type("Mine", (Mine,), {"identities": lambda self, v: {}})
    stored = reloaded(ha.solve(Mine()), tmp_path, model=edited)
    with pytest.warns(ha.HorizonWarning):
        ha.transition(stored, shocks={"Gamma": 0.01 * 0.99 ** np.arange(20)})
