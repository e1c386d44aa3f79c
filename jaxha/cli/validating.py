"""`jaxha validate`."""

from jaxha.cli.output import plain_warnings, print_json, print_table, working
from jaxha.failures import unknown_name
from jaxha.published.sources import SOURCES


def run(names: list[str], as_json: bool) -> None:
    for name in names:
        if name not in SOURCES:
            raise ValueError(unknown_name("source", name, SOURCES))
    tables = {}
    for name in names or SOURCES:
        with plain_warnings(), working(f"Solving the economies of {name}."):
            figures = list(SOURCES[name]())
        tables[name] = {x.name: {"jaxha": x.ours, "published": x.published, "gap": x.gap} for x in figures}
        if not as_json:
            rows = [(x.name, f"{x.ours:.8g}", str(x.published), f"{x.gap:+.2g}") for x in figures]
            print_table(f"{name}: {SOURCES[name].__doc__}", ("figure", "jaxha", "published", "gap"), rows)
    if as_json:
        print_json(tables)
