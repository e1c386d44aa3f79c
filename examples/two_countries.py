"""Two countries share a capital market. The one with more income risk saves more, and lends to the other."""

import jax.numpy as jnp

import jaxha as ha


class TwoCountries(ha.Model):
    Z_east: float = 1.0
    Z_west: float = 1.0
    risk_east: float = 0.6
    risk_west: float = 0.3

    def household(self):
        def savers(risk):
            return ha.Saver(
                beta=0.95,
                sigma=2,
                chain=ha.income.rouwenhorst(n=5, rho=0.9, unconditional_sd=risk),
                grid=ha.grids.log_spaced(0, 200, 100),
                budget=lambda z, r, w: ha.Budget(income=w * z, gross_return=1 + r),
            )

        return {
            "east": ha.renamed(savers(self.risk_east), w="w_east"),
            "west": ha.renamed(savers(self.risk_west), w="w_west"),
        }

    def unknowns(self):
        return {"K": ha.Unknown(guess=11.0, lower=0)}

    @ha.part
    def firms(self, v):
        # Capital moves at once to where its return is highest.
        east, west = self.Z_east ** (1 / 0.64), self.Z_west ** (1 / 0.64)
        v.Y = v.lag("K") ** 0.36 * (east + west) ** 0.64
        v.r = 0.36 * v.Y / v.lag("K") - 0.08
        v.w_east, v.w_west = 0.64 * v.Y * east / (east + west), 0.64 * v.Y * west / (east + west)
        v.K_east = v.lag("K") * east / (east + west)

    @ha.part
    def market(self, v):
        v.foreign_assets = v.lag("A_east") - v.K_east
        return {"capital": v.A_east + v.A_west - v.K}

    def identities(self, v):
        return {"goods": v.Y - v.C_east - v.C_west - v.K + 0.92 * v.lag("K")}


if __name__ == "__main__":
    equilibrium = ha.solve(TwoCountries())
    print(f"The east's foreign assets are {equilibrium['foreign_assets']:.2f}")
    path = ha.transition(equilibrium, shocks={"Z_west": 0.01 * 0.8 ** jnp.arange(250)})
    for name in ("east", "west"):
        gain = ha.welfare(path.block(name)).consumption_equivalent.overall
        print(f"{name}: Gini {equilibrium.block(name)['gini']:.2f}; a western boom is worth {gain:.3%}")
