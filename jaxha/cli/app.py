"""The commands and their options. Each imports what it needs when it runs."""

import gc
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxha

app = typer.Typer(
    help="Solve heterogeneous-agent economies. Exit codes: 0 solved, 1 not solved, 2 bad input.",
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

ModelName = Annotated[
    str, typer.Argument(metavar="MODEL", help="A name from `jaxha models`, or file.py:Class.")
]
Words = list[str] | None
Changes = Annotated[
    Words,
    typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter. Lists look like beta=0.96,0.98."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object in place of tables.")]


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    if version:
        print(f"jaxha {jaxha.__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        typer.echo(context.get_help())


@app.command()
def models(
    model: Annotated[
        str | None, typer.Argument(metavar="[MODEL]", help="List this model's parameters.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List the economies, or the parameters of one."""
    from jaxha.cli import listing

    listing.run(model, as_json)


@app.command()
def solve(model: ModelName, changes: Changes = None, as_json: AsJson = False) -> None:
    """Find the stationary equilibrium."""
    from jaxha.cli import inputs, solving

    with inputs.open_model(model, changes or []) as economy:
        solving.run(economy, as_json)


def _repeated(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"{text} May be repeated.", show_default=False)


@app.command()
def sweep(
    model: ModelName,
    over: Annotated[
        Words, _repeated("--over", "NAME=VALUES", "An axis: 0.1,0.2,0.4 or FIRST:LAST:COUNT.")
    ] = None,
    points: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A CSV file with one point a row.")
    ] = None,
    results: Annotated[Words, _repeated("--result", "NAME", "Keep only this result.")] = None,
    checkpoint: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Save to, and resume from.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a .csv or .nc file.")] = None,
    changes: Changes = None,
    as_json: AsJson = False,
) -> int:
    """Solve over a grid of parameter values, or a list of points."""
    from jaxha.cli import inputs, sweeping

    with inputs.open_model(model, changes or []) as economy:
        return sweeping.run(economy, over or [], points, results or [], checkpoint, scheduler, out, as_json)


@app.command()
def calibrate(
    model: ModelName,
    free: Annotated[
        Words, _repeated("--free", "NAME", "A parameter to choose; --set moves its start.")
    ] = None,
    targets: Annotated[
        Words, _repeated("--target", "NAME=VALUE", "A result to match, such as K/Y=3.")
    ] = None,
    weights: Annotated[Words, _repeated("--weight", "NAME=VALUE", "The weight of a relative miss.")] = None,
    errors: Annotated[Words, _repeated("--standard-error", "NAME=VALUE", "Of a target: estimates.")] = None,
    bounds: Annotated[Words, _repeated("--bound", "NAME=LOW:HIGH", "Either end may be empty.")] = None,
    method: Annotated[str, typer.Option(help="lm, root, adam or lbfgs.")] = "lm",
    learning_rate: Annotated[float, typer.Option(help="For adam.")] = 0.05,
    max_steps: Annotated[int | None, typer.Option(help="100 by default; 1000 for adam and lbfgs.")] = None,
    changes: Changes = None,
    as_json: AsJson = False,
) -> int:
    """Choose parameters so that results match targets."""
    from jaxha.cli import calibrating, inputs

    with inputs.open_model(model, changes or []) as economy:
        words = free or [], targets or [], weights or [], errors or [], bounds or []
        return calibrating.run(economy, *words, method, learning_rate, max_steps, as_json)


@app.command()
def transition(
    model: ModelName,
    shock: Annotated[
        Words, _repeated("--shock", "NAME=SIZE:PERSISTENCE[:FIRST]", "A decaying deviation.")
    ] = None,
    shocks: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A CSV file of deviations by period.")
    ] = None,
    old: Annotated[
        Words, _repeated("--from", "NAME=VALUE", "Start from the steady state of this value.")
    ] = None,
    initial: Annotated[
        Words, _repeated("--initial", "NAME=VALUE", "An aggregate of the period before.")
    ] = None,
    periods: Annotated[int | None, typer.Option("--periods", "-T", help="300 for most models.")] = None,
    linear: Annotated[bool, typer.Option("--linear", help="Respond to first order.")] = False,
    changes: Changes = None,
    as_json: AsJson = False,
) -> None:
    """Follow the economy after a shock, or from one steady state to another."""
    from jaxha.cli import inputs, transitioning

    with inputs.open_model(model, changes or []) as economy:
        transitioning.run(economy, shock or [], shocks, old or [], initial or [], periods, linear, as_json)


def run(arguments: list[str]) -> int:
    """Run one command, and return its exit code."""
    try:
        return app(arguments, prog_name="jaxha", standalone_mode=False) or 0
    except ValueError as error:
        return _fail(str(error), 2)
    except RuntimeError as error:
        if isinstance(error, typer.Abort):
            return _fail("interrupted", 130)
        if isinstance(error, jaxha.SolveError):
            return _fail(str(error), 1)
        raise
    except Exception as error:
        # Typer does not export the base class of its usage errors.
        if hasattr(error, "format_message"):
            return _fail(error.format_message(), 2)
        raise


def _fail(message: str, code: int) -> int:
    print("error:", " ".join(message.split()), file=sys.stderr)
    return code


def main() -> None:
    # Importing and tracing JAX make many lasting objects; collecting among them is a fifth of a short run.
    gc.set_threshold(1_000_000)
    code = run(sys.argv[1:])
    gc.freeze()
    sys.exit(code)
