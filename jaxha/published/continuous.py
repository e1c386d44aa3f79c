"""Published figures of economies in continuous time."""

import jax
import numpy as np

import jaxha as ha
from jaxha.published.figure import Figures, Known, compared, figure


def ahn_moll() -> Figures:
    """Ahn and Moll's Aiyagari economy"""
    model = ha.models.ContinuousAiyagari()
    for r, w, assets in [(0.02, 1, "0.692746"), (0.02, 0.9, "0.623237"), (0.03, 0.9, "1.129833")]:
        yield figure(f"A at r = {r}, w = {w}", ha.solve_households(model, r=r, w=w)["A"], assets)
    yield figure("r", ha.solve(model)["r"], "0.0460598")


def perla() -> Figures:
    """Perla's option to stop"""
    x = np.linspace(0.1, 1, 1000)
    option = ha.solve_stopping(
        grid=x, drift=-0.01, volatility=0.01 * x, payoff=np.sqrt(x), stop_value=10, rho=0.05
    )
    yield figure("value at point 500", option.value[499], "12.4438779")


def rank_and_tank() -> Figures:
    """Kaplan, Moll and Violante (2018), Table 1"""
    for model, published in [
        (ha.models.RANK(), "-2.00 99"),
        (ha.models.RANK(B=1), "-2.00 98"),
        (ha.models.TANK(), "-2.00 69"),
        (ha.models.TANK(B=1), "-2.43 57"),
    ]:
        shock = -0.001 * np.exp(-0.5 * model.dt * np.arange(300))
        parts = ha.decompose(ha.transition(ha.solve(model), shocks={"epsilon": shock}, linear=True), "C")
        ours = parts["total"][0] / shock[0], 100 * parts["r"][0] / parts["total"][0]
        case = f"{type(model).__name__}, B = {model.B:g}"
        yield from compared(("elasticity of C", "direct share, %"), ours, published, case)


def earnings() -> Figures:
    """Kaplan, Moll and Violante (2018), Table 3, by simulation"""
    parts = [
        ha.income.JumpDrift(arrival=0.07987, decay=0.7616, sd=1.7352),
        ha.income.JumpDrift(arrival=0.00656, decay=0.00939, sd=1.5259),
    ]
    simulate = jax.jit(lambda key: ha.income.simulate_earnings(key, parts, workers=20_000, years=7))
    moments = ha.income.earnings_moments(simulate(jax.random.key(0)))
    reason = "Ours are from 20,000 other workers, and depend on how often a year is sampled: 16 times here."
    tolerances = zip(moments, (0.03, 0.036, 0.04, 1.2, 0.8, 0.01, 0.01, 0.015), strict=True)
    known = {name: Known(tolerance, reason) for name, tolerance in tolerances}
    yield from compared(moments, moments.values(), "0.70 0.23 0.46 16.5 12.1 0.56 0.67 0.85", known=known)
