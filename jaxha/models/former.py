"""The ordered equations of `TwoAssetHANK`, for subclasses that were written against them."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxha import Model, Variables


class _Ordered:
    def path_unknowns(self: Any) -> dict[str, Any]:
        return {"K_gap": 0.0, "p_gap": 0.0}

    def prices(self: Any, v: Variables) -> None:
        rental, Z, alpha = v.steady("r") + v.steady("delta"), v.steady("Z"), v.steady("alpha")
        v.K = v.steady("N") * (alpha * Z / (v.steady("markup") * rental)) ** (1 / (1 - alpha)) + v.K_gap
        v.Y = self.Z * v.lag("K") ** self.alpha * v.N ** (1 - self.alpha)
        v.w = v.mc * (1 - self.alpha) * v.Y / v.N
        growth = v.K / v.lag("K") - 1
        v.Q = 1 + growth / (self.delta * self.epsilon_I)
        v.I = (growth + self.delta + growth * (v.Q - 1) / 2) * v.lag("K")
        v.price_costs = self.markup / (self.markup - 1) / (2 * self.kappa) * jnp.log1p(v.pi) ** 2 * v.Y
        v.dividends = v.Y - v.w * v.N - v.I - v.price_costs
        v.p = v.steady("dividends") / v.steady("r") + v.p_gap
        v.i = v.steady("r") + self.rstar - v.steady("rstar") + self.phi_pi * v.pi
        v.Bg = self.Bg
        v.tax = ((1 + v.r) * v.lag("Bg") - v.Bg + self.G) / (v.w * v.N)
        v.ra, v.rb, v.earnings = v.r + v.capital_gain, v.r - self.omega, (1 - v.tax) * v.w * v.N

    def markets(self: Any, v: Variables) -> dict[str, Array]:
        v.wage_inflation = jnp.log((1 + v.pi) * v.w / v.lag("w"))
        gap = self.disutility * v.N ** (1 + 1 / self.frisch) - v.earnings * v.UCE / self.wage_markup
        return {
            "assets": v.A + v.B - v.p - v.Bg,
            "wages": self.kappa_w * gap + self.beta * v.lead("wage_inflation") - v.wage_inflation,
        }

    def path_equations(self: Any, v: Variables) -> dict[str, Array]:
        v.capital_return = (self.alpha * v.mc * v.Y - v.I + v.Q * v.K) / v.lag("K")
        expected = v.lead("Y") / v.Y * jnp.log1p(v.lead("pi")) / (1 + v.lead("r"))
        return {
            "phillips": self.kappa * (v.mc - 1 / self.markup) + expected - jnp.log1p(v.pi),
            "fisher": (1 + v.r) * (1 + v.pi) - 1 - v.lag("i"),
            "capital": (1 + v.lead("r")) * v.Q - v.lead("capital_return"),
            "equity": (1 + v.lead("r")) * v.p - v.lead("dividends") - v.lead("p"),
            "fund": v.capital_gain * v.lag("A") - v.dividends - v.p + (1 + v.r) * v.lag("p"),
        }


def _if_ordered(name: str, otherwise: Any) -> Any:
    def method(self: Any, *v: Variables) -> Any:
        return getattr(_Ordered, name)(self, *v) if self.jaxha_is_ordered else otherwise

    return method


class FormerTwoAssetHANK(Model):
    """A subclass that overrides an ordered method, and has no part, gets these in place of the parts."""

    jaxha_is_ordered = False

    path_unknowns = _if_ordered("path_unknowns", {})
    prices = _if_ordered("prices", None)
    markets = _if_ordered("markets", {})
    path_equations = _if_ordered("path_equations", {})

    def __init_subclass__(cls, **options: Any) -> None:
        added = {
            name: x
            for own in cls.__mro__
            if not own.__module__.startswith("jaxha.")
            for name, x in vars(own).items()
        }
        has_parts = any(hasattr(x, "jaxha_part") for x in added.values())
        if not has_parts and added.keys() & {"path_unknowns", "prices", "markets", "path_equations"}:
            cls.jaxha_is_ordered = True
        super().__init_subclass__(**options)
