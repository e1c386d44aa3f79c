"""A representative household in discrete time, perhaps beside households who spend their income."""

from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxha.households.arguments import as_static, call, check_function, check_labor, inputs_of
from jaxha.households.discrete.saver import Saver
from jaxha.households.interface import (
    PATIENCE,
    STEADY_WEALTH,
    Prices,
    State,
    Stationary,
    Traits,
    Troubles,
    pinned,
)
from jaxha.households.means import Means, overall
from jaxha.households.representative import KnownSteadyState
from jaxha.households.stages.budget import Budget, by_state
from jaxha.outcomes.failures import Status
from jaxha.primitives.checks import FINITE, Interval, as_floats, as_real, first_failure, require, require_kind
from jaxha.primitives.labor import Labor
from jaxha.primitives.utility import CRRA, positive


class _Terms(NamedTuple):
    """The mean budget, c + price a' = gross_return a + income + wage h."""

    income: Array
    wage: Array
    gross_return: Array
    price: Array


class _Plan(NamedTuple):
    """Today's terms, and the present values P, Q and H of the class's docstring."""

    terms: _Terms
    spending: Array
    earnings: Array
    income: Array
    # In the steady state.
    holdings: Array


class Representative(KnownSteadyState):
    """One household who saves with no risk and no limit, and perhaps a share who spend what they earn.

    The saver's consumption grows by (beta R' / price)^(1 / sigma). In present values its budget is then
    P c - Q c^(-sigma frisch) = R a + H, and P, Q and H follow backwards in time. The "distribution"
    (1 - a, a) stands for a mean wealth of a. The aggregates are those of a `Saver`, and with spenders also
    C_savers and C_spenders, per head.

    In a steady state beta R = 1, and any wealth is held. So give one of `beta` and `assets`.

    Args:
        like: A `Saver` to stand in for, whose mean budget, sigma and labor it takes. Shocks to that saver's
            beta move its own in proportion.
        budget: In place of `like`, as for a `Saver`. It is read at z = 1.
        sigma: With `budget`, relative risk aversion.
        labor: With `budget`, a `Labor` if hours are chosen.
        assets: The steady wealth, per head of all households. beta is then that of the steady return.
        beta: In place of `assets`, the discount factor. The steady wealth is then one more unknown,
            `steady_wealth`, and the equation beta R = 1 one more target.
        spenders: The share of households who hold no assets.
    """

    utility: CRRA
    labor: Labor | None
    # The productivities at which the budget is read, their weights, and its other arguments.
    levels: Array
    weights: Array
    mean_shocks: Mapping[str, Array]
    patience: Array
    assets: Array | None
    spenders: Array | None
    budget: Callable[..., Budget] = eqx.field(static=True, converter=as_static)

    def __init__(
        self,
        *,
        like: Saver | None = None,
        budget: Callable[..., Budget] | None = None,
        sigma: ArrayLike | None = None,
        labor: Labor | None = None,
        assets: ArrayLike | None = None,
        beta: ArrayLike | None = None,
        spenders: ArrayLike | None = None,
    ) -> None:
        require((assets is None) != (beta is None), "give a Representative either its assets or its beta")
        if like is None:
            require(budget is not None and sigma is not None, "give either like=, or a budget and sigma")
            check_function("budget", budget, "z")
            check_labor(labor)
            self.budget, self.utility, self.labor = budget, CRRA(sigma=sigma), labor  # type: ignore[assignment, arg-type]
            self.levels, self.weights, self.mean_shocks = jnp.ones((1, 1, 1)), jnp.ones((1, 1, 1)), {}
            self.patience = jnp.ones(())
        else:
            require_kind("like", like, Saver, "an ha.Saver; for other households give a budget and sigma")
            require(
                budget is None and sigma is None and labor is None, "like= has the budget, sigma and labor"
            )
            require(isinstance(like.utility, CRRA), "a Representative needs CRRA utility")
            self.budget, self.utility, self.labor = like.budget, like.utility, like.labor  # type: ignore[assignment]
            self.levels, self.mean_shocks = like.productivity, like.mean_shocks
            self.weights = like.shares[:, None, None] * like.chain.stationary[:, None]
            self.patience = jnp.sum(like.shares * like.types["beta"])
        require(not self.labor or self.labor.max_hours is None, "Representative and max_hours do not combine")
        if beta is not None:
            self.patience = positive("beta", beta)
        self.assets = None if assets is None else _within("assets", assets, FINITE)
        self.spenders = None if spenders is None else _within("spenders", spenders, Interval(0, 1, True))

    @property
    def inputs(self) -> tuple[str, ...]:
        named = (name for name in inputs_of(self.budget, states=1) if name not in self.mean_shocks)
        return *named, *[STEADY_WEALTH] * (self.assets is None)

    @property
    def shape(self) -> tuple[int, ...]:
        return 1, 2

    @property
    def traits(self) -> Traits:
        return Traits(is_representative=True)

    def blank_state(self) -> State:
        return State(jnp.full(5, jnp.nan), jnp.full(self.shape, jnp.nan))

    def structure(self) -> Any:
        return self.spenders, self.utility.sigma, self.labor and self.labor.frisch

    def roughness(self, prices: Prices) -> str:
        return "a Representative's plan is that of perfect foresight; write its Euler equation in the model"

    def time_preference(self, prices: Prices) -> Array:
        return 1 / self.patience - 1

    @property
    def _savers(self) -> Any:
        return 1 if self.spenders is None else 1 - self.spenders

    def _terms(self, prices: Prices) -> _Terms:
        budget = call(self.budget, self.levels, prices={**prices, **self.mean_shocks})
        stated = *by_state(budget, self.levels.shape), as_floats("a budget's price", budget.price)
        require(
            budget.progressivity is None and budget.net_of_tax is None,
            "Representative and a progressive tax do not combine",
        )
        return _Terms(*(jnp.sum(self.weights * x) if x.ndim else x for x in stated))

    def _flows(self, terms: _Terms) -> Array:
        """What one period adds to P, Q and H."""
        if self.labor is None:
            return jnp.stack([1, 0, terms.income + terms.wage])
        return jnp.stack([1, terms.wage * self.labor.hours(terms.wage, jnp.ones(())), terms.income])

    def _holdings(self, prices: Prices) -> Array:
        return prices[STEADY_WEALTH] if self.assets is None else self.assets

    def steady(self, prices: Prices) -> State:
        """The continuation is P, Q, H, the return, and beta over `patience`."""
        terms, held = self._terms(prices), self._holdings(prices)
        discount = terms.price / terms.gross_return
        rest = jnp.stack([terms.gross_return, discount / self.patience])
        return State(jnp.append(self._flows(terms) / (1 - discount), rest), jnp.stack([1 - held, held])[None])

    def backward(self, continuation: Array, prices: Prices) -> tuple[Array, _Plan]:
        terms, (next_return, scale) = self._terms(prices), continuation[3:]
        discount, frisch = terms.price / next_return, self.labor.frisch if self.labor else 0
        impatience = discount / (scale * self.patience)
        growth = jnp.stack([impatience ** (-1 / self.utility.sigma), impatience**frisch, 1])
        values = self._flows(terms) + discount * growth * continuation[:3]
        today = jnp.append(values, jnp.stack([terms.gross_return, scale]))
        return today, _Plan(terms, values[0], values[1], values[2], self._holdings(prices))

    def _choices(self, amount: Array, wage: Array) -> tuple[Array, Array]:
        """The consumption and hours with c - wage h = amount."""
        if self.labor is None:
            return amount, jnp.ones(())
        return self.labor.spend(amount, wage, self.utility, None)

    def _saver(self, distribution: Array, plan: _Plan) -> tuple[Array, Array, Array]:
        """Its consumption, hours and next assets."""
        terms, labor = plan.terms, self.labor
        cash = terms.gross_return * distribution[0, 1] / self._savers
        consumption, hours = (cash + plan.income) / plan.spending, jnp.ones(())
        if labor is not None:
            # A life's earnings, per unit of P, are those of one period at this wage.
            wage = (plan.earnings / plan.spending * labor.disutility**labor.frisch) ** (
                1 / (1 + labor.frisch)
            )
            consumption = self._choices(consumption, wage)[0]
            hours = labor.hours(terms.wage, self.utility.marginal(consumption))
        return consumption, hours, (cash + terms.income + terms.wage * hours - consumption) / terms.price

    def _spender(self, terms: _Terms) -> tuple[Array, Array]:
        return self._choices(terms.income + (terms.wage if self.labor is None else 0), terms.wage)

    def forward(self, distribution: Array, policy: _Plan) -> Array:
        held = self._savers * self._saver(distribution, policy)[2]
        return jnp.stack([distribution.sum() - held, held])[None]

    def imbalance(self, distribution: Array, policy: _Plan) -> Array:
        steady = jnp.stack([1 - policy.holdings, policy.holdings])[None]
        return pinned(distribution - steady * distribution.sum(), distribution)

    def outputs(self, policy: _Plan) -> dict[str, Array]:
        """None are by state: hours make the means nonlinear in the holdings."""
        return {}

    def means(self, distribution: Array, policy: _Plan, *, gross: bool = False) -> Means:
        def of(consumption: Array, hours: Array, assets: Array | float = 0.0) -> dict[str, Any]:
            worked = {"H": hours} if self.labor else {}
            utility = self.utility(consumption) - (self.labor.cost(hours) if self.labor else 0)
            effective = jnp.sum(self.weights * self.levels) * hours
            return {"A": assets, "C": consumption, **worked, "L": effective, "U": utility}

        found = saver = of(*self._saver(distribution, policy))
        if self.spenders is not None:
            spender = of(*self._spender(policy.terms))
            found = {name: self._savers * x + self.spenders * spender[name] for name, x in saver.items()}
            found |= {"C_savers": saver["C"], "C_spenders": spender["C"]}
        if self.assets is None:
            found[PATIENCE] = self.patience * policy.terms.gross_return / policy.terms.price
        by_type = OrderedDict((name, (jnp.abs(x) if gross else x)[None]) for name, x in found.items())
        return overall(by_type, self.shares, ())

    def _fault(self, distribution: Array, plan: _Plan) -> Array:
        least = self._saver(distribution, plan)[0]
        if self.spenders is not None:
            least = jnp.minimum(least, self._spender(plan.terms)[0])
        return first_failure((least > 0, Status.NO_FEASIBLE_CHOICE))

    def troubles(self, distribution: Array, policy: _Plan) -> Troubles:
        return Troubles(fault=self._fault(distribution, policy))

    def stationary(self, prices: Prices, start: State, tolerance: Array) -> Stationary:
        found = super().stationary(prices, start, tolerance)
        terms, fault = found.policy.terms, self._fault(found.state.distribution, found.policy)
        status = first_failure((terms.gross_return > terms.price, Status.TOO_PATIENT), (False, fault))
        return found._replace(status=status)

    def complaints(self, prices: Prices) -> list[str]:
        terms = self._terms(prices)
        complaint = (
            "a Representative needs a positive steady interest rate, or its income has no present value"
        )
        return [complaint] * bool(terms.gross_return <= terms.price)


def _within(name: str, value: Any, allowed: Interval) -> Array:
    value = as_real(name, value)
    return jnp.where(allowed.check(name, value), value, jnp.nan)
