"""The figures that Kaplan, Moll and Violante (2018) publish, and ours by their definitions."""

import dataclasses
import warnings
from typing import Any

import numpy as np

import jaxha as ha
from jaxha.published.figure import Figures, Known, compared, figure

# Table 5 and the text.
_STEADY_STATE = {
    "poor_htm_share": "0.10",
    "wealthy_htm_share": "0.19",
    "borrower_share": "0.15",
    "mpc": "0.16",
    "liquid_gini_trapezoid": "0.86",
    "illiquid_gini_trapezoid": "0.82",
    "liquid_top01_share": "0.023",
    "liquid_top1_share": "0.18",
    "liquid_top10_share": "0.75",
    "liquid_bottom50_share": "-0.03",
    "illiquid_top01_share": "0.07",
    "illiquid_top1_share": "0.40",
    "illiquid_top10_share": "0.88",
    "illiquid_bottom50_share": "0.001",
}

# Table 8, by what adjusts.
ROWS = ("rb, points", "Y", "I", "C", "direct, %", "w, %", "T or tau, %", "ra and q, %")
MONETARY = {
    "T": "-0.28 -3.96 -9.43 -2.93 19 51 32 -2",
    "G": "-0.23 -7.74 -14.44 -2.80 21 81 0 -2",
    "tau": "-0.33 -3.55 -8.80 -2.75 20 62 18 0",
    "debt": "-0.34 -2.17 -5.07 -1.68 42 49 9 0",
}
_SLACK = (
    "The authors clear the bond market with a slack term, and we exactly. When T adjusts, such a term "
    "narrows the gap in Y from 6% to 2%, and moves C by 5% and the shares by a point."
)
_INVESTMENT = (
    "Unexplained: investment responds 6% to 22% more here. The slack term, the length of a period and the "
    "timing within it are not the cause."
)
_SPLIT = "We hold the gross wage fixed when we move the tax. The two shares add up to the published total."
# The most that each gap may be, in the order of the rows. Zero stands for rounding alone.
_TOLERANCES = {
    "T": (0, 0.3, 1.0, 0.05, 2, 0, 0, 2),
    "G": (0.02, 0.4, 1.8, 0.04, 2, 2, 0, 0),
    "tau": (0.02, 0.3, 0.6, 0.07, 2, 36, 37, 0),
    "debt": (0.03, 0.1, 1.2, 0.09, 3, 4, 0, 3),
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


def steady_figures(equilibrium: ha.Equilibrium) -> Figures:
    for name, ratio, printed in [("illiquid", "A/Y", "2.92"), ("liquid", "B/Y", "0.23")]:
        yield figure(f"{name} assets / annual output", equilibrium[ratio] / 4, printed)
    known = {"illiquid_top1_share": Known(0.01, "Unexplained. The shares above and below it agree.")}
    for name, printed in _STEADY_STATE.items():
        yield figure(name, equilibrium[name], printed, known.get(name))
    yield figure("miss in the goods market", equilibrium.residuals["goods"], "0.0000000")


def table_8(path: ha.Transition, adjusts: str) -> Figures:
    reasons = {"I": _INVESTMENT} | dict.fromkeys(ROWS[5:7] if adjusts == "tau" else (), _SPLIT)
    tolerances = zip(ROWS, _TOLERANCES[adjusts], strict=True)
    known = {row: Known(tolerance, reasons.get(row, _SLACK)) for row, tolerance in tolerances if tolerance}
    return compared(ROWS, monetary_figures(path).values(), MONETARY[adjusts], f"{adjusts} adjusts", known)


def figures() -> Figures:
    """Kaplan, Moll and Violante (2018), Tables 5 and 8"""
    # The authors' own grid and horizon raise both, as the catalogue's page explains.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ha.GridWarning)
        warnings.simplefilter("ignore", ha.HorizonWarning)
        equilibrium = ha.solve(ha.models.KMV())
        found = list(steady_figures(equilibrium))
        for adjusts in MONETARY:
            path = ha.transition(with_policy(equilibrium, adjusts=adjusts), shocks=rate_cut(300))
            found += table_8(path, adjusts)
    yield from found
