"""`jaxha calibrate`."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxha.cli.files import Files
from jaxha.cli.inputs import assignments, numbers, parse_value
from jaxha.cli.output import report
from jaxha.equilibrium.model import Model
from jaxha.experiments.calibrate import calibrate
from jaxha.experiments.fit import Calibration
from jaxha.fitting.targets import read_targets
from jaxha.outcomes.failures import require_known
from jaxha.primitives.checks import POSITIVE


def run(
    model: Model,
    files: Files,
    free: list[str] | None,
    targets: list[str] | None,
    weights: list[str] | None,
    errors: list[str] | None,
    bounds: list[str] | None,
    target_file: Path | None,
    method: str,
    rate: float,
    steps: int | None,
) -> Calibration:
    if not free or not (targets or target_file):
        raise ValueError("calibrate needs --free NAME and --target NAME=VALUE")
    values = (read_targets(target_file, model) if target_file else {}) | numbers("--target", targets)
    for name, error in numbers("--standard-error", errors).items():
        require_known("target", [name], values, "in --standard-error")
        values[name] = np.ravel(values[name])[0], error
    fit = calibrate(
        model,
        free=[name.strip() for names in free for name in names.split(",")],
        targets=values,
        weights=numbers("--weight", weights) or None,
        bounds={name: _interval(text) for name, text in assignments("--bound", bounds).items()},
        **_search(method, rate),
        max_steps=steps,
        progress=True,
    )
    report(fit, files)
    return fit


def _interval(text: str) -> Any:
    return tuple(parse_value(part) if part.strip() else None for part in text.split(":"))


def _search(method: str, rate: float) -> dict[str, Any]:
    if method in ("lm", "root"):
        return {"method": method}
    if method not in ("adam", "lbfgs"):
        raise ValueError(f"--method must be lm, root, adam or lbfgs, not {method!r}")
    import optax

    POSITIVE.check("--learning-rate", rate)
    return {"optimizer": optax.adam(rate) if method == "adam" else optax.lbfgs()}
