"""Small models as users would write them, with public names only."""

import jax
import jax.numpy as jnp

import jaxha as ha


class Bonds(ha.Model):
    """Households hold the debt B, and a tax on income pays the interest r, which is known on arrival."""

    beta: float = ha.parameter(0.95, above=0, below=1)
    B: float = 1.0

    def savers(self, budget):
        chain = ha.income.rouwenhorst(n=3, rho=0.9, unconditional_sd=0.6)
        return ha.Saver(
            beta=self.beta, sigma=2, chain=chain, grid=ha.grids.log_spaced(0, 100, 50), budget=budget
        )

    @staticmethod
    def budget(z, r, tax):
        return ha.Budget(income=(1 - tax) * z, price=1 / (1 + r))

    def household(self):
        return self.savers(self.budget)

    def unknowns(self):
        return {"r": ha.Unknown(guess=0.0, upper=1 / self.beta - 1)}

    def prices(self, v):
        v.tax = v.lag("B") - v.B / (1 + v.r)

    def markets(self, v):
        return {"bonds": v.A - v.B}

    def identities(self, v):
        return {"goods": v.C - 1}


class Capital(ha.Model):
    Gamma: float = 1.0
    a_min: float = 0.0

    wealth_name = "K"

    def household(self):
        return ha.Saver(
            beta=0.94,
            sigma=2,
            chain=ha.income.rouwenhorst(n=3, rho=0.9, unconditional_sd=0.5),
            grid=ha.grids.log_spaced(self.a_min, 150, 50),
            budget=lambda z, r, w: ha.Budget(income=w * z, gross_return=1 + r),
        )

    def unknowns(self):
        return {"K": ha.Unknown(guess=5.0, lower=0)}

    def prices(self, v):
        v.Y = self.Gamma * v.lag("K") ** 0.36
        v.r, v.w = 0.36 * v.Y / v.lag("K") - 0.08, 0.64 * v.Y

    def markets(self, v):
        return {"assets": v.A - v.K}


class Overdraft(ha.Model):
    """A step of one's own at given prices, whose borrowing limit need not be the bottom of the grid."""

    r: float = 0.01
    limit: float = 0.0

    def household(self):
        def step(expected, z, a, r, limit):
            cash = (1 + r) * a + z
            free = jax.vmap(jnp.interp, (0, 0, None, None))(cash, 1 / (0.9 * expected) + a, a, -10.0)
            saving = jnp.where(free < limit, limit, free)
            return (1 + r) / (cash - saving), {"A": saving, "C": cash - saving}

        return ha.CustomHousehold(
            step=step,
            guess=lambda z, a, r, limit: 1 / (z + 0.1 * a),
            chain=ha.income.rouwenhorst(n=2, rho=0.8, unconditional_sd=0.4),
            grid=ha.grids.log_spaced(0, 30, 40),
        )


class Keynesian(ha.Model):
    """The three equations. It is determinate if kappa (phi - 1) + (1 - beta) phi_y > 0."""

    phi: float = 1.5
    phi_y: float = 0.0
    epsilon: float = 0.0

    def path_unknowns(self):
        return {"Y": 1.0, "pi": 0.0}

    def path_equations(self, v):
        rate = self.phi * v.pi + self.phi_y * (v.Y - 1) + self.epsilon - v.lead("pi")
        return {
            "euler": v.lead("Y") - rate - v.Y,
            "phillips": 0.1 * (v.Y - 1) + 0.99 * v.lead("pi") - v.pi,
        }


class StickyWages(ha.Model):
    """A HANK model whose nominal rate cannot fall below zero."""

    beta: float = 0.9493724
    epsilon: float = 0.0

    def household(self):
        return ha.Saver(
            beta=self.beta,
            sigma=1,
            chain=ha.income.rouwenhorst(n=5, rho=0.92, innovation_sd=0.25),
            grid=ha.grids.log_spaced(0, 100, 100),
            budget=lambda z, r, disposable: ha.Budget(income=disposable * z, gross_return=1 + r),
        )

    def unknowns(self):
        return {"i": ha.Unknown(guess=0.0, upper=1 / self.beta - 1)}

    def path_unknowns(self):
        return {"Y": 1.0, "pi": 0.0}

    def prices(self, v):
        v.r = (1 + v.lag("i")) / (1 + v.pi) - 1
        v.disposable = v.Y - v.r - 0.2

    def markets(self, v):
        return {"assets": v.A - 1}

    def path_equations(self, v):
        wanted = v.steady("i") + 1.5 * v.pi + self.epsilon
        return {
            "rule": jnp.where(wanted > 0, wanted, 0) - v.i,
            "phillips": 0.05 * (v.Y - 1) + 0.98 * v.lead("pi") - v.pi,
        }


class Forward(ha.Model):
    u: float = 0.0
    ahead: float = 0.9
    behind: float = 0.0

    def unknowns(self):
        return {"x": ha.Unknown(guess=0.3)}

    def markets(self, v):
        v.tiny = 1e-20 * jnp.exp(3 * v.x)
        v.ratio = jnp.log(v.tiny / v.lag("tiny"))
        return {"law": self.u + self.ahead * v.lead("x") + self.behind * v.lag("x") - v.x}
