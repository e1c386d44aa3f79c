"""The sparse operator behind every linear problem of the discrete-time household."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxha.numerics import platform
from jaxha.numerics.interpolation import spread, take
from jaxha.numerics.krylov import System
from jaxha.numerics.precision import epsilon
from jaxha.numerics.products import matmul, mix
from jaxha.numerics.tridiagonal import BlockTridiagonal, Solver

# For a distribution, and for the derivative of a policy, which forgets faster. On a GPU a step costs as much
# as any other operation, so there fewer are best.
_SMOOTHING_STEPS, _SMOOTHING_IN_PARALLEL = (20, 12), (14, 8)


class Transport(NamedTuple):
    """(J x)(z, a) = lower y(z, j) + upper y(z, j+1), with y = transition @ (tilt * x) and j = node(z, a).

    With lottery weights and no tilt, J takes expectations of next period's x, and its transpose moves a
    histogram forward. With other weights it is the derivative of one step of the endogenous grid method.
    """

    node: Array
    lower: Array
    upper: Array
    transition: Array
    tilt: Array | None = None

    def expect(self, x: Array) -> Array:
        """J x."""
        y = matmul(self.transition, x if self.tilt is None else self.tilt * x)
        return self.lower * take(y, self.node) + self.upper * take(y, self.node + 1)

    def push(self, x: Array) -> Array:
        """J' x."""
        y = mix(self.transition.T, spread(self.node, self.lower * x, self.upper * x))
        return y if self.tilt is None else self.tilt * y

    def system(self, *, transposed: bool, nearly: Solver | None = None) -> System:
        """I - J for one type, or its transpose, and an approximate inverse of it.

        The inverse is I + J + ... + J^(k-1) + J^k T^-1. The k true steps get the short run right. The
        slow modes that outlast them are smooth in assets, and there T is close to I - J. `nearly` is the
        `long_run` of a nearby operator, to use in place of this one's.
        """
        step = self.push if transposed else self.expect
        solve = self.long_run(transposed=transposed) if nearly is None else nearly
        # In the units of the tilt, an expectation has one operation less.
        unit: Array | float = 1.0
        smoother = self
        if self.tilt is not None and not transposed:
            unit, smoother = (
                self.tilt,
                Transport(self.node, self.tilt * self.lower, self.tilt * self.upper, self.transition),
            )
        steps = (_SMOOTHING_IN_PARALLEL if platform.is_parallel() else _SMOOTHING_STEPS)[
            self.tilt is not None
        ]
        smooth = smoother.push if transposed else smoother.expect

        def approximate_inverse(b: Array) -> Array:
            flow = unit * b
            return lax.fori_loop(0, steps, lambda _, x: flow + smooth(x), unit * solve(b.T).T) / unit

        return System(lambda x: x - step(x), approximate_inverse)

    def long_run(self, *, transposed: bool) -> Solver:
        """T^-1 or its transpose, over (a, z)."""
        neighbours = self._between_neighbours()
        return (neighbours.transpose() if transposed else neighbours).factor()

    def _between_neighbours(self) -> BlockTridiagonal:
        """T: I - J with each jump of d nodes replaced by a rate |d| of moving one node."""
        n_z, n_a = self.node.shape
        switching = self.transition
        survival = total = self.lower + self.upper
        if self.tilt is not None:
            switching = switching * self.tilt.T[:, None, :] / matmul(switching, self.tilt).T[..., None]
            survival = jnp.clip(self.expect(jnp.ones_like(total)), 0, 1)
        share = jnp.clip(self.upper / jnp.where(total > 0, total, 1), 0, 1)
        jump = survival * (self.node - jnp.arange(n_a) + share)
        down, up = jnp.maximum(-jump, 0).T, jnp.maximum(jump, 0).T
        # The shift keeps T invertible where J is a Markov matrix.
        leaving = 1 + epsilon() ** 0.7 + down + up
        diagonal = leaving[..., None] * jnp.eye(n_z) - survival.T[..., None] * switching
        return BlockTridiagonal(-down, diagonal, -up)
