"""The commands and their options. Each imports what it needs when it runs."""

import functools
import gc
import inspect
import os
import sys
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxha
from jaxha.cli.files import Files
from jaxha.cli.streams import forgiving_streams
from jaxha.compiling.errors import OutOfMemory, is_out_of_memory
from jaxha.output.atomic import reason

_INTERRUPTED = 130

app = typer.Typer(
    help="Solve heterogeneous-agent economies. "
    "Exit codes: 0 solved, 1 not solved or not written, 2 bad input.",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _command(function: Callable[..., Any]) -> Callable[..., Any]:
    """Register a command. Ctrl-C is caught here, because Typer would drop what it has to say."""

    @functools.wraps(function)
    def interruptible(**options: Any) -> Any:
        try:
            return function(**options)
        except KeyboardInterrupt as interruption:
            raise typer.Abort(*interruption.args) from None

    return app.command()(interruptible)


def _repeated(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"{text} May be repeated.", show_default=False)


def _file(flag: str, text: str) -> Any:
    return typer.Option(flag, metavar="FILE", help=text, show_default=False)


Words = list[str] | None
ModelName = Annotated[
    str, typer.Argument(metavar="MODEL", help="A name from `jaxha models`, or file.py:Class.")
]
Changes = Annotated[Words, _repeated("--set", "NAME=VALUE", "Change a parameter; a list is 0.96,0.98.")]
Parameters = Annotated[Path | None, _file("--params", "Parameters in TOML or JSON; --set overrides them.")]
Chain = Annotated[
    Path | None, _file("--chain", "A table of an income chain: each state's level, then its chances.")
]
Out = Annotated[Path | None, _file("--out", "Save the result as .nc, or its main table as .csv.")]
Plot = Annotated[Path | None, _file("--plot", "Draw the result as .png, .pdf or .svg.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object in place of tables.")]


def _solver(*, takes_a_chain: bool = True, solves_once: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """Register function(economy, files, its own options) as a command, with the options of all solvers."""

    def register(function: Callable[..., Any]) -> Any:
        def command(
            model: ModelName,
            changes: Changes = None,
            parameters: Parameters = None,
            chain: Chain = None,
            out: Out = None,
            plot: Plot = None,
            as_json: AsJson = False,
            **options: Any,
        ) -> Any:
            files = Files(out, plot, as_json)
            from jaxha.cli.inputs import open_model

            with open_model(model, changes, parameters, chain, solves_once=solves_once) as economy:
                return function(economy, files, **options)

        first, *shared, _ = inspect.signature(command).parameters.values()
        own = list(inspect.signature(function).parameters.values())[2:]
        options = [first, *own, *(x for x in shared if takes_a_chain or x.name != "chain")]
        command.__name__, command.__doc__ = function.__name__, function.__doc__
        command.__signature__ = inspect.Signature(options)  # type: ignore[attr-defined]
        command.__annotations__ = {x.name: x.annotation for x in options}
        return _command(command)

    return register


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


@_command
def models(
    model: Annotated[
        str | None, typer.Argument(metavar="[MODEL]", help="List this model's parameters.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List the economies, or the parameters of one."""
    from jaxha.cli import listing

    listing.run(model, as_json)


@_solver(solves_once=True)
def solve(
    economy: Any,
    files: Files,
    grid_error: Annotated[
        bool, typer.Option("--grid-error", help="Estimate each result's error, on finer and longer grids.")
    ] = False,
) -> None:
    """Find the stationary equilibrium."""
    from jaxha.cli import solving

    solving.run(economy, files, grid_error)


@_solver()
def sweep(
    economy: Any,
    files: Files,
    over: Annotated[
        Words, _repeated("--over", "NAME=VALUES", "An axis: 0.1,0.2,0.4 or FIRST:LAST:COUNT.")
    ] = None,
    points: Annotated[
        Path | None, _file("--points", "A table of points, one a row, in place of a grid.")
    ] = None,
    results: Annotated[Words, _repeated("--result", "NAME", "Keep only this result.")] = None,
    checkpoint: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Save to, and resume from.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    chunk_size: Annotated[
        int | None, typer.Option(metavar="POINTS", help="Solve this many at a time; by default, what fits.")
    ] = None,
) -> int:
    """Solve over a grid of parameter values, or a list of points."""
    from jaxha.cli import sweeping

    dataset = sweeping.run(economy, files, over, points, results or [], checkpoint, scheduler, chunk_size)
    failed, count = int((~dataset["ok"]).sum()), dataset["ok"].size
    return _fail(f"{failed} of {count} points were not solved; see status", 1) if failed else 0


@_solver()
def calibrate(
    economy: Any,
    files: Files,
    free: Annotated[
        Words, _repeated("--free", "NAME", "A parameter to choose; --set moves its start.")
    ] = None,
    target: Annotated[Words, _repeated("--target", "NAME=VALUE", "A result to match, such as K/Y=3.")] = None,
    targets: Annotated[Path | None, _file("--targets", "Targets in TOML or JSON.")] = None,
    weights: Annotated[Words, _repeated("--weight", "NAME=VALUE", "The weight of a relative miss.")] = None,
    errors: Annotated[Words, _repeated("--standard-error", "NAME=VALUE", "Of a target: estimates.")] = None,
    bounds: Annotated[Words, _repeated("--bound", "NAME=LOW:HIGH", "Either end may be empty.")] = None,
    method: Annotated[str, typer.Option(help="lm, root, adam or lbfgs.")] = "lm",
    learning_rate: Annotated[float, typer.Option(help="For adam.")] = 0.05,
    max_steps: Annotated[int | None, typer.Option(help="100 by default; 1000 for adam and lbfgs.")] = None,
) -> int:
    """Choose parameters so that results match targets."""
    from jaxha.cli import calibrating

    words = free, target, weights, errors, bounds
    fit = calibrating.run(economy, files, *words, targets, method, learning_rate, max_steps)
    missed = ", ".join(fit.targets.index[~fit.targets["hit"]])
    return 0 if fit.ok else _fail(f"not hit ({fit.status}): {missed}. The best fit found is shown", 1)


@_solver(solves_once=True)
def transition(
    economy: Any,
    files: Files,
    shock: Annotated[
        Words, _repeated("--shock", "NAME=SIZE:PERSISTENCE[:FIRST]", "A decaying deviation.")
    ] = None,
    shocks: Annotated[Path | None, _file("--shocks", "A table of deviations, one row a period.")] = None,
    old: Annotated[
        Words, _repeated("--from", "NAME=VALUE", "Start from the steady state of this value.")
    ] = None,
    start: Annotated[Path | None, _file("--start", "Start from this saved equilibrium.")] = None,
    initial: Annotated[
        Words, _repeated("--initial", "NAME=VALUE", "An aggregate of the period before.")
    ] = None,
    T: Annotated[int | None, typer.Option("-T", "--periods", help="The periods; 300 by default.")] = None,
    linear: Annotated[bool, typer.Option("--linear", help="Respond to first order.")] = False,
    deviations: Annotated[
        bool, typer.Option("--deviations", help="Print percent or points from the steady state, not levels.")
    ] = False,
) -> None:
    """Follow the economy after a shock, or from one steady state to another."""
    from jaxha.cli import transitioning

    transitioning.run(economy, files, shock, shocks, old, start, initial, T, linear, deviations)


@_solver(takes_a_chain=False)
def solve_global(
    economy: Any,
    files: Files,
    states: Annotated[Path | None, _file("--states", "A table with a history, in a column `state`.")] = None,
    T: Annotated[int | None, typer.Option("-T", "--periods", help="To draw; 11,000 by default.")] = None,
    seed: Annotated[int | None, typer.Option(help="Of the draws.")] = None,
    burn: Annotated[int | None, typer.Option(help="Periods to drop; 1,000 by default.")] = None,
    square: Annotated[bool, typer.Option("--square", help="Add the square of log K to the law.")] = False,
    second_moment: Annotated[bool, typer.Option("--second-moment", help="Add the s.d. of wealth.")] = False,
) -> None:
    """Solve with aggregate risk, by Krusell and Smith's algorithm."""
    import jax

    from jaxha.cli.output import report, working
    from jaxha.readers.tables import read_states

    history, key = states and read_states(states), None if seed is None else jax.random.key(seed)
    options: Any = {"T": T, "burn": burn, "square": square, "second_moment": second_moment}
    with working(f"Solving {type(economy).__name__} with aggregate risk. The first run compiles."):
        solution = jaxha.solve_global(economy, states=history, key=key, **options, throw=False)
    report(solution, files)


@_command
def estimate(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="The model, data, shocks and priors, in TOML.")
    ],
    data: Annotated[Path | None, _file("--data", "A table of series, in place of the file's.")] = None,
    maximum_likelihood: Annotated[
        bool, typer.Option("--maximum-likelihood", help="Use the priors only for ranges and starts.")
    ] = False,
    starts: Annotated[int | None, typer.Option(help="How many searches for the mode.")] = None,
    draws: Annotated[int, typer.Option(help="From each chain of NUTS; 0 stops at the mode.")] = 0,
    chains: Annotated[int, typer.Option(help="Of NUTS.")] = 4,
    warmup: Annotated[int, typer.Option(help="Draws that tune each chain.")] = 200,
    seed: Annotated[int, typer.Option(help="Of the draws.")] = 0,
    checkpoint: Annotated[
        Path | None, _file("--checkpoint", "Keep the draws here, and resume from them.")
    ] = None,
    changes: Changes = None,
    out: Out = None,
    plot: Plot = None,
    as_json: AsJson = False,
) -> int:
    """Estimate parameters from time series."""
    files = Files(out, plot, as_json)
    from jaxha.cli import estimating, inputs, output
    from jaxha.readers.estimation import read_plan

    sampling, plan = estimating.sampling_of(draws, chains, warmup, seed, checkpoint), read_plan(file)
    options = {**estimating.arguments_of(plan), "starts": starts, "maximum_likelihood": maximum_likelihood}
    with inputs.open_model(plan.model, changes, file, None, table=plan.tables["parameters"]) as economy:
        fit = jaxha.estimate(economy, data or plan.data, **options, progress=True)
        if draws:
            fit = fit.sample(**sampling, progress=True)
        output.report(fit, files)
    return 0 if fit.ok else _fail(f"not converged ({fit.status}). The best values found are shown", 1)


@_command
def validate(
    sources: Annotated[
        Words, typer.Argument(metavar="[SOURCE]...", help="Such as huggett; all by default.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Print published figures beside ours, and fail if a gap exceeds its tolerance."""
    from jaxha.cli import validating

    validating.run(sources or [], as_json)


def run(arguments: list[str]) -> int:
    """Run one command, and return its exit code."""
    with forgiving_streams() as out:
        code = _dispatch(arguments)
        out.flush()
        if out.error is not None:
            return _fail(f"cannot write standard output: {reason(out.error)}", code or 1)
        return code


def _dispatch(arguments: list[str]) -> int:
    try:
        return app(arguments, prog_name="jaxha", standalone_mode=False) or 0
    except ValueError as error:
        return _fail(str(error), 2)
    except (jaxha.SolveError, BrokenExecutor) as error:
        return _fail(str(error), 1)
    except OSError as error:
        return _fail(f"{error.filename}: {reason(error)}" if error.filename else reason(error), 1)
    except (typer.Abort, KeyboardInterrupt) as interruption:
        return _fail(str(interruption) or "interrupted", _INTERRUPTED)
    except Exception as error:
        if is_out_of_memory(error):
            advice = "out of memory; use smaller grids, fewer periods or fewer points"
            return _fail(str(error) if isinstance(error, OutOfMemory) else advice, 1)
        # Typer does not export the base class of its usage errors.
        if hasattr(error, "format_message"):
            return _fail(error.format_message(), 2)
        raise


def _fail(message: str, code: int) -> int:
    print("error:", " ".join(message.split()), file=sys.stderr, flush=True)
    return code


def main() -> None:
    # Importing and tracing JAX make many lasting objects; collecting among them is a fifth of a short run.
    gc.set_threshold(1_000_000)
    code = run(sys.argv[1:])
    if code == _INTERRUPTED:
        # XLA may still be compiling on its own threads, and would crash an orderly exit.
        os._exit(code)
    gc.freeze()
    sys.exit(code)
