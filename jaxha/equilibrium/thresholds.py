"""Why markets may not clear on a grid: aggregates jump when a threshold in wealth crosses a node."""

from collections.abc import Iterable

import numpy as np

from jaxha.equilibrium.model import household_shapes, with_unknowns
from jaxha.equilibrium.program import solved
from jaxha.equilibrium.result import Equilibrium
from jaxha.households.blocks import blocks_in
from jaxha.numerics.precision import acceptable_error, default_tolerance
from jaxha.outcomes import doubts

# A step between two nodes is a jump if it is so many times those beside it.
_STEEPER = 4


def clues(failed: Equilibrium) -> Iterable[str]:
    """From the households at the best trial of a search that failed."""
    blocks = [
        block for block in blocks_in(household_shapes(failed.model)) if block.household.traits.has_thresholds
    ]
    if not blocks:
        return
    model = with_unknowns(failed.model, failed.unknowns)
    trial = solved(model, np.float64(default_tolerance()), given=dict(failed.prices))
    if not trial.ok:
        return
    steps = {
        block.label(name): step
        for block in blocks
        for name, step in _steps(trial.block(block.name) if block.name else trial).items()
        if step > acceptable_error()
    }
    if steps:
        listed = ", ".join(
            f"{name} by {steps[name]:.1g}" for name in sorted(steps, key=lambda name: -steps[name])[:3]
        )
        yield (
            "the likely cause is that aggregates jump whenever a threshold in wealth crosses a node, so that "
            f"no price clears the markets exactly (as a share of their size: {listed}). Mass is split only "
            "at comparisons of wealth, such as a > limit, and those who bunch at a jump are counted only by "
            "a Decide. Restate the threshold so, or use more nodes, and a tol as large as the jumps"
        )
    if trial.taste_error > (doubt := doubts.DOUBTS["taste_error"]).limit:
        yield doubt.says(trial.taste_error)


def _steps(trial: Equilibrium) -> dict[str, float]:
    """For each aggregate, its largest move if one threshold passed a node, over its size."""
    mass, steps = np.asarray(trial.distribution), {}
    for name in [name for name in trial.by_type if name in trial.results and name.lower() in trial.policies]:
        policy = np.asarray(trial.policies[name.lower()])
        moves = [_at_jumps(policy, mass, trial.axes.index(asset)) for asset in trial.assets]
        steps[name] = max(moves, default=0) / (np.sum(mass * np.abs(policy)) or 1)
    return steps


def _at_jumps(policy: np.ndarray, mass: np.ndarray, axis: int) -> float:
    changes, mass = np.abs(np.diff(np.moveaxis(policy, axis, -1))), np.moveaxis(mass, axis, -1)
    beside = np.pad(changes, [(0, 0)] * (changes.ndim - 1) + [(1, 1)], mode="edge")
    jumps = changes > _STEEPER * np.maximum(beside[..., :-2], beside[..., 2:])
    return float(np.max(jumps * changes * np.maximum(mass[..., :-1], mass[..., 1:])))
