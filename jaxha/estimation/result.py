"""What an estimation returns."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jax import Array

from jaxha.estimation.chains import MAX_DEPTH
from jaxha.estimation.filtering import FittedEconomy
from jaxha.estimation.posterior import Posterior
from jaxha.fitting.result import Fit
from jaxha.outcomes.result import Place, places
from jaxha.primitives.checks import as_count, require
from jaxha.primitives.spellings import respelled

_MEASURES = "log_likelihood", "log_marginal_likelihood", "roughness"


@dataclass(frozen=True, repr=False, eq=False)
class Estimate(Fit, FittedEconomy):
    """The mode of a posterior, any draws from it, and the economy at the mode.

    Attributes:
        status: "converged"; "at_an_edge" of the values that can be solved; "not_identified"; "stalled";
            "unsettled", if shocks outlast their paths; or, after `sample`, "not_mixed". `ok` means the first,
            which also equals "ok". Draws never mend what is wrong with the mode.
        parameters: A table with each parameter's mode, standard_error and reach. After `sample` it also has
            the posterior's mean, sd, 5%, median and 95%, with the rank-normalised r_hat, and the effective
            sample sizes ess, of the bulk, and ess_tail.
        covariance: Laplace's, of the parameters. NaN for one that is pressed against a bound.
        log_likelihood: At the mode.
        log_marginal_likelihood: By Laplace's approximation around this mode. NaN under an improper prior.
        roughness: The size of the density's jumps near the mode, in log points. Above 0.03, the mode and the
            standard errors are those of a smooth fit to it.
        other_modes: A row for each other maximum that was found within 5 log points.
        failures: How many draws had zero density, by cause, and how many were tried in all.
        draws: After `sample`, an xarray Dataset over (chain, draw), which ArviZ reads.
        sample_stats: The same for the sampler's record of each draw, such as "diverging".
        maximum_likelihood: Whether the mode is that of the likelihood alone. Draws always use the priors.
        posterior: The `Posterior`. It holds your functions, so it is None after `load`.
    """

    kind = "estimate"

    status: str
    parameters: pd.DataFrame
    covariance: pd.DataFrame
    log_likelihood: float
    log_marginal_likelihood: float
    roughness: float
    other_modes: pd.DataFrame
    failures: dict[str, int]
    draws: xr.Dataset | None = None
    sample_stats: xr.Dataset | None = None
    posterior: Posterior | None = None
    # The mode and its covariance in the posterior's coordinates, which also precondition the sampler.
    _laplace: tuple[np.ndarray, np.ndarray] | None = None
    maximum_likelihood: bool = False

    @property
    def ok(self) -> bool:
        return str(self.status) == "converged"

    @property
    def mode(self) -> dict[str, float]:
        """The estimated values, by name."""
        return self.parameters["mode"].to_dict()

    @property
    def standard_errors(self) -> dict[str, float]:
        """Laplace's, by name."""
        return self.parameters["standard_error"].to_dict()

    @property
    def divergences(self) -> int:
        """The draws whose trajectory went astray, other than by meeting a point of zero density."""
        stats = self.sample_stats
        return 0 if stats is None else int((stats["diverging"] & ~stats["zero_density"]).sum())

    @property
    def _too_deep(self) -> int:
        return (
            0 if self.sample_stats is None else int(np.sum(self.sample_stats.get("reached_max_treedepth", 0)))
        )

    def log_density(self, values: Mapping[str, Any]) -> Array:
        """The log likelihood plus the log prior at a dict of `values`, as a plain JAX function."""
        return self._own_posterior().log_density(values)

    def sample(
        self,
        draws: int = 1000,
        *,
        chains: int = 4,
        warmup: int = 200,
        key: Any = None,
        target_accept: float = 0.8,
        max_depth: int = MAX_DEPTH,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
    ) -> "Estimate":
        """Draw from the posterior by NumPyro's NUTS, in coordinates that the Laplace covariance makes round.

        Args:
            draws: How many to keep from each chain.
            chains: How many chains, each from a start of its own around the mode.
            warmup: How many draws each chain first spends on tuning its steps.
            key: A JAX key; a fixed one by default.
            target_accept: The mean chance of acceptance to tune for. Raise it if there are divergences.
            max_depth: How often a trajectory may double. One that is cut off gives a `SamplingWarning`.
            checkpoint: A file in which to keep the work so far. The same call resumes from it, and one with
                more `draws` goes on.
            progress: Whether to show it; by default only where someone watches.

        Returns:
            This estimate with `draws`, `sample_stats` and a longer table. If the chains have not mixed, there
            is a `SamplingWarning`, and `ok` is false.
        """
        from jaxha.estimation import sampling

        return sampling.sample(
            self, draws, chains, warmup, key, target_accept, max_depth, checkpoint, progress
        )

    @respelled
    def forecast(
        self, T: int = 20, results: Iterable[str] | None = None, *, coverage: float = 0.9, draws: int = 0
    ) -> pd.DataFrame:
        """Forecasts from the end of the data, at the mode or over draws of the parameters.

        Args:
            T: How far ahead.
            results: Their names; by default those that are observed.
            coverage: The chance that a value lies within its band.
            draws: Over how many posterior draws to mix, so that the bands allow for the parameters'
                uncertainty too.

        Returns:
            A row for each period ahead, and for each result the columns mean, sd, lower and upper.
        """
        table = super().forecast(T, results, coverage=coverage)
        if not as_count("draws", draws, 0):
            return table
        require(self.draws is not None, "a forecast over draws needs the result of sample")
        assert self.draws is not None
        rows, results = self.draws.to_dataframe(), list(table.columns.unique(0))
        chosen = rows.iloc[np.linspace(0, len(rows) - 1, min(draws, len(rows))).astype(int)]
        tables = [self._own_posterior().at(x).forecast(T, results) for x in chosen.to_dict("records")]
        for name in results:
            means, sds = (np.array([x[name, column] for x in tables]) for column in ("mean", "sd"))
            table[name, "mean"], table[name, "sd"] = means.mean(0), np.sqrt(np.mean(sds**2, 0) + means.var(0))
            for column, level in [("lower", (1 - coverage) / 2), ("upper", (1 + coverage) / 2)]:
                table[name, column] = _mixture_quantile(means, np.maximum(sds, 1e-300), level)
        return table

    def _own_posterior(self) -> Posterior:
        if self.posterior is None:
            raise ValueError("a file holds no functions, so this needs the result of ha.estimate itself")
        return self.posterior

    def title(self) -> str:
        sizes = (
            "" if self.draws is None else ", with {} chains of {} draws".format(*self.draws.sizes.values())
        )
        if self.maximum_likelihood:
            under = " from the posterior under the priors" * bool(sizes)
            return f"Maximum-likelihood estimate of {type(self.model).__name__}{sizes}{under}"
        return super().title() + sizes

    def _notes(self) -> dict[str, Any]:
        notes = {
            "log likelihood": self.log_likelihood,
            "log marginal likelihood": self.log_marginal_likelihood,
        }
        counts = {
            "roughness": self.roughness,
            "other modes": len(self.other_modes),
            "divergences": self.divergences,
            "draws at max_depth": self._too_deep,
        }
        counts |= {f"draws {cause.replace('_', ' ')}": count for cause, count in self.failures.items()}
        return notes | {name: x for name, x in counts.items() if x}

    def tables(self) -> dict[str, pd.DataFrame]:
        shown = self.to_pandas().rename(columns={"standard_error": "s.e."})
        shown = shown.map(lambda x: x if isinstance(x, str) else f"{x:.4g}")
        notes = pd.DataFrame({"value": {name: f"{x:.7g}" for name, x in self._notes().items()}})
        return {"Parameters": shown, "Fit": notes.rename_axis("measure")}

    def summary(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in (*_MEASURES, "divergences", "failures")}
        return {**super().summary(), **own, "estimates": self.parameters.to_dict("index")}

    def coordinates(self) -> dict[str, list[str]]:
        return super().coordinates() | {"shock": list(self.shocks)}

    def stored(self) -> dict[str, Place]:
        return {
            "parameters": Place("parameter", ["parameter"]),
            "covariance": Place(None, ["parameter", "other_parameter"]),
            "responses": Place("response", ["lag", "shock"]),
            "observations": Place("data", ["t"]),
            # ArviZ looks for them under this name.
            "draws": Place("posterior"),
            **places("equilibrium", "status", "shocks", "dates", "measurement_sd", "other_modes", "failures"),
            **places(*_MEASURES, "sample_stats", "maximum_likelihood"),
        }


def _mixture_quantile(means: np.ndarray, sds: np.ndarray, level: float) -> np.ndarray:
    from scipy.special import ndtr

    low, high = (means - 9 * sds).min(axis=0), (means + 9 * sds).max(axis=0)
    for _ in range(50):
        middle = (low + high) / 2
        is_below = ndtr((middle - means) / sds).mean(axis=0) < level
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return low
