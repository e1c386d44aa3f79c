"""The generator of a process that drifts over two grids, switches income state, and may jump or die."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxha.households.continuous.generator import differentiable, following, previous, upwind
from jaxha.numerics import platform
from jaxha.numerics.five_point import FivePoint
from jaxha.numerics.krylov import System, solve_or_nan
from jaxha.numerics.products import matmul
from jaxha.numerics.tridiagonal import BlockTridiagonal, Solver

_MEMORY = 20
# Where income switches much faster than wealth moves, the long run takes about this many search directions.
_LONG_RUN_MEMORY = 120
_NUMBERS_REMEMBERED = 1_300_000


class Drift(NamedTuple):
    """Rates of moving one node along each grid."""

    a_down: Array
    a_up: Array
    b_down: Array
    b_up: Array

    @staticmethod
    def of(a_parts: list[Array], b_parts: list[Array], a_grid: Array, b_grid: Array) -> "Drift":
        """Each part of each asset's drift is upwinded on its own."""
        along_a = [[rate.mT for rate in upwind(part.mT, a_grid)] for part in a_parts]
        along_b = [upwind(part, b_grid) for part in b_parts]
        return Drift(
            *(sum(rates[1:], rates[0]) for along in (along_a, along_b) for rates in zip(*along, strict=True))
        )

    def expect(self, x: Array) -> Array:
        along_a = self.a_down * (previous(x, -2) - x) + self.a_up * (following(x, -2) - x)
        return along_a + self.b_down * (previous(x) - x) + self.b_up * (following(x) - x)

    def push(self, mass: Array) -> Array:
        a_down, a_up, b_down, b_up = (rate * mass for rate in self)
        arriving = following(a_down, -2) + previous(a_up, -2) + following(b_down) + previous(b_up)
        return arriving - (a_down + a_up + b_down + b_up)

    def solvers(self, discount: ArrayLike, *, transposed: bool) -> Solver:
        """For each z, a solver of discount - A or its transpose: block tridiagonal along b."""

        def factor_one(drift: Drift, discount: Array) -> Solver:
            n = len(discount)
            bands = [(discount + sum(drift), 0), (-drift.a_down, -1), (-drift.a_up, 1)]
            diagonal = sum(
                band.T[..., None] * np.eye(n, k=offset, dtype=band.dtype) for band, offset in bands
            )
            matrix = BlockTridiagonal(-drift.b_down.T, jnp.asarray(diagonal), -drift.b_up.T)
            return (matrix.transpose() if transposed else matrix).factor()

        problems = self, jnp.broadcast_to(discount, self.a_up.shape)
        return platform.map_lanes(factor_one, *lax.stop_gradient(problems))

    def factor(self, discount: ArrayLike, *, transposed: bool) -> Solver:
        """b -> (discount - A)^-1 b or its transpose."""
        solvers = self.solvers(discount, transposed=transposed)
        return lambda b: platform.map_lanes(lambda solve, b: solve(b.T).T, solvers, b)

    def sweeper(self, discount: ArrayLike, slack: ArrayLike, *, transposed: bool) -> Solver:
        """As `factor`, by sweeps: on a CPU several times faster, for the high discount of a step in time."""
        drift, discount = lax.stop_gradient((self, discount))
        matrix = FivePoint(*(jnp.moveaxis(x, 0, -1) for x in (discount + sum(drift), *drift)))
        solve = (matrix.transpose() if transposed else matrix).solver(discount, slack)
        return lambda b: jnp.moveaxis(solve(jnp.moveaxis(b, 0, -1)), -1, 0)

    def resolvent(self, discount: ArrayLike, *, transposed: bool = False, slack: ArrayLike = 0.0) -> Solver:
        """The same solve for a step in time, differentiable. It may leave a relative error of `slack`."""
        solver = self.factor if platform.is_parallel() else partial(self.sweeper, slack=slack)
        return differentiable(self, discount, lambda t: solver(discount, transposed=t), transposed)


class Jumps(NamedTuple):
    """Where `rate` is positive, time stands still and (a, b) moves to one of two nodes."""

    rate: Array
    nodes: Array
    chances: Array

    def landing(self, x: Array) -> Array:
        flat = x.reshape(len(x), -1)
        return (
            self.chances
            * jnp.take_along_axis(flat, self.nodes.reshape(len(x), -1), 1).reshape(self.nodes.shape)
        ).sum(-1)

    def push(self, mass: Array) -> Array:
        leaving, rows = self.rate * mass, np.arange(len(mass))[:, None, None, None]
        arriving = (
            jnp.zeros_like(mass)
            .reshape(len(mass), -1)
            .at[rows, self.nodes]
            .add(leaving[..., None] * self.chances)
        )
        return arriving.reshape(mass.shape) - leaving


class Generator(NamedTuple):
    """A = drift + switching of z + jumps + death at `mortality`, followed by birth in the state `newborn`."""

    drift: Drift
    switching: Array
    jumps: Jumps | None = None
    mortality: ArrayLike = 0.0
    newborn: ArrayLike = 0.0

    @property
    def clock(self) -> Array:
        """One where time passes."""
        return jnp.ones(()) if self.jumps is None else self.jumps.rate == 0

    def switch(self, x: Array, *, transposed: bool = False) -> Array:
        return matmul(self.switching.T if transposed else self.switching, x.reshape(len(x), -1)).reshape(
            x.shape
        )

    def expect(self, x: Array) -> Array:
        reborn = (self.newborn * x).sum((1, 2), keepdims=True)
        change = self.drift.expect(x) + self.clock * (self.switch(x) + self.mortality * (reborn - x))
        return change if self.jumps is None else change + self.jumps.rate * (self.jumps.landing(x) - x)

    def push(self, mass: Array) -> Array:
        living = self.clock * mass
        turnover = self.mortality * (self.newborn * living.sum((1, 2), keepdims=True) - living)
        change = self.drift.push(mass) + self.switch(living, transposed=True) + turnover
        return change if self.jumps is None else change + self.jumps.push(mass)

    def system(self, discount: ArrayLike | None = None, *, transposed: bool) -> System:
        """discount - A or its transpose. Its approximate inverse solves one income state at a time."""
        memory, patience = _MEMORY, 2 * _MEMORY
        if discount is None:
            discount, patience = 0.0, 2 * _LONG_RUN_MEMORY
            memory = max(_MEMORY, min(_NUMBERS_REMEMBERED // self.drift.a_up.size, _LONG_RUN_MEMORY))
        apply = self.push if transposed else self.expect
        leaving = self.clock * (discount + self.mortality - jnp.diag(self.switching)[:, None, None])
        leaving += 0 if self.jumps is None else self.jumps.rate
        inverse = (
            self._in_turn(leaving, transposed)
            if not platform.is_parallel()
            else self.drift.factor(leaving, transposed=transposed)
        )
        return System(lambda x: self.clock * discount * x - apply(x), inverse, memory, patience)

    def _in_turn(self, leaving: Array, transposed: bool) -> Solver:
        """Gauss-Seidel: each income state is solved with the flows from those solved before it."""
        solvers = self.drift.solvers(leaving, transposed=transposed)
        rates = jnp.tril(self.switching.T if transposed else self.switching, -1)
        clock = jnp.broadcast_to(self.clock, self.drift.a_up.shape)

        def solve_state(x: Array, state: tuple[Array, Solver, Array, Array, Array]) -> tuple[Array, Array]:
            z, solve, rates, clock, b = state
            inflow = matmul(rates, x).reshape(b.shape)
            solved = solve((b + (inflow if transposed else clock * inflow)).T).T
            return lax.dynamic_update_index_in_dim(
                x, (clock * solved if transposed else solved).ravel(), z, 0
            ), solved

        def sweep(b: Array) -> Array:
            states = jnp.arange(len(b)), solvers, rates, clock, b
            return lax.scan(solve_state, jnp.zeros((len(b), b[0].size)), states)[1]

        return sweep

    def resolvent(self, discount: ArrayLike) -> Solver:
        """b -> (discount - A)^-1 b, differentiable, and NaN on failure."""

        def solver(transposed: bool) -> Solver:
            system = self.system(discount, transposed=transposed)
            return lambda b: solve_or_nan(system, b)

        solve = differentiable(self, self.clock * discount, solver, False)
        return lambda b: solve(self.clock * b)
