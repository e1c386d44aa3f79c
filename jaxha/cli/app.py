"""The commands and their options. Each imports what it needs when it runs."""

import gc
import sys
from typing import Annotated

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
Changes = Annotated[
    list[str] | None,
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
    from jaxha.cli import solving

    solving.run(model, changes or [], as_json)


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
