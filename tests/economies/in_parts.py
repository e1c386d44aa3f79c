"""Small models whose equations stand in no order."""

import jax.numpy as jnp
import numpy as np

import jaxha as ha

T = 40
DECAY = 0.5 ** np.arange(T)


class NewKeynesian(ha.Model):
    beta: float = 0.99
    kappa: float = 0.1
    phi: float = 1.5
    epsilon: float = 0.0
    cost: float = 0.0

    @ha.part
    def private(self, v):
        v.x = v.lead("x") - v.r
        v.r = v.i - v.lead("pi")
        v.pi = v.kappa * v.x + v.beta * v.lead("pi") + v.cost

    @ha.part
    def bank(self, v):
        v.i = v.phi * v.pi + v.epsilon


def new_keynesian(rho, phi=1.5, beta=0.99, kappa=0.1):
    """x and pi after an AR(1) shock to the rule, per unit of it (Gali 2015, chapter 3)."""
    return -np.array([1 - beta * rho, kappa]) / ((1 - beta * rho) * (1 - rho) + kappa * (phi - rho))


class Cross(ha.Model):
    """An intertemporal Keynesian cross, whose debt is fixed unless it is shocked."""

    beta: float = ha.parameter(0.9, above=0, below=1)
    limit: float = 0.0
    r: float = 0.01
    B: float = 0.5
    G: float = 0.2

    def household(self):
        return ha.Saver(
            beta=self.beta,
            sigma=2,
            chain=ha.income.rouwenhorst(n=3, rho=0.8, unconditional_sd=0.5),
            grid=ha.grids.log_spaced(self.limit, 30, 40),
            budget=lambda z, r, Z: ha.Budget(income=Z * z, gross_return=1 + r),
        )

    def unknowns(self):
        return {"beta": ha.Unknown(guess=0.9, upper=1 / (1 + self.r), target="output")}

    @ha.part
    def demand(self, v):
        v.Z = v.Y - v.T
        return {"assets": v.A - v.B, "output": v.Y - 1}

    @ha.part
    def budget(self, v):
        v.T = (1 + v.r) * v.lag("B") + v.G - v.B

    def identities(self, v):
        return {"goods": v.Y - v.C - v.G}


class Sectors(ha.Model):
    """x = back x- + ahead x+ + links @ x + u - bend x^2, in each of many sectors."""

    links: list = ha.parameter([[0.0, 0.1], [0.2, 0.0]], ndim=2)
    back: list = ha.parameter(0.3, ndim=1)
    ahead: list = ha.parameter(0.3, ndim=1)
    u: list = ha.parameter(0.0, ndim=1)
    bend: float = 0.0

    @ha.part
    def sectors(self, v):
        v.total = v.x.sum()
        v.x = v.links @ v.x + v.back * v.lag("x") + v.ahead * v.lead("x") + v.u - v.bend * jnp.square(v.x)
