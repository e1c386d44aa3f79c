"""The economy with its cycle, to first order around the stationary equilibrium.

A move of the aggregate state revises the expected paths of the parameters and of the households' chances, and
is itself a surprise to the distribution. Aggregates are the sum of the responses to all past moves.
"""

from collections import OrderedDict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxha.compiling.programs import part
from jaxha.cycles.agents import Agents
from jaxha.cycles.between import Prospect
from jaxha.cycles.economy import Aggregates, Economy
from jaxha.dynamics import newton
from jaxha.dynamics.linear import LinearModel
from jaxha.dynamics.system import System
from jaxha.dynamics.truncation import unsettled
from jaxha.equilibrium.result import Equilibrium
from jaxha.numerics.precision import acceptable_error
from jaxha.numerics.products import matmul
from jaxha.numerics.sampling import Accuracy


class Responses(NamedTuple):
    """Each aggregate's deviation over time: after each move (origin, to), and after a gift of wealth."""

    moves: Mapping[str, Array]
    gift: Mapping[str, Array]
    verdict: newton.Verdict

    def along(self, name: str, states: Array) -> Array:
        """The deviation in each period of a history, which begins with a move from its first state to it."""
        count, _, T = self.moves[name].shape
        moves = count * jnp.append(states[0], states[:-1]) + states == jnp.arange(count**2)[:, None]
        length = 1 << (len(states) + T).bit_length()
        product = jnp.fft.rfft(1.0 * moves, length) * jnp.fft.rfft(self.moves[name].reshape(-1, T), length)
        return jnp.fft.irfft(product.sum(axis=0), length)[: len(states)]

    def unsettled(self, names: Iterable[str]) -> Array:
        """The largest last response among these aggregates, as a share of its peak, if they move at all."""
        sizes = [jnp.abs(self.moves[name]).max(axis=(0, 1)) for name in names if name in self.moves]
        return unsettled(jnp.stack(sizes), acceptable_error())


class _News(NamedTuple):
    """Changes in the paths of parameters and of the chances between periods, and in today's distribution."""

    parameters: dict[str, Array]
    chances: Array | None
    distribution: Array


def responses(economy: Economy, equilibrium: Equilibrium, T: int, accuracy: Accuracy) -> Responses:
    model, news = LinearModel(System(equilibrium, economy.cycle.parameters, T), accuracy), _news(economy, T)
    # At given unknowns the Jacobians leave out the chances, so the direct account replaces theirs.
    known = jax.vmap(model.effect, axis_size=len(news.distribution))(dict(news.parameters))
    direct = part(lambda: _direct(economy, news, known.inputs.prices, T), "cycle_news")()

    def general(shocks: Aggregates, means: Aggregates) -> Aggregates:
        return OrderedDict({**shocks, **model.response(shocks, means).variables})

    others = {name: direct[name] - x for name, x in known.outcome.means.items()}
    found, count = jax.vmap(general)(news.parameters, others), economy.cycle.count
    return Responses(
        jax.tree.map(lambda x: x[:-1].reshape(count, count, T), found),
        jax.tree.map(lambda x: x[-1], found),
        model.verdict,
    )


def _news(economy: Economy, T: int) -> _News:
    """Of each move, and last of the gift."""
    cycle, agents, mass = economy.cycle, economy.at_rest, economy.rest.distribution
    first = (jnp.eye(cycle.count) - cycle.transition[:, None]).reshape(-1, cycle.count)
    revisions = lax.scan(lambda x, _: (matmul(x, cycle.transition), x), first, length=T)[1].swapaxes(0, 1)
    revisions = jnp.pad(revisions, ((0, 1), (0, 0), (0, 0)))
    saved = agents.household.forward(mass, agents.step(economy.rest.continuation, economy.steady_prices)[1])
    chances, surprises = None, jnp.zeros((cycle.count**2, *mass.shape))
    if cycle.chances is not None:
        expected = jnp.sum(cycle.transition[..., None, None] * cycle.chances, axis=1)
        chances = jnp.tensordot(revisions, expected, 1, precision="highest")
        unforeseen = (cycle.chances - expected[:, None]).reshape(-1, *expected.shape[1:])
        pushed = jax.linearize(lambda draws: agents.push(draws, saved), agents.draws(None))[1]
        surprises = jax.vmap(lambda matrix: pushed(agents.draws(matrix)))(unforeseen)
    one_node_up = agents.each(lambda _, x: jnp.diff(x.at[..., -1].set(0), prepend=0), agents.masses(mass))
    return _News(
        {name: matmul(revisions, x) for name, x in cycle.parameters.items()},
        chances,
        jnp.concatenate([surprises, -one_node_up[None]]),
    )


def _direct(economy: Economy, news: _News, prices: Aggregates, T: int) -> Aggregates:
    """The change in the households' means, at given paths of prices."""
    ahead, mass = economy.rest
    steady = dict(economy.means), economy.steady_prices, jax.tree.map(lambda x: 0 * x[0, 0], news.chances)

    def built(parameters: Aggregates, prices: Aggregates, chances: Array | None) -> tuple[Agents, Any]:
        agents = economy.built(parameters, prices)
        pairs = zip(agents.parts, economy.at_rest.parts, strict=True)
        return agents, [own.nudged(at_rest, chances) for own, at_rest in pairs]

    def step(later: Array, now: Any) -> tuple[Array, Any]:
        agents, draws = built(*now)
        return agents.step(agents.expected([Prospect(1, draws, later)], now[1]), now[1])

    def move(mass: Array, policy: Any, now: Any) -> tuple[Array, Aggregates]:
        agents, draws = built(*now)
        saved, means = agents.household.forward(mass, policy), agents.household.means(mass, policy)
        return agents.push(draws, saved), means.overall

    today = economy.at_rest.step(ahead, economy.steady_prices)[0]
    (_, policy), stepped = jax.linearize(step, today, steady)
    moved = jax.linearize(move, mass, policy, steady)[1]

    def lane(news: _News, prices: Aggregates) -> Aggregates:
        periods = news.parameters, dict(prices), news.chances
        policies = lax.scan(stepped, jnp.zeros_like(ahead), periods, T, reverse=True)[1]
        return lax.scan(lambda change, now: moved(change, *now), news.distribution, (policies, periods))[1]

    return lax.map(lambda arguments: lane(*arguments), (news, prices))
