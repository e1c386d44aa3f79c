"""Write the gallery's pages and pictures from their scripts: `python -m tools.gallery [NAME ...]`."""

import contextlib
import io
import sys
from pathlib import Path

import jupytext
import matplotlib
from PIL import Image

ROOT = Path(__file__).parents[1]
PAGES = ROOT / "docs" / "gallery"
NAMES = [
    "income_risk",
    "calibrate_by_gradient_descent",
    "deficits",
    "sixteen_experiments",
    "two_asset_policy",
    "credit_crunch",
    "pension_reform",
    "estimate_hank",
    "medium_scale_hank",
    "cost_of_cycles",
]


def notebook(name):
    return jupytext.read(ROOT / "examples" / f"{name}.py")


def write_picture(figure, path):
    """With 64 colours a picture takes a fifth of the room, and looks the same. A large one gets fewer."""
    buffer = io.BytesIO()
    figure.savefig(buffer, dpi=85)
    for colours in (64, 32, 16):
        picture = Image.open(buffer).convert("RGB").quantize(colours, Image.Quantize.FASTOCTREE)
        picture.save(path, optimize=True)
        if path.stat().st_size < 50_000:
            break


def write_page(name):
    cells, parts = notebook(name).cells, []
    title = cells[0].source.partition("\n")[0].removeprefix("# ")
    # A model's class looks its module up by name.
    variables = {"__name__": "__main__"}
    for cell in cells:
        if cell.cell_type == "markdown":
            parts.append(cell.source)
            continue
        had_figure = "figure" in variables
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(cell.source, name, "exec"), variables)
        parts.append(f"```python\n{cell.source}\n```")
        if printed.getvalue():
            parts.append(
                "```text\n" + "".join(f"{x.rstrip()}\n" for x in printed.getvalue().splitlines()) + "```"
            )
        if "figure" in variables and not had_figure:
            write_picture(variables["figure"], PAGES / f"{name}.png")
            parts.append(f"![{title}]({name}.png)")
    parts.append(
        f"This page is made from [{name}.py](../../examples/{name}.py), which also opens as a notebook."
    )
    (PAGES / f"{name}.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")


if __name__ == "__main__":
    matplotlib.use("agg")
    for name in sys.argv[1:] or NAMES:
        write_page(name)
    if not sys.argv[1:]:
        import jaxha as ha

        write_picture(ha.solve(ha.models.HANC()).plot(), ROOT / "docs" / "hanc.png")
