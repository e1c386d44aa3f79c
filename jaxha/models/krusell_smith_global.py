"""Krusell and Smith's economy with business cycles."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxha import Budget, BusinessCycle, Model, Saver, Unknown, Variables, grids, income, parameter, setting
from jaxha.models import firm


class KrusellSmithGlobal(Model):
    """Krusell and Smith's economy with business cycles, for `solve_global`. Quarterly.

    c + a' = (1 + r) a + w ((1 - tau) hours if employed, else benefit), and Y = Gamma K(-1)^alpha N^(1-alpha).
    State 0 is bad, with low productivity and high unemployment. The defaults are the benchmark of den Haan,
    Judd and Juillard (2010).
    """

    beta: float = parameter(0.99, "discount factor", above=0, below=1)
    sigma: float = parameter(1.0, "relative risk aversion", above=0)
    alpha: float = parameter(0.36, "capital share", above=0, below=1)
    delta: float = parameter(0.025, "depreciation rate", at_least=0, at_most=1)
    benefit: float = parameter(0.15, "unemployment benefit, in hourly wages", at_least=0)
    hours: float = parameter(1 / 0.9, "hours of the employed", above=0)
    Gamma: float = parameter(1.0, "mean total factor productivity", above=0)
    Gamma_gap: float = parameter(0.01, "its fall in bad times, and rise in good")
    u: float = parameter(0.07, "mean unemployment", above=0, below=1)
    u_gap: float = parameter(0.03, "its rise in bad times, and fall in good")
    persistence: float = parameter(7 / 8, "chance that the aggregate state lasts", at_least=0, below=1)
    staying_unemployed: Any = parameter(
        ((0.6, 0.25), (0.75, 1 / 3)),
        "its chance, by aggregate state today and tomorrow",
        at_least=0,
        at_most=1,
        ndim=2,
    )
    risk: float = parameter(1.0, "factor on all differences between the aggregate states", at_least=0)
    a_max: float = parameter(1000.0, "top of the asset grid", above=0)
    n_a: int = setting(500, "asset grid points", at_least=2)

    wealth_name = "K"

    def _cycle(self) -> tuple[Array, Array, Array]:
        """The chance of each aggregate move, unemployment by state, and the chance to stay unemployed."""
        transition = jnp.where(jnp.eye(2, dtype=bool), self.persistence, 1 - self.persistence)
        mean = jnp.sum(transition * self.staying_unemployed) / 2
        staying = mean + self.risk * (self.staying_unemployed - mean)
        return transition, self.u + self.risk * self.u_gap * jnp.array([1, -1]), staying

    def business_cycle(self) -> BusinessCycle:
        transition, u, staying = self._cycle()
        return BusinessCycle(
            transition=transition,
            parameters={"Gamma": self.Gamma + self.risk * self.Gamma_gap * jnp.array([-1, 1]), "u": u},
            chances=_employment_chances(staying, u[:, None], u),
        )

    def household(self) -> Saver:
        def budget(z: Array, r: Array, w: Array, tau: Array) -> Budget:
            return Budget(
                income=w * (z * (1 - tau) * self.hours + (1 - z) * self.benefit), gross_return=1 + r
            )

        # Without the cycle, spells of unemployment are as long as they are on average with it.
        transition, u, staying = self._cycle()
        chances = _employment_chances(jnp.sum(u[:, None] * transition * staying) / u.sum(), self.u, self.u)
        return Saver(
            beta=self.beta,
            sigma=self.sigma,
            chain=income.MarkovChain(jnp.array([0.0, 1.0]), chances, jnp.stack([self.u, 1 - self.u])),
            grid=grids.log_spaced(0, self.a_max, self.n_a),
            budget=budget,
        )

    def unknowns(self) -> dict[str, Unknown]:
        lowest = self.hours * (1 - self.u) * firm.demand(self, 1 / self.beta - 1)
        return {"K": Unknown(guess=1.005 * lowest, lower=lowest)}

    def prices(self, v: Variables) -> None:
        v.N = self.hours * (1 - self.u)
        v.Y = self.Gamma * v.lag("K") ** self.alpha * v.N ** (1 - self.alpha)
        v.r = self.alpha * v.Y / v.lag("K") - self.delta
        v.w = (1 - self.alpha) * v.Y / v.N
        v.tau = self.benefit * self.u / v.N

    def markets(self, v: Variables) -> dict[str, Array]:
        v.I = v.K - (1 - self.delta) * v.lag("K")
        return {"assets": v.A - v.K}

    def identities(self, v: Variables) -> dict[str, Array]:
        return {"employment": v.L - (1 - self.u), "goods": v.Y - v.C - v.I}


def _employment_chances(staying: Array, today: Any, tomorrow: Any) -> Array:
    """Between (unemployed, employed), with the job losses that take u from today's to tomorrow's."""
    unemployed = jnp.stack([staying, (tomorrow - today * staying) / (1 - today)], axis=-1)
    return jnp.stack([unemployed, 1 - unemployed], axis=-1)
