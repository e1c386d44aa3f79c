import inspect
import re
import shlex

import matplotlib
import pytest

import jaxha as ha
from jaxha.cli.app import run
from jaxha.models.catalogue import CATALOGUE
from tests.support import ROOT
from tools import gallery

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def marks_of(page):
    longest = "estimation", "cycles", "grid-error"
    return [pytest.mark.slow] * (page != PAGES[0]) + [pytest.mark.extended] * (page.stem in longest)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), flags=re.S | re.M)


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=marks_of(page), id=page.name) for page in PAGES if blocks(page, "python")],
)
def test_code_runs(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    # As a file, because sequence-jacobian reads the source of its blocks.
    (script := tmp_path / "page.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    exec(compile(script.read_bytes(), script, "exec"), {"__name__": "__main__"})
    for command in re.findall(
        r"\bjaxha ((?:models|solve|sweep|calibrate|transition|validate).*)", "".join(blocks(page, "sh"))
    ):
        assert run(shlex.split(command, comments=True)) == 0, command


@pytest.mark.parametrize("page", [*PAGES, *gallery.PAGES.glob("*.md")], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#]+)[^)]*\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_every_public_name_model_and_status_is_documented():
    def quoted(name):
        return set(re.findall(r"`([\w-]+)`", (ROOT / "docs" / name).read_text(encoding="utf-8")))

    assert {
        *ha.__all__,
        *ha.grids.__all__,
        *ha.income.__all__,
        *ha.stages.__all__,
        *ha.checks.__all__,
        *ha.priors.__all__,
    } <= quoted("interface.md")
    assert all(getattr(ha, name) for name in ha.__all__)
    assert set(ha.models.__all__) >= {model.__name__ for model in CATALOGUE.values()}
    assert {*CATALOGUE, *ha.models.__all__} <= quoted("catalogue.md")
    assert {str(status) for status in ha.Status} <= quoted("failures.md")


@pytest.mark.parametrize("name", gallery.NAMES)
def test_a_gallery_page_shows_its_script(name):
    page = (gallery.PAGES / f"{name}.md").read_text(encoding="utf-8")
    assert all(cell.source in page for cell in gallery.notebook(name).cells), "run python -m tools.gallery"
    assert "$$" in page and (gallery.PAGES / f"{name}.png").stat().st_size < 50_000


def test_public_functions_explain_their_arguments_and_results():
    modules = ha, ha.stages, ha.income, ha.grids, ha.priors, ha.checks
    for thing in (getattr(module, name) for module in modules for name in module.__all__):
        if inspect.isfunction(thing) or "Args:" in (thing.__doc__ or ""):
            described = re.findall(
                r"^    \**(\w+): ", inspect.getdoc(thing).partition("Returns:")[0], flags=re.M
            )
            signature = inspect.signature(thing if inspect.isfunction(thing) else thing.__init__)
            assert described == [name for name in signature.parameters if name != "self"], thing
            assert signature.return_annotation is None or "Returns:" in thing.__doc__, thing
