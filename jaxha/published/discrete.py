"""Published figures of economies in discrete time."""

import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

import jaxha as ha
from jaxha.published.figure import Figures, Known, compared, figure

# Each published figure, and what sequence-jacobian 1.0.0 gives on our grid.
_AIYAGARI = (
    "4.1666 4.1456 4.0858 4.1365 4.0432 3.9054 4.0912 3.8767 3.5857 3.9305 3.2903 2.5260 "
    "4.0649 3.7816 3.4177 3.9554 3.4188 2.8032 3.7567 2.7835 1.8070 3.3054 1.2894 -0.3456",
    "4.1447 4.0872 4.0127 4.1269 4.0227 3.8894 4.0868 3.8775 3.6161 3.9532 3.3720 2.6751 "
    "4.0594 3.7842 3.4502 3.9756 3.4922 2.9369 3.8033 2.9153 1.9977 3.3964 1.5144 -0.0861",
)
_HUGGETT = (
    "1.0124 0.9962 0.9944 0.9935 1.0448 1.0045 0.9970 0.9940",
    "1.01278 0.99800 0.99503 0.99411 1.04593 1.00743 0.99868 0.99584",
)
_BEST_TAX = 0.12924
# The chain; r in percent, K/Y and Y with the pension and without; and a newborn's gain in percent.
_CONESA_KRUEGER = {
    "no risk": ([1, 1], [0.5, 0.5], ["6.0 2.98 1.04", "4.9 3.30 1.17"], "12.7"),
    "symmetric risk": ([0.73, 1.27], [0.82, 0.82], ["5.5 3.12 1.08", "4.3 3.51 1.22"], "12.8"),
    "asymmetric risk": ([0.5, 3], [0.9811, 0.9261], ["3.4 3.84 1.31", "2.0 4.49 1.51"], "11.2"),
}


def druedahl() -> Figures:
    """Druedahl's lectures and GEModelToolsNotebooks"""
    model = ha.models.HANC()
    for factor, published in [(1, "2.78 1.00 2.78"), (1.5, "7.39 0.12 2.97"), (2, "13.68 -1.11 3.30")]:
        riskier = model.replace(sigma_psi=factor * model.sigma_psi)
        found = ha.solve(riskier)
        ours = ha.solve_households(riskier, r=0.01, w=1)["A"], 100 * found["r"], found["K"]
        yield from compared(("A at r = 1%", "r, %", "K"), ours, published, f"HANC, {factor} times the risk")
    names, found = ["K/Y", "mpc", "wealth_sd", *(f"wealth_p{p}" for p in (25, 50, 95, 99))], ha.solve(model)
    yield from compared(
        names, (found[x] for x in names), "1.776 0.269 4.898 0.001 0.616 12.911 23.004", "HANC"
    )

    for tau, utility in [
        (0.11, "-1.20784652"),
        (0.12, "-1.20675420"),
        (0.15, "-1.20732825"),
        (_BEST_TAX, "-1.20651229"),
    ]:
        yield figure(f"HANC-Gov: U at a tax of {tau}", ha.solve(ha.models.HANCGov(tau=tau))["U"], utility)
    for old, gain in [(0.11924, "0.08320"), (0.13924, "-0.06580")]:
        before, after = (ha.solve(ha.models.HANCGov(tau=tau)) for tau in (old, _BEST_TAX))
        welfare = ha.welfare(ha.transition(after, start=before))
        yield figure(f"HANC-Gov: gain from a tax of {old} to {_BEST_TAX}", welfare.gain.overall, gain)


def _coarse(names: Iterable[str], ours: Any, published: str, computed: str, slack: float) -> Figures:
    """Each gap may be the second solver's own, and `slack` more."""
    reason = "The original is coarse: sequence-jacobian, on our grid, is as far from it."
    for name, x, printed, second in zip(names, ours, published.split(), computed.split(), strict=True):
        yield figure(name, x, printed, Known(abs(float(second) - float(printed)) + slack, reason))


def aiyagari() -> Figures:
    """Aiyagari (1994), Table II"""
    cases = list(itertools.product((0.2, 0.4), (0, 0.3, 0.6, 0.9), (1, 3, 5)))
    points = [
        {"sigma_psi": sd * math.sqrt(1 - rho**2), "rho_z": rho, "sigma": sigma} for sd, rho, sigma in cases
    ]
    rates = ha.sweep(ha.models.Aiyagari(alpha=0.36, delta=0.08), points=points)["r"].values
    names = ("r, %, at s.d. {}, rho {}, sigma {}".format(*case) for case in cases)
    yield from _coarse(names, 100 * rates, *_AIYAGARI, slack=1e-4)


def huggett() -> Figures:
    """Huggett (1993), Tables 1 and 2"""
    sigmas, limits = [1.5, 3], [-2, -4, -6, -8]
    prices = ha.sweep(ha.models.Huggett(), sigma=sigmas, a_min=limits)["pB"].values.ravel()
    names = (f"bond price at sigma {x}, limit {y}" for x in sigmas for y in limits)
    yield from _coarse(names, prices, *_HUGGETT, slack=1e-5)


def krusell_smith() -> Figures:
    """Krusell and Smith (1998), page 877 and Table 2, on other draws of the shocks"""
    found = ha.solve_global(ha.models.KrusellSmithGlobal(benefit=0, hours=0.3271, a_max=300))
    reason = "The authors' shocks are not ours. On ours, a second solver finds the same laws."
    known = {"intercept": Known(0.002, reason), "slope": Known(0.0015, reason), "R^2": Known(2e-6, reason)}
    for state, (case, law) in enumerate([("bad times", "0.085 0.965"), ("good times", "0.095 0.962")]):
        ours = *found.law[state], found.r_squared[state]
        yield from compared(("intercept", "slope", "R^2"), ours, f"{law} 0.999998", case, known)
    yield figure("mean K", found["K"].mean(), "11.61", Known(0.05, reason))


def conesa_krueger() -> Figures:
    """Conesa and Krueger (1999), Table V"""
    reason = "Unexplained, and below 1.5%. A second solver on a finer grid finds our rates and gains."
    known = {"K/Y": Known(0.025, reason), "Y": Known(0.012, reason)}
    for risk, (levels, (low, high), tables, gain) in _CONESA_KRUEGER.items():
        model = ha.models.OLG(z_levels=levels, z_transition=[[low, 1 - low], [1 - high, high]])
        pension, none = (ha.solve(model.replace(replacement=b)) for b in (0.5, 0))
        for case, found, published in zip(("pension", "no pension"), (pension, none), tables, strict=True):
            ours = 100 * found["r"], found["K/Y"], found["Y"]
            yield from compared(("r, %", "K/Y", "Y"), ours, published, f"{risk}, {case}", known)
        cohorts = ha.welfare(none, baseline=pension).cohorts
        assert cohorts is not None
        gap = Known(0.165, reason) if risk == "asymmetric risk" else None
        yield figure(f"{risk}: a newborn's gain, %", 100 * cohorts.of(0).consumption_equivalent, gain, gap)


def two_asset_hank() -> Figures:
    """Auclert, Bardoczy, Rognlie and Straub, draft of July 2019, Table A.3"""
    guess = ha.models.TwoAssetHANK(beta=0.975, chi1=5.0)
    fit = ha.calibrate(guess, free=["beta", "chi1"], targets={"A": 12.96, "B": 1.04})
    names, ours = fit.parameters.index, fit.parameters["value"] * (1 if fit.ok else np.nan)
    yield from compared(names, ours, "0.976 6.416")
    reason = "sequence-jacobian stops its iterations sooner."
    known = {"beta": Known(2e-6, reason), "chi1": Known(1.3e-5, reason)}
    yield from compared(names, ours, "0.9762739 6.416420", "computed with sequence-jacobian", known)
