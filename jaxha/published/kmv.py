"""The figures that Kaplan, Moll and Violante (2018) publish, and ours by their definitions."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import jaxha as ha
from jaxha.published.figure import Figure, Figures, compared

# Table 5 and the text: our result, its published value, and the gap allowed.
STEADY_STATE: dict[str, tuple[Callable[..., Any], float, float]] = {
    "illiquid assets / annual output": (lambda e: e["A/Y"] / 4, 2.92, 0.05),
    "liquid assets / annual output": (lambda e: e["B/Y"] / 4, 0.23, 0.015),
    **{
        name: (lambda e, name=name: e[name], published, gap)
        for name, published, gap in [
            ("poor_htm_share", 0.10, 0.015),
            ("wealthy_htm_share", 0.19, 0.015),
            ("borrower_share", 0.15, 0.015),
            ("mpc", 0.16, 0.02),
            ("liquid_gini_trapezoid", 0.86, 0.02),
            ("illiquid_gini_trapezoid", 0.82, 0.02),
            ("liquid_top01_share", 0.023, 0.001),
            ("liquid_top1_share", 0.18, 0.01),
            ("liquid_top10_share", 0.75, 0.01),
            ("liquid_bottom50_share", -0.03, 0.005),
            ("illiquid_top01_share", 0.07, 0.005),
            ("illiquid_top1_share", 0.40, 0.01),
            ("illiquid_top10_share", 0.88, 0.01),
            ("illiquid_bottom50_share", 0.001, 0.0005),
        ]
    },
}

# Table 8, by what adjusts.
ROWS = ("rb, points", "Y", "I", "C", "direct, %", "w, %", "T or tau, %", "ra and q, %")
MONETARY = {
    "T": (-0.28, -3.96, -9.43, -2.93, 19, 51, 32, -2),
    "G": (-0.23, -7.74, -14.44, -2.80, 21, 81, 0, -2),
    "tau": (-0.33, -3.55, -8.80, -2.75, 20, 62, 18, 0),
    "debt": (-0.34, -2.17, -5.07, -1.68, 42, 49, 9, 0),
}


def rate_cut(T: int) -> dict[str, np.ndarray]:
    return {"rb": -0.0025 * np.exp(-0.5 * np.arange(T) / 3)}


def monetary_figures(path: ha.Transition) -> dict[str, float]:
    """Quantities are averaged over the first year, and the rate over the year that starts a step later."""
    rate = path.deviation("rb")[1:13].mean()
    elasticities = [path.deviation(name)[:12].mean() / path.equilibrium[name] / rate for name in "YIC"]
    parts = {name: part[:12].mean() for name, part in ha.decompose(path, "C").items()}
    groups = [["rb"], ["w", "profits"], ["T", "tau"], ["ra"]]
    shares = [100 * sum(parts[name] for name in group) / parts["total"] for group in groups]
    return dict(zip(ROWS, map(float, [400 * rate, *elasticities, *shares]), strict=True))


def with_policy(equilibrium: ha.Equilibrium, **policy: Any) -> ha.Equilibrium:
    """With other values of `adjusts` or `bond_slack`, which have no bearing on the steady state."""
    return dataclasses.replace(equilibrium, model=equilibrium.model.replace(**policy))


def figures() -> Figures:
    """Kaplan, Moll and Violante (2018), Tables 5 and 8"""
    # The authors' own grid and horizon raise both, as the catalogue's page explains.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ha.GridWarning)
        warnings.simplefilter("ignore", ha.HorizonWarning)
        equilibrium = ha.solve(ha.models.KMV())
        found = [Figure(name, float(ours(equilibrium)), x) for name, (ours, x, _) in STEADY_STATE.items()]
        for adjusts, published in MONETARY.items():
            path = ha.transition(with_policy(equilibrium, adjusts=adjusts), shocks=rate_cut(300))
            found += compared(ROWS, monetary_figures(path).values(), published, f"{adjusts} adjusts")
    yield from found
