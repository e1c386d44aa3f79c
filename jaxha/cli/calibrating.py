"""`jaxha calibrate`."""

from pathlib import Path
from typing import Any

from jaxha.cli.inputs import assignments, numbers, parse_value
from jaxha.cli.output import print_json, print_table
from jaxha.cli.solving import as_object
from jaxha.equilibrium.model import Model
from jaxha.experiments.calibrate import calibrate
from jaxha.experiments.fit import Calibration
from jaxha.experiments.targets import read_targets
from jaxha.primitives.checks import POSITIVE


def run(
    model: Model,
    free: list[str],
    targets: list[str],
    weights: list[str],
    errors: list[str],
    bounds: list[str],
    target_file: Path | None,
    method: str,
    rate: float,
    steps: int | None,
    as_json: bool,
) -> Calibration:
    if not free or not (targets or target_file):
        raise ValueError("calibrate needs --free NAME and --target NAME=VALUE")
    variances = {}
    for name, value in numbers("--standard-error", errors).items():
        POSITIVE.check(f"the standard error of {name}", value)
        variances[name] = value**2
    fit = calibrate(
        model,
        free=[name.strip() for names in free for name in names.split(",")],
        targets=(read_targets(target_file, model) if target_file else {}) | numbers("--target", targets),
        weights=numbers("--weight", weights) or None,
        covariance=variances or None,
        bounds={name: _interval(text) for name, text in assignments("--bound", bounds).items()},
        **_search(method, rate),
        max_steps=steps,
        progress=True,
    )
    if as_json:
        print_json(
            {
                **as_object(fit.equilibrium),
                "ok": fit.ok,
                "status": fit.status,
                "message": fit.title() if fit.pressed else fit.status,
                "pressed": fit.pressed,
                "free": fit.parameters.to_dict("index"),
                "targets": fit.targets.to_dict("index"),
                "sensitivity": fit.sensitivity.to_dict("index"),
                "history": fit.history,
            }
        )
    else:
        parameters = fit.shown_parameters()
        print_table(fit.title(), ("parameter", *parameters.columns), parameters.itertuples())
        print_table("Targets", ("result", *fit.targets.columns), fit.targets.itertuples())
        print_table(
            "Sensitivity: d parameter / d target", ("", *fit.sensitivity), fit.sensitivity.itertuples()
        )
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
