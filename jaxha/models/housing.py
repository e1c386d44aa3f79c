"""Houses that are costly to sell, and mortgages."""

from jax import Array

from jaxha import Budget, Model, StageHousehold, Unknown, Variables, grids, income, parameter, setting
from jaxha.stages import Choose, Draw, Save


class Housing(Model):
    """Households pick a house h in {0, 1, 2}, and may borrow a part `ltv` of its value.

    Utility is -1 / (c (1 + h)^0.2). They pay upkeep on the house they pick, and a cost on the one they sell:
    c + a' + (1 + upkeep) p h + selling_cost p last_h [h != last_h] = z + (1 + r) a + p last_h. The price p
    makes the mean house H equal `supply`. The defaults are annual.
    """

    beta: float = parameter(0.95, "discount factor", above=0, below=1)
    r: float = parameter(0.02, "interest rate", above=-1)
    ltv: float = parameter(0.8, "most debt, over the house's value", at_least=0, at_most=1)
    upkeep: float = parameter(0.02, "yearly cost of a house, over its value", at_least=0)
    selling_cost: float = parameter(0.05, "cost of selling a house, over its value", at_least=0, below=1)
    taste_scale: float = parameter(0.05, "size of the taste shocks", at_least=0)
    supply: float = parameter(0.516, "houses for each household", above=0, below=2)
    a_min: float = parameter(-8.0, "bottom of the asset grid, which must be below any mortgage", below=0)
    a_max: float = parameter(60.0, "top of the asset grid", above=0)
    n_a: int = setting(400, "asset grid points", at_least=2)

    def household(self) -> StageHousehold:
        def budget(z: Array, h: Array, last_h: Array, r: Array, p: Array) -> Budget:
            costs = self.upkeep * h + self.selling_cost * last_h * (h != last_h)
            return Budget(income=z + p * (last_h - h - costs), gross_return=1 + r)

        save = Save(
            "a",
            beta=self.beta,
            utility=lambda c, h: -1 / (c * (1 + h) ** 0.2),
            budget=budget,
            limit=lambda h, p: -self.ltv * p * h,
            outputs={"H": lambda h: h, "owners": lambda h: h > 0},
        )
        return StageHousehold(
            states={"h": [0, 1, 2], "z": income.rouwenhorst(n=3, rho=0.9, unconditional_sd=0.5)},
            assets={"a": grids.log_spaced(self.a_min, self.a_max, self.n_a, shift=-self.a_min)},
            stages=[Draw("z"), Choose("h", taste_scale=self.taste_scale), save],
        )

    def unknowns(self) -> dict[str, Unknown]:
        return {"p": Unknown(guess=3.0, lower=0)}

    def markets(self, v: Variables) -> dict[str, Array]:
        return {"houses": v.H - self.supply}
