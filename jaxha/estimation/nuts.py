"""One transition of NumPyro's NUTS, in coordinates z in which the Laplace approximation is a unit normal."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo

from jaxha.compiling.programs import Program, part
from jaxha.estimation.posterior import Known, Posterior
from jaxha.estimation.space import Space


class Frame(NamedTuple):
    """t = centre + root @ z."""

    space: Space
    centre: np.ndarray
    root: np.ndarray
    known: Known


class Sampler:
    """With a `step_size`, nothing is tuned."""

    def __init__(
        self,
        posterior: Posterior,
        frame: Frame,
        warmup: int,
        target_accept: float,
        max_depth: int,
        step_size: float | None,
    ) -> None:
        self._posterior, self.frame = posterior, frame
        self._init, self._advance = hmc(potential_fn_gen=self._potential, algo="NUTS")
        self._settings = {
            "num_warmup": warmup,
            "step_size": step_size or 0.5,
            "adapt_step_size": step_size is None,
            "adapt_mass_matrix": step_size is None,
            "target_accept_prob": target_accept,
            "max_tree_depth": max_depth,
            "trajectory_length": None,
        }
        functions = self._energy, self._transition
        if frame.known.jacobians is not None:
            functions = tuple(part(function, "nuts") for function in functions)
        self._at, self._step = (
            Program(function, lambda frame, *_: frame.known.equilibrium.distribution.size)
            for function in functions
        )

    def _energy(self, frame: Frame, z: Array, at_failures: Array) -> tuple[Array, Array]:
        """Minus the log density of z, and its gradient."""

        def prior(z: Array) -> tuple[Array, Array]:
            t = frame.centre + frame.root @ z
            values = frame.space.values(t)
            return frame.space.log_prior(values) + jnp.log(jnp.diag(frame.space.slopes(t))).sum(), values

        (log_prior, values), pull_back = jax.vjp(prior, z)
        # The same program as in the search for the mode, whose compiled parts then serve.
        likelihood = self._posterior._with_gradient.whole(values, frame.known)
        energy, gradient = -log_prior - likelihood.value, -pull_back((jnp.ones(()), likelihood.gradient))[0]
        is_finite = jnp.isfinite(energy + gradient.sum())
        return jnp.where(is_finite, energy, at_failures), jnp.where(is_finite, gradient, 0)

    def _potential(self, frame: Frame, at_failures: Array) -> Any:
        @jax.custom_vjp
        def potential(z: Array) -> Array:
            return self._energy(frame, z, at_failures)[0]

        potential.defvjp(lambda z: self._energy(frame, z, at_failures), lambda gradient, x: (x * gradient,))
        return potential

    def _transition(
        self, frame: Frame, state: Any, key: Array, count: Array, at_failures: Array
    ) -> tuple[Any, Array]:
        key = jax.random.fold_in(jax.random.wrap_key_data(key), count)
        state = self._advance(state._replace(rng_key=key), (frame, at_failures))
        return _without_keys(state), frame.space.values(frame.centre + frame.root @ state.z)

    def begin(self, z: np.ndarray) -> Any:
        """A chain's state at z, or None if it has zero density."""
        energy, gradient = self._at(self.frame, z, np.float64(np.inf))

        def init(*point: Array) -> Any:
            return _without_keys(
                self._init(ParamInfo(*point), model_args=(self.frame, np.inf), **self._settings)
            )

        return jax.device_get(jax.jit(init)(z, energy, gradient)) if np.isfinite(energy) else None

    def step(self, state: Any, key: np.ndarray, count: int) -> tuple[Any, np.ndarray, bool]:
        """The next state, its parameters, and whether the trajectory met a point of zero density.

        NUTS records that only as a divergence. It was the cause if the same trajectory gets past its last
        step when such points are made attractive. Only counts are compared, since a GPU need not round
        alike twice.
        """

        def run(at_failures: float) -> Any:
            return jax.device_get(
                self._step(self.frame, state, key, np.uint32(count), np.float64(at_failures))
            )

        after, values = run(np.inf)
        if not after.diverging:
            return after, values, False
        again = run(-1e30)[0]
        return after, values, bool(again.num_steps > after.num_steps or not again.diverging)


def _without_keys(state: Any) -> Any:
    """Each transition gets a key from its own number, so a checkpoint needs none."""
    adaptation = state.adapt_state._replace(rng_key=jnp.zeros(2, jnp.uint32))
    return jax.tree.map(
        lambda x: jnp.asarray(x, x.dtype), state._replace(rng_key=None, adapt_state=adaptation)
    )
