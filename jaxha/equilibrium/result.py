"""What a stationary solve returns."""

import abc
import html
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import equinox as eqx
from jax import Array
from jax.typing import ArrayLike

import jaxha
from jaxha.equilibrium.model import Model
from jaxha.households.interface import State
from jaxha.outcomes.failures import Status, UnknownResult, unknown_name
from jaxha.primitives import inequality
from jaxha.primitives.checks import Interval, as_floats, as_real, is_traced, require_kind

if TYPE_CHECKING:
    import pandas as pd


class Results(eqx.Module):
    """Results by name, how the solve went, and the doubts that `jaxha.outcomes.doubts` judges."""

    results: Mapping[str, Array]
    residuals: Mapping[str, Array]
    top_mass: Array
    top_wealth: Array
    identity_error: Array
    ok: Array
    status_code: Array

    @property
    def status(self) -> Any:
        """Why the solve ended: a `Status`, or an array of its numbers for a traced or batched solve."""
        if is_traced(self.status_code) or self.status_code.ndim:
            return self.status_code
        return Status(int(self.status_code))

    def __getitem__(self, name: str) -> Array:
        """A result by name, or the ratio of two, as in "K/Y"."""
        require_kind("the name of a result", name, str, "a string")
        if name in self.results:
            return self.results[name]
        if "/" in name:
            numerator, _, denominator = name.rpartition("/")
            return self[numerator.strip()] / self[denominator.strip()]
        raise UnknownResult(unknown_name("result", name, self.results))

    def __contains__(self, name: str) -> bool:
        return name in self.results

    def __iter__(self) -> Any:
        return iter(self.results)

    def plot(self, *names: str, **options: Any) -> Any:
        """A matplotlib figure; see `ha.plot`."""
        return jaxha.plot(self, *names, **options)

    @abc.abstractmethod
    def to_pandas(self) -> Any:
        """The results as a table."""

    def _repr_html_(self) -> str | None:
        if not self._is_concrete:
            return None
        import pandas as pd

        table = pd.DataFrame(self.to_pandas()).to_html(max_rows=40)
        return f"<p>{html.escape(repr(self).splitlines()[0])}</p>{table}"

    @property
    def _is_concrete(self) -> bool:
        return not is_traced(self.results) and not self.ok.ndim

    def require_concrete(self) -> None:
        if not self._is_concrete:
            raise ValueError("this needs one concrete result, not a traced or batched one")


class Equilibrium(Results):
    """A stationary equilibrium, or the households' part of one. A pytree; `eq["r"]` reads a result.

    `policies` and `distribution` have the `axes`, such as (type, z, a); wealth is that at the start of the
    period. With stages they are taken at the first decision, and `by_stage` has each stage's own. With blocks
    of households, read them from `block(name)`. `by_type` has one entry for each type, and `by_age` one for
    each age. If the solve failed, all results are NaN; `residuals` and `top_mass` are then those of the best
    trial.

    Nine fields say how far to doubt the results. `top_mass` and `top_wealth` are the shares of households
    and of wealth on the top node of an asset grid. `chain_error` is the relative miss of the income chain in
    persistence or s.d. `identity_error` is the largest residual of an identity, relative to its terms. With
    two assets, `diffusion_error` and `taper_error` are what the illiquid grid's gaps add to the return and
    what its top takes off it, relative to the households' impatience. `taste_error` is the jump in a discrete
    choice's chance between neighbouring asset nodes, among households at the margin. `choice_error` is the
    part of their consumption that households would gain by other choices on the grid, measured where a
    budget, reward or chance depends on an asset. `kink_mass` is the share of households at a kink of their
    policy, where derivatives mislead.
    """

    model: Model
    by_type: Mapping[str, Array]
    policies: Mapping[str, Array]
    distribution: Array
    grids: Mapping[str, Array]
    chain_error: Array
    diffusion_error: Array
    taper_error: Array
    taste_error: Array
    choice_error: Array
    kink_mass: Array
    by_stage: Mapping[str, Mapping[str, Array]]
    by_age: Mapping[str, Array]
    axes: tuple[str, ...] = eqx.field(static=True)
    # The liquid one first.
    assets: tuple[str, ...] = eqx.field(static=True)
    error: Array
    sizes: Mapping[str, Array]
    unknowns: Mapping[str, Array]
    prices: Mapping[str, Array]
    state: State
    clears_markets: bool = eqx.field(static=True)

    def __repr__(self) -> str:
        if not self._is_concrete:
            return f"<Equilibrium of {type(self.model).__name__}, batch shape {self.ok.shape}>"
        rows = (f"\n  {name:<24}{float(value):.8g}" for name, value in self.results.items())
        return f"Equilibrium of {type(self.model).__name__}: {self.status}{''.join(rows)}"

    def to_pandas(self) -> "pd.Series":
        """The results by name."""
        import pandas as pd

        self.require_concrete()
        values = {name: float(value) for name, value in self.results.items()}
        return pd.Series(values, name="value").rename_axis("result")

    def block(self, name: str) -> "Equilibrium":
        """One of several blocks of households, under its own names, as if from `solve_households`."""
        from jaxha.equilibrium.block_view import view

        require_kind("name", name, str, "the name of a block")
        return view(self, name)

    def mean(self, values: ArrayLike) -> Array:
        """The population mean of values that broadcast against the distribution."""
        self._require_one_block()
        return (self.distribution * as_floats("values", values)).sum()

    def wealth_percentile(self, percent: ArrayLike) -> Array:
        """Wealth at these percentiles (0 to 100), with the distribution function interpolated linearly."""
        return inequality.quantile(*self._wealth(), _fraction(percent))

    def top_share(self, percent: ArrayLike) -> Array:
        """The part of all wealth that the richest `percent` (0 to 100) of households hold."""
        return inequality.top_share(*self._wealth(), _fraction(percent))

    def _wealth(self) -> tuple[Array, Array]:
        if self.ok.ndim:
            raise ValueError("this is a batch of equilibria; call the method inside vmap")
        self._require_one_block()
        if not self.assets:
            raise ValueError("this model has no distribution of wealth")
        asset = self.assets[-1]
        others = [k for k, axis in enumerate(self.axes) if axis != asset]
        return self.grids[asset], self.distribution.sum(others)

    def _require_one_block(self) -> None:
        if self.grids and not self.axes:
            raise ValueError("the households are in blocks; take one first, with .block(name)")


def _fraction(percent: ArrayLike) -> Array:
    values = as_real("percent", percent, 1)
    Interval(0, 100, includes_lower=True, includes_upper=True).check("percent", values)
    return values / 100
