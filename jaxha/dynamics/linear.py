"""The one linear model: an economy to first order around its steady state."""

import math
from collections import OrderedDict
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxha.dynamics import limits, newton
from jaxha.dynamics.beliefs import believed
from jaxha.dynamics.fake_news import LinearHouseholds, fake_news
from jaxha.dynamics.system import Path, System
from jaxha.equilibrium.terms import SOLVED, by_entry
from jaxha.numerics import symbols, toeplitz
from jaxha.numerics.precision import default_tolerance
from jaxha.numerics.sampling import Accuracy
from jaxha.primitives.spellings import former_gaps

Paths = Mapping[str, Array]

# A step of a nonlinear search need be no better.
_ROUGH = 1e-4


def added(*changes: Any) -> Any:
    return jax.tree.map(lambda *x: sum(x[1:], x[0]), *changes)


class LinearModel:
    """H x + b = 0, where x has the unknowns' paths and b the direct effect of shocks on the equations.

    `factors` solve with H, or are None if there are no unknowns, and `verdict` says whether it determines x.
    Only an "exact" model has derivatives in the parameters, and they are those of this equation's solution.
    Any `households` that are given have full information. With `many` right-hand sides, factoring H pays
    for larger systems.
    """

    def __init__(
        self,
        system: System,
        accuracy: Accuracy = "exact",
        households: LinearHouseholds | None = None,
        *,
        many: bool = False,
    ) -> None:
        self.system, self._is_exact = system, accuracy == "exact"
        self.informed = households or fake_news(system.households, system.T, accuracy)
        self.households, self._thinking = believed(system.model, self.informed)
        means = {name: jnp.zeros((system.T, *system.steady[name].shape)) for name in self.informed.jacobians}
        self._none = system.rest.shocks, means

        def evaluate(x: Array, shocks: dict[str, Array], means: Paths) -> Path:
            return system.with_linear_households(
                self.households, x, system.rest._replace(shocks=shocks), means
            )

        self.rest, self._differential = jax.linearize(evaluate, system.zero, *self._none)
        self.variables, self.verdict = list(self.rest.variables), newton.sound()
        self.factors: newton.Newton | None = None
        if not system.labels:
            return
        frozen = lax.stop_gradient(self._differential)
        equations = [term for term in self.rest.terms if term.kind in SOLVED]
        sizes = jnp.array([system.sizes.get(term.name, 0.0) for term in equations])
        sizes = lax.stop_gradient(sizes).repeat(np.array([math.prod(term.shape) for term in equations]))

        def operator(x: Array) -> Array:
            return frozen(x, *self._none).gaps

        if limits.is_factored(system.zero.size, many) or (
            limits.is_factored(system.zero.size, True) and not system.is_local
        ):
            matrix = jax.jacfwd(operator)(system.zero)
            self.factors = newton.factor(matrix, system.T)
            self.verdict = newton.judge(matrix, self.factors, sizes)
        else:
            spectrum = lax.stop_gradient(self._spectrum())
            rtol = _ROUGH if accuracy == "rough" else default_tolerance() / 10
            self.factors = newton.iterated(operator, spectrum, system.T, rtol)
            is_singular = self.factors.is_singular | newton.is_only_rounding(self.factors, sizes)
            self.verdict = newton.Verdict(
                is_singular, spectrum.winding_number if system.is_local else jnp.array(jnp.nan)
            )

    def _spectrum(self) -> symbols.Spectrum:
        n, T = len(self.system.labels), self.system.T

        def rotations(jacobian: Array, last: int) -> Array:
            z = toeplitz.symbol_at(jacobian.reshape(-1, T, T), last, symbols.frequencies(n, T))
            turns = jnp.stack([z.real, -z.imag, z.imag, z.real], axis=-1)
            return turns.reshape(len(z), *jacobian.shape[:-2], 2, 2)

        linear, last = (
            LinearHouseholds(lax.stop_gradient(self.households.jacobians), {}),
            toeplitz.last_inner(T),
        )
        known, rougher = (jax.tree.map(partial(rotations, last=end), linear) for end in (last, 3 * last // 4))
        return symbols.analyse(_frozen(self.system.symbol, known), known, rougher, n, T)

    def effect(self, shocks: Paths, means: Paths | None = None, x: Array | None = None) -> Path:
        """The change in everything from shocks, from other changes in the households' `means`, and from x."""
        zero, none = self.system.zero, self._none[1]
        means = {name: x + means[name] if means and name in means else x for name, x in none.items()}
        return self._differential(zero if x is None else x, dict(shocks), means)

    def effect_of_the_past(self, before: Paths) -> Path:
        """That of other values in the period before the first."""
        system, usual = self.system, self.system.rest.before

        def evaluate(before: Paths) -> Path:
            return system.with_linear_households(
                self.households, system.zero, system.rest._replace(before=dict(before))
            )

        return jax.jvp(evaluate, (usual,), (jax.tree.map(jnp.subtract, dict(before), usual),))[1]

    def unknowns(self, shocks: Paths, means: Paths | None = None, gaps: Array | float = 0.0) -> Array:
        """The x that offsets their effect on the equations, and any other `gaps` in those."""
        b = -self.effect(shocks, means).gaps - gaps
        if self.factors is None:
            return b
        if not self._is_exact:
            return self.factors.solve(b)
        # Linearised anew, so that it holds on to no Jacobian that only the results need.
        by_x = jax.linearize(lambda x: self.effect(self._none[0], x=x).gaps, self.system.zero)[1]
        return self.factors.solution(by_x, b, is_own=True)

    def solution(
        self, shocks: Paths, means: Paths | None = None, other: Path | None = None
    ) -> tuple[Array, Path]:
        """x and all changes in equilibrium, after those and any `other` changes at given x."""

        def solved(means: Paths | None) -> tuple[Array, Path]:
            x = self.unknowns(shocks, means, other.gaps if other else 0.0)
            return x, added(self.effect(shocks, means, x), *[other] * bool(other))

        if self._thinking is None:
            return solved(means)
        foresight, level, rounds = self._thinking

        def think(carry: tuple[Any, Any], round: Array) -> tuple[tuple[Any, Any], None]:
            """Those of the next level expect what has just been found."""
            expected, ahead = carry[0], foresight.respond(carry[0])
            found = solved(
                {
                    name: x + ahead.get(name, 0) + (means or {}).get(name, 0)
                    for name, x in self._none[1].items()
                }
            )
            share = jnp.where(level > round + 1, 1, jnp.where(level > round, level - round, 0))
            return (jax.tree.map(lambda x, y: x + share * (y - x), expected, found[1].inputs), found), None

        blank = jax.tree.map(jnp.zeros_like, (self.rest.inputs, (self.system.zero, self.rest)))
        return lax.scan(think, blank, jnp.arange(1.0, rounds + 2))[0][1]

    def response(self, shocks: Paths, means: Paths | None = None) -> Path:
        """Their effect in equilibrium."""
        return self.solution(shocks, means)[1]

    def responses(self, results: Iterable[str], shocks: Paths) -> Paths:
        """Of results, or of entries of them."""
        variables, former = self.response(shocks).variables, former_gaps(self.system.model)
        variables = {**{old: variables[name] for old, name in former.items()}, **variables}
        entries = variables if variables.keys() >= set(results) else {**variables, **by_entry(variables, 1)}
        return OrderedDict((name, entries[name]) for name in results)

    def transposed(self, weights: Paths) -> Paths:
        """The gradient in the shocks' paths of the sum of `weights` times the responses of those results."""
        pull_back = jax.vjp(partial(self.responses, weights), self._none[0])[1]
        return pull_back(OrderedDict(weights))[0]


def _frozen(symbol: Any, rotations: Any) -> Any:
    """With no derivative in what it closes over, and traced once."""
    like = jnp.zeros(()), jax.tree.map(lambda x: x[0], rotations)
    converted, closed_over = jax.closure_convert(symbol, *like)
    return lambda *arguments: converted(*arguments, *lax.stop_gradient(closed_over))
