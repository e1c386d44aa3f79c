"""`jaxha validate`."""

import sys
from typing import Any

import typer

from jaxha.cli.output import plain_warnings, print_json, print_table, working
from jaxha.outcomes.failures import SolveError, require_known
from jaxha.published.figure import Figure
from jaxha.published.sources import SOURCES


def run(names: list[str], as_json: bool) -> None:
    """A source that fails does not keep the others from running."""
    require_known("source", names, SOURCES)
    tables, troubles = {}, []
    for name in names or SOURCES:
        figures: list[Figure] = []
        try:
            with plain_warnings(), working(f"Solving the economies of {name}."):
                figures.extend(SOURCES[name]())
        except SolveError as error:
            troubles.append(f"{name}: {' '.join(str(error).split())}")
        troubles += [
            f"{name}: {x.name} is {x.ours:.8g}, more than {x.tolerance:.2g} from {x.published}"
            for x in figures
            if not x.ok
        ]
        tables[name] = {x.name: _as_object(x) for x in figures}
        if not as_json:
            _show(f"{name}: {SOURCES[name].__doc__}", figures)
    if as_json:
        print_json(tables)
    if troubles:
        print(*(f"error: {trouble}" for trouble in troubles), sep="\n", file=sys.stderr)
        raise typer.Exit(1)


def _as_object(x: Figure) -> dict[str, Any]:
    verdict = {"tolerance": x.tolerance, "ok": x.ok, "reason": x.reason or None}
    return {"jaxha": x.ours, "published": x.published, "gap": x.gap, **verdict}


def _show(title: str, figures: list[Figure]) -> None:
    reasons = list(dict.fromkeys(x.reason for x in figures if x.reason))

    def verdict(x: Figure) -> str:
        return ("ok" if x.ok else "FAILS") + (f" [{reasons.index(x.reason) + 1}]" if x.reason else "")

    rows = [
        (x.name, f"{x.ours:.8g}", str(x.published), f"{x.gap:+.2g}", f"{x.tolerance:.2g}", verdict(x))
        for x in figures
    ]
    print_table(title, ("figure", "jaxha", "published", "gap", "tolerance", "verdict"), rows)
    if reasons:
        print(*(f"[{k}] {reason}" for k, reason in enumerate(reasons, 1)), "", sep="\n")
