import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from jaxha.households.stages.moves import Lottery
from jaxha.numerics import elementary, interpolation, toeplitz
from jaxha.numerics.coordinates import Coordinate
from jaxha.numerics.five_point import FivePoint
from jaxha.numerics.interpolation import interpolate, locate, segment_of_sorted
from jaxha.numerics.krylov import System, solve_gcr
from jaxha.numerics.tridiagonal import BlockTridiagonal


@pytest.mark.parametrize("parallel", [False, True])
@pytest.mark.parametrize(("n", "m"), [(1, 2), (2, 1), (13, 3), (6, 4)])
def test_block_tridiagonal_solve_and_its_transpose_match_dense_algebra(request, parallel, n, m):
    if parallel:
        request.getfixturevalue("as_on_gpu")
    rng = np.random.default_rng(n)
    lower, upper, b = -rng.random((3, n, m))
    lower[0] = upper[-1] = 0
    diagonal = (m + 3) * np.eye(m) - rng.random((n, m, m))
    dense = np.einsum("ij,iab->iajb", np.eye(n), diagonal).reshape(n * m, n * m)
    dense += np.diag(lower[1:].ravel(), -m) + np.diag(upper[:-1].ravel(), m)

    solve = jax.jit(lambda matrix: (matrix.factor()(jnp.array(b)), matrix.transpose().factor()(jnp.array(b))))
    x, x_transposed = solve(BlockTridiagonal(lower, diagonal, upper))
    assert_allclose(x.ravel(), np.linalg.solve(dense, b.ravel()), rtol=1e-12)
    assert_allclose(x_transposed.ravel(), np.linalg.solve(dense.T, b.ravel()), rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("m", [61, 200])
@pytest.mark.parametrize("batch", [(), (5,)])
@pytest.mark.optimised
def test_large_and_batched_blocks_compile_as_one_kernel(batch, m):
    """XLA treats large operations differently, and not all of its ways work inside `as_one_kernel`."""
    coupling, diagonal = (
        np.zeros((*batch, 9, m)),
        np.broadcast_to(np.eye(m) - 0.001, (*batch, 9, m, m)),
    )

    def solve(coupling, diagonal):
        return BlockTridiagonal(coupling, diagonal, coupling).factor()(coupling + 1)

    assert_allclose(jax.jit(jax.vmap(solve) if batch else solve)(coupling, diagonal), 1 / (1 - 0.001 * m))


def five_point(shape, margin):
    """A matrix with weights over six orders and rows that sum to `margin`, and each problem's dense form."""
    south, north, west, east = weights = 10 ** np.random.default_rng(0).uniform(-4, 2, (4, *shape))
    south[0] = north[-1] = west[:, 0] = east[:, -1] = 0
    matrix, n = FivePoint(margin + weights.sum(0), *weights), shape[0] * shape[1]
    bands = zip(matrix, [1, -1, -1, -1, -1], [0, -shape[1], shape[1], -1, 1], strict=True)
    return matrix, sum(sign * band.reshape(n, -1).T[..., None] * np.eye(n, k=k) for band, sign, k in bands)


@pytest.mark.parametrize("shape", [(2, 2, 1), (3, 9, 2), (12, 5, 2), (9, 10, 33)])
@pytest.mark.optimised
def test_five_point_sweeps_and_their_transpose_match_dense_algebra(shape):
    matrix, dense = five_point(shape, margin=1)
    b = np.random.default_rng(1).random((2, *shape))
    solve = jax.jit(lambda A: [jax.vmap(side.solver(1.0))(b) for side in (A, A.transpose())])
    for x, side in zip(solve(matrix), [dense, dense.mT], strict=True):
        expected = np.linalg.solve(side, b.reshape(2, -1, shape[2]).T).T
        assert_allclose(x, expected.reshape(b.shape), rtol=1e-11)


def test_five_point_sweeps_give_nan_rather_than_an_unfinished_answer():
    solve, b = jax.jit(lambda A, margin, b: A.solver(margin)(b)), np.ones((4, 3, 1))
    assert np.isnan(solve(five_point(b.shape, 1e-9)[0], 1e-9, b)).all()
    assert np.isnan(solve(five_point(b.shape, 1)[0], 1.0, np.nan * b)).all()
    assert (solve(five_point(b.shape, 1)[0], 1.0, 0 * b) == 0).all()


@pytest.mark.parametrize("n", [2, 3, 33, 34, 35, 1100])
def test_the_wide_search_finds_the_segments_that_numpy_does(as_on_gpu, n):
    rng = np.random.default_rng(n)
    knots = np.sort(rng.random((2, n)))
    points = np.hstack([rng.uniform(-0.1, 1.1, (2, 50)), knots])
    expected = [
        np.clip(np.searchsorted(*row, "right") - 1, 0, n - 2) for row in zip(knots, points, strict=True)
    ]
    assert (jax.jit(interpolation.segment)(knots, points) == np.array(expected)).all()


def test_logarithm_is_accurate_to_rounding_and_refuses_bad_input():
    x = np.r_[np.exp(np.random.default_rng(0).uniform(-700, 700, 5000)), 1 + np.linspace(-0.4, 0.5, 5001)]
    assert_allclose(jax.jit(elementary.log)(x), np.log(x), rtol=8e-16)
    assert np.isnan(jax.jit(elementary.log)(np.array([0, -1, np.inf, np.nan]))).all()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_what_stands_in_for_zero_is_harmless_if_it_shows(dtype):
    zero, exponent = dtype(0), dtype(1.1)
    assert 0 < elementary.power(elementary.off_zero(zero), exponent) < np.finfo(dtype).eps
    assert not np.any(jax.hessian(elementary.power_or_zero, (0, 1))(zero, exponent))


@pytest.mark.parametrize("n", [2, 3, 8, 9, 10])
def test_interpolation_matches_numpy_and_spreading_keeps_mass_and_mean(n):
    rng = np.random.default_rng(n)
    knots, values, mass = np.sort(rng.random((2, n))), rng.random((2, n)), rng.random((2, n))
    points = rng.uniform(knots[:, :1], knots[:, -1:], (2, n))

    @jax.jit
    def run(knots, values):
        index, weight = locate(knots, jnp.array(points))
        return interpolate(values, index, weight), Lottery((index,), (weight,), (1,)).push(mass)

    interpolated, moved = run(knots, values)
    assert_allclose(interpolated, [np.interp(points[i], knots[i], values[i]) for i in range(2)])
    assert_allclose(moved.sum(1), mass.sum(1))
    assert_allclose((moved * knots).sum(1), (mass * points).sum(1))


@pytest.mark.parametrize("n", [9, 400, 1001])
def test_bracketed_search_matches_numpy_with_clusters_and_points_outside(n):
    rng = np.random.default_rng(n)
    knots, points = np.sort(rng.random((3, n)) ** 6), np.sort(rng.normal(0.3, 0.5, (3, n)) ** 3)
    expected = [np.searchsorted(row, own, "right") - 1 for row, own in zip(knots, points, strict=True)]
    assert_allclose(jax.jit(segment_of_sorted)(knots, points), np.clip(expected, 0, n - 2))


def test_krylov_error_estimate_is_honest():
    rng = np.random.default_rng(0)
    matrix = np.diag(np.geomspace(1e-6, 1, 30)) @ (np.eye(30) + 0.05 * rng.normal(size=(30, 30)))
    b = rng.normal(size=30)

    @jax.jit
    def solve(matrix, rough):
        return solve_gcr(
            System(lambda x: matrix @ x, lambda r: rough @ r), jnp.array(b), norm=jnp.linalg.norm, rtol=1e-9
        )

    rough = np.linalg.inv(matrix) @ np.diag(rng.uniform(0.7, 1.3, 30))
    x, error = solve(matrix, rough)
    assert np.linalg.norm(x - np.linalg.solve(matrix, b)) < 3 * error < 1e-7 * np.linalg.norm(x)
    assert not solve(np.zeros((30, 30)), rough)[1] < 1
    assert not solve(matrix * np.nan, rough)[1] < 1


@pytest.mark.parametrize("bounds", [(None, None), (0.0, None), (None, 2.0), (0.0, 2.0)])
def test_coordinates_are_centred_increasing_and_invertible(bounds):
    axis, t = Coordinate(0.5, *bounds), jnp.array([-8.0, 0.0, 8.0])
    x = axis.value(t)
    assert x[0] < x[1] == pytest.approx(0.5) and x[1] < x[2]
    assert_allclose(axis.position(x), t, atol=1e-9)


@pytest.mark.slow
def test_winding_number_counts_the_roots_of_a_mixed_system():
    T, rng = 120, np.random.default_rng(0)
    lag, lead = np.eye(T, k=-1), np.eye(T, k=1)
    stable, explosive, loose = np.eye(T) - 0.9 * lag, np.eye(T) - 1.1 * lag, np.eye(T) - 1.1 * lead
    rows, columns = (np.kron(rng.normal(size=(3, 3)), np.eye(T)) for _ in range(2))
    for blocks, turns in [([stable, explosive, explosive], 2), ([loose, stable, stable], -1)]:
        matrix = jnp.asarray(rows @ block_diag(*blocks) @ columns)
        assert toeplitz.winding_number(matrix, T) == turns and not toeplitz.is_redundant(matrix, T)
    assert np.isnan(toeplitz.winding_number(jnp.eye(T) - lag, T))
    assert toeplitz.is_redundant(jnp.asarray(np.block([[stable, loose], [lag @ stable, lag @ loose]])), T)
