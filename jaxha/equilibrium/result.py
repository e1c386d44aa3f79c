"""What a stationary solve returns."""

import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxha.equilibrium.model import Model, household_shapes, members
from jaxha.equilibrium.terms import Kind, Terms, by_entry
from jaxha.households.batch import TAKE_ONE
from jaxha.households.interface import State
from jaxha.outcomes.failures import SolveError, UnknownResult, unknown_name
from jaxha.outcomes.result import Place, Solved, places
from jaxha.primitives import inequality
from jaxha.primitives.checks import Interval, as_floats, as_real, require, require_kind
from jaxha.primitives.spellings import former_gaps

if TYPE_CHECKING:
    import pandas as pd


_ENTRY = re.compile(r"(\w+)\[(\d+(?:, *\d+)*)\]")


class Results(Solved, eqx.Module):
    """A solved economy: its results and its equations' residuals by name, and its own `measured` doubts.

    `error` is the relative error that is left, or after a failure that of the stage which the status names.
    """

    results: Mapping[str, Array]
    residuals: Mapping[str, Array]
    measured: dict[str, Array]
    ok: Array
    status_code: Array
    error: Array

    def __getitem__(self, name: str) -> Array:
        """A result by name, or an entry of one, as in "Y[2]", or the ratio of two, as in "K/Y"."""
        require_kind("the name of a result", name, str, "a string")
        if name in self.results:
            return self.results[name]
        if "/" in name:
            numerator, _, denominator = name.rpartition("/")
            return self[numerator.strip()] / self[denominator.strip()]
        if (entry := _ENTRY.fullmatch(name)) and entry[1] in self.results:
            x, index = self.results[entry[1]], tuple(map(int, entry[2].split(",")))
            shape = np.shape(self.steady.results[entry[1]])[np.ndim(self.steady.ok) :]
            if len(index) == len(shape) and np.less(index, shape).all():
                return x[(..., *index)]
            raise UnknownResult(f"there is no {name}: {entry[1]} has the shape {shape}")
        if variable := former_gaps(self.model).get(name):
            return self[variable] - jnp.expand_dims(
                self.steady[variable], range(self.ok.ndim, self[variable].ndim)
            )
        raise UnknownResult(unknown_name("result", name, self.results))

    def __contains__(self, name: str) -> bool:
        return name in self.results

    def __iter__(self) -> Any:
        return iter(self.results)

    @property
    def steady(self) -> "Equilibrium":
        return self.equilibrium

    def worst(self, kind: Kind) -> str:
        """Says which equation of this kind is furthest off for its size, by how much and when."""
        names, sizes = self.steady.terms.named(kind), self.steady.sizes
        gaps = {name: np.abs(np.asarray(x)) for name, x in self.residuals.items() if name in names}
        if not gaps:
            return ""
        name = list(gaps)[np.argmax([x.max() / float(sizes.get(name, 1)) for name, x in gaps.items()])]
        period = np.unravel_index(gaps[name].argmax(), gaps[name].shape)[:1]
        when = "in the steady state" if self is self.steady or not period else self.when(int(period[0]))
        what = "identity" if kind == Kind.IDENTITY else "path equation"
        return f"the {what} {name!r} is off by {gaps[name].max():.2g} {when}"

    def when(self, period: int) -> str:
        return f"in period {period}"

    def particulars(self) -> dict[str, Any]:
        return {"where": self.worst(Kind.IDENTITY), "verdict": explanation(self.model, self.winding_number)}

    def stored(self) -> dict[str, Place]:
        return {**places("ok", "error"), "status_code": Place("status"), "measured": Place("")}


class Equilibrium(Results):
    """A stationary equilibrium, or the households' part of one. A pytree; `eq["r"]` reads a result.

    `policies` and `distribution` have the `axes`, such as (type, z, a); wealth is that at the start of the
    period. With stages they are taken at the first decision, and `by_stage` has each stage's own. With blocks
    of households, read them from `block(name)`. `by_type` has one entry for each type, and `by_age` one for
    each age. If the solve failed, all results are NaN; `residuals` and `top_mass` are then those of the best
    trial.

    `doubts` says how far to doubt the results, and each doubt is an attribute too, such as `top_mass`. The
    manual's page on failures lists them.
    """

    kind = "equilibrium"

    model: Model
    by_type: Mapping[str, Array]
    policies: Mapping[str, Array]
    distribution: Array
    grids: Mapping[str, Array]
    by_stage: Mapping[str, Mapping[str, Array]]
    by_age: Mapping[str, Array]
    axes: tuple[str, ...] = eqx.field(static=True)
    # The liquid one first.
    assets: tuple[str, ...] = eqx.field(static=True)
    terms: Terms = eqx.field(static=True)
    sizes: Mapping[str, Array]
    unknowns: dict[str, Array]
    prices: Mapping[str, Array]
    state: State
    clears_markets: bool = eqx.field(static=True)
    # With a continuous shock, the weights behind all means. `distribution` is close, and never negative.
    signed_distribution: Array | None = None

    @property
    def steady(self) -> "Equilibrium":
        return self

    def _body(self) -> str:
        return "\n".join(f"  {name:<24}{x:.8g}" for name, x in self._entries().items())

    def _entries(self) -> Mapping[str, float]:
        return {name: float(x) for name, x in by_entry(jax.device_get(self.results)).items()}

    def failure(self) -> SolveError:
        from jaxha.equilibrium.verdict import failure

        return failure(self)

    def summary(self) -> dict[str, Any]:
        return {**self.results, **super().summary(), "residuals": self.residuals, "by_type": self.by_type}

    def coordinates(self) -> dict[str, Any]:
        return {name: self.grids[name] for name in self.axes[1:]}

    def stored(self) -> dict[str, Place]:
        states = self.axes or None
        return super().stored() | {
            "distribution": Place(None, states),
            "signed_distribution": Place(None, states),
            "by_type": Place(None, ["type"] if states or not (self.grids or members(self.model)) else None),
            "policies": Place("policy", states),
            "by_age": Place(None, states and ["age"]),
            "by_stage": Place("stage", states),
            "results": Place(""),
            **{f"{name}s": Place(name) for name in ("grid", "residual", "size", "unknown", "price")},
            **places("model", "state", "axes", "assets", "terms", "clears_markets"),
        }

    def to_pandas(self) -> "pd.Series":
        """The results by name."""
        import pandas as pd

        self.require_concrete()
        return pd.Series(self._entries(), name="value").rename_axis("result")

    def block(self, name: str | int) -> "Equilibrium":
        """One of several blocks of households, or a member of a batch, as if from `solve_households`."""
        from jaxha.equilibrium.block_view import view

        return view(self, name)

    def with_parts(
        self, *, free: Iterable[str] = (), expectations: Any = None, **changes: Any
    ) -> "Equilibrium":
        """The same steady state, with other equations around it. The households are not solved again.

        Args:
            free: Parameters that become unknowns along a path, and keep their values in the steady state.
            expectations: One of `ha.expectations`, a dict of them by block, or a function of the model.
            **changes: For a part's name, a function as for `ha.part`, or None. For a parameter that a part
                brings, its value.

        Returns:
            An equilibrium of `model.with_parts(...)`. It is an error if its equations do not hold here.
        """
        from jaxha.equilibrium.restating import with_parts

        return with_parts(self, free=free, expectations=expectations, **changes)

    def mean(self, values: ArrayLike) -> Array:
        """The population mean of values that broadcast against the distribution."""
        self._require_one_block()
        mass = self.distribution if self.signed_distribution is None else self.signed_distribution
        return (mass * as_floats("values", values)).sum()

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
        require(not members(self.model), TAKE_ONE)
        if self.grids and not self.axes:
            raise ValueError("the households are in blocks; take one first, with .block(name)")


def _fraction(percent: ArrayLike) -> Array:
    values = as_real("percent", percent, 1)
    Interval(0, 100, includes_lower=True, includes_upper=True).check("percent", values)
    return values / 100


def explanation(model: Model, winding_number: Any) -> str:
    """Nothing, unless the model is known not to be determinate."""
    turns, name = float(winding_number), type(model).__name__
    if turns < 0:
        household = household_shapes(model)
        hint = ' (its ContinuousSaver may need timing="start")' * (getattr(household, "timing", "") == "end")
        return f"{name} is indeterminate (winding number {turns:.0f}), so any path found is one of many{hint}"
    if turns > 0:
        return f"{name} is explosive (winding number {turns:.0f}), so it has no bounded solution"
    return ""
