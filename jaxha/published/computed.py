"""Figures that sequence-jacobian 1.0.0 gives on the same grids, for the models of stages."""

from collections.abc import Iterable
from typing import Any

import numpy as np

import jaxha as ha
from jaxha.published.figure import Figures, Known, compared

_DIFFERENCES = "sequence-jacobian takes one-sided differences, and stops its iterations sooner."
_PARTICIPATION: dict[str, tuple[dict[str, Any], str]] = {
    "default": ({}, "2.999839 0.866409 0.848089 2.80696 -0.71667 -0.70549 -0.31363"),
    "more taste": ({"taste_scale": 0.1}, "2.548542 0.840572 0.836461 1.06767 -0.15811 -0.13414 -0.29857"),
    "search": ({"search": True}, "4.361843 0.812275 0.770902 0.93990 -0.02710 -0.01073 -0.24853"),
    "1,000 nodes": ({"n_a": 1000}, "3.002018 0.866598 0.848178 2.79986 -0.71770 -0.70558 -0.31316"),
}


def _within(share: float, names: list[str], ours: Iterable[Any], printed: str, case: str) -> Figures:
    """Each figure may be off by that share of its size."""
    sizes = zip(names, np.abs(np.array(printed.split(), float)).tolist(), strict=True)
    return compared(names, ours, printed, case, {x: Known(share * size, _DIFFERENCES) for x, size in sizes})


def participation(cases: Iterable[str] = _PARTICIPATION) -> Figures:
    """The participation model, as computed with sequence-jacobian"""
    for case in cases:
        changes, printed = _PARTICIPATION[case]
        found = ha.solve(ha.models.Participation(**changes))
        J = ha.jacobian(found, inputs=["w", "r"], results=["L", "C"], T=5)
        entries = [("L", "w", 0, 0), ("L", "w", 1, 0), ("L", "w", 0, 1), ("C", "r", 0, 1)]
        names = [*"ACL", *(f"d{y}[{t}] / d{x}[{s}]" for y, x, t, s in entries)]
        ours = [*(found[name] for name in "ACL"), *(J[y][x][t, s] for y, x, t, s in entries)]
        yield from _within(2e-3, names, ours, printed, case)


def two_asset_households() -> Figures:
    """The steady state and Jacobians of two-asset HANK, as computed with sequence-jacobian"""
    found = ha.solve(ha.models.TwoAssetHANK())
    names = ["r", "Y", "A", "B", "C", "adjustment_costs", "constrained_share"]
    printed = "0.0125 1 12.96 1.04 0.5820937 0.0127063 0.511629"
    yield from _within(1e-5, names, (found[name] for name in names), printed, "steady state")
    other = ha.solve_households(
        found.model.replace(beta=0.976, chi1=6.5), ra=0.0125, rb=0.0075, earnings=0.425
    )
    yield from _within(
        1e-5, ["A", "B"], (other["A"], other["B"]), "12.526539 1.084086", "beta 0.976, chi1 6.5"
    )
    J, places = ha.jacobian(found, results=["C", "B"], T=11), [(0, 0), (1, 0), (0, 1), (10, 10)]
    for y, x, printed in [
        ("C", "rb", "0.026114 0.025552 -0.119273 0.080175"),
        ("C", "ra", "0.25261 0.24466 0.11439 0.19958"),
        ("B", "rb", "0.994251 0.956840 0.874512 5.70075"),
    ]:
        names = [f"d{y}[{t}] / d{x}[{s}]" for t, s in places]
        yield from _within(5e-5, names, (J[y][x][place] for place in places), printed, "")


def two_asset_responses() -> Figures:
    """A rate cut in two-asset HANK, times 100, as computed with sequence-jacobian"""
    found, cut = ha.solve(ha.models.TwoAssetHANK()), -0.0025 * 0.6 ** np.arange(300)
    path = ha.transition(found, shocks={"rstar": cut})
    impact, known = [100 * path.deviation(y)[0] for y in "YC"], dict.fromkeys("YC", Known(1e-5, _DIFFERENCES))
    yield from compared("YC", impact, "0.50597 0.17074", "nonlinear, on impact", known)
    yield from compared(["largest miss in goods"], [100 * np.abs(path.residuals["goods"]).max()], "0.000000")
    G, periods = ha.jacobian(found, shocks=["rstar"], results=["Y", "C"]), np.array([0, 1, 2, 4, 8, 20])
    for y, printed in [
        ("Y", "0.48920 0.29048 0.16762 0.04667 -0.01284 -0.01487"),
        ("C", "0.17192 0.12176 0.07684 0.03151 0.00639 -0.00127"),
    ]:
        known = {f"{y}[{t}]": Known(2e-5, _DIFFERENCES) for t in periods}
        yield from compared(known, 100 * (G[y]["rstar"] @ cut)[periods], printed, "linear", known)
