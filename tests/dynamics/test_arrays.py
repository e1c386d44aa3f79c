"""Arrays of unknowns, and systems too large to factor, against a sparse direct solve."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import spsolve

import jaxha as ha
from jaxha.dynamics.equations import spans_periods
from jaxha.numerics.gmres import gmres
from tests.economies.in_parts import Sectors
from tests.support import assert_same, reloaded

N, T = 52, 300
RANDOM = np.random.default_rng(1)
LINKS = 0.15 * (np.roll(np.eye(N), 1, 0) + np.eye(N) * RANDOM.random(N))
BACK, AHEAD = RANDOM.uniform(0.1, 0.3, (2, N))
NEWS = RANDOM.normal(size=N) * 0.8 ** np.arange(T)[:, None]


def many(**changes):
    return ha.solve(Sectors(**{"links": LINKS, "back": BACK, "ahead": AHEAD} | changes))


def matrix():
    terms = [(0, np.eye(N) - LINKS), (-1, -np.diag(BACK)), (1, -np.diag(AHEAD))]
    return sum(sparse.kron(sparse.eye(T, k=k), sparse.csr_array(block)) for k, block in terms).tocsc()


def test_arrays_are_results_like_any_other(tmp_path):
    steady = ha.solve(Sectors(u=[1.0, 2.0]))
    assert_allclose(steady["x"], np.linalg.solve([[0.4, -0.1], [-0.2, 0.4]], [1, 2]))
    assert steady.to_pandas()["x[1]"] == steady["x[1]"] == steady["x"][1] and "x[0]" in repr(steady)
    with pytest.raises(KeyError, match=r"no x\[2\]: x has the shape \(2,\)"):
        steady["x[2]"]
    path = ha.transition(steady, shocks={"u": NEWS[:60, :2]}, initial={"x": [0.0, 1.0]})
    x = np.vstack([[0, 1], path["x"], steady["x"]])
    assert_allclose(0.3 * (x[:-2] + x[2:]) + x[1:-1] @ steady.model.links.T + [1, 2] + NEWS[:60, :2], x[1:-1])
    assert list(path.to_pandas()) == ["x[0]", "x[1]", "total"] and len(path.plot("x").axes[0].lines) == 3
    assert_same(reloaded(path, tmp_path, model=Sectors), path)
    with pytest.raises(ValueError, match="has 3 columns, but u has 2 entries"):
        ha.transition(steady, shocks={"u": NEWS[:, :3]})
    with pytest.raises(ValueError, match="second_order and aggregates that are arrays do not combine, as x"):
        ha.second_order(steady, shocks={"u": NEWS[:, 0]})


@pytest.mark.slow
def test_sweeps_fits_and_moments_take_entries():
    model = Sectors(u=[1.0, 2.0])
    assert_allclose(ha.sweep(model, back=[0.3, 0.2])["x[0]"], [0.6 / 0.14, 0.7 / 0.23])
    assert_allclose(
        ha.calibrate(model, free=["back"], targets={"x[0]": 0.7 / 0.23}).model.back, 0.2, rtol=1e-6
    )
    general = ha.jacobian(ha.solve(model), shocks=["u"], T=60)
    assert general["x"]["u"].shape == (2, 60, 60) and general.ok
    risk = ha.AggregateRisk(general, {"u": 0.5 ** np.arange(60)})
    moments = risk.autocovariances(["x[0]", "x[1]", "total"], lags=0)[0]
    assert_allclose(moments[:2, :2].sum(), moments[2, 2])


@pytest.mark.slow
def test_a_path_with_more_unknowns_than_can_be_factored():
    assert N * T > 15_000
    path = ha.transition(many(), shocks={"u": NEWS}, linear=True)
    assert_allclose(np.ravel(path["x"]), spsolve(matrix(), NEWS.ravel()), atol=1e-9)
    assert path.winding_number == 0


@pytest.mark.slow
def test_a_large_nonlinear_path_and_its_gradient():
    steady = many(bend=0.02)

    def path(size):
        return ha.transition(steady, shocks={"u": size * NEWS})

    x, slope = (np.ravel(x) for x in jax.jvp(lambda size: path(size)["x"], (1.0,), (1.0,)))
    assert_allclose(matrix() @ x + 0.02 * x**2, NEWS.ravel(), atol=1e-8)
    assert_allclose(slope, spsolve(matrix() + sparse.diags(0.04 * x), NEWS.ravel()), atol=1e-7)


@pytest.mark.slow
def test_a_large_system_counts_its_roots():
    def flipped(weights, count):
        """So many sectors put a weight above one on the past, or on the future."""
        return np.where(np.arange(N) < count, 1.5, weights)

    for changes, verdict in [
        ({}, (0, "determinate")),
        ({"ahead": flipped(AHEAD, 3)}, (-3, "indeterminate")),
        ({"back": flipped(BACK, 1)}, (1, "no bounded solution")),
    ]:
        assert ha.determinacy(many(**changes), T=T // 2) == verdict


@pytest.mark.slow
def test_a_large_singular_system_is_named():
    class Pinned(Sectors):
        def path_unknowns(self):
            return {"x": np.zeros(N)}

    links, still = LINKS.copy(), np.arange(N) != 7
    links[7], links[:, 7] = np.eye(N)[7], np.eye(N)[7]
    steady = ha.solve(Pinned(links=links, back=BACK * still, ahead=AHEAD * still))
    with pytest.raises(ha.SolveError, match=r"x\[7\] is not determined.*'x\[7\]' adds nothing"):
        ha.transition(steady, shocks={"u": NEWS}, linear=True)


def test_equations_that_shift_their_own_arrays_get_no_symbol():
    class Rolled(ha.Model):
        def path_unknowns(self):
            return {"x": 0.0}

        def path_equations(self, v):
            return {"law": v.x - 0.5 * jnp.roll(v.x, 4)}

    assert spans_periods(Rolled()) and not spans_periods(ha.models.Ramsey())


def test_gmres_restarts_and_takes_batches():
    roots = np.geomspace(1, 3000, 600)
    b = np.vstack([np.ones(600), np.zeros(600)])
    x, _, errors = jax.vmap(lambda b: gmres(lambda x: roots * x, b, 1e-11))(b)
    assert_allclose(x, b / roots, atol=1e-9)
    assert (errors < 1e-11).all()
