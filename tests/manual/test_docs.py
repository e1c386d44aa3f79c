import inspect
import re
import shlex

import pytest

import jaxha as ha
from jaxha.cli.app import run
from jaxha.models.catalogue import CATALOGUE
from tests.manual.scripts import run_script, smaller
from tests.support import ROOT
from tools import gallery

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SMALLER = {
    "cycles.md": {"krusell-smith-global --plot": "krusell-smith-global --set n_a=100 -T 2000 --plot"},
    "grid-error.md": {"ct-huggett --grid-error": "hanc --set n_a=60 --grid-error"},
    "estimation.md": {"fit.sample(500, ": "fit.sample(40, warmup=40, "},
}


def blocks(text, language):
    return "\n".join(re.findall(rf"^```{language}\n(.*?)^```", text, flags=re.S | re.M))


def commands(text):
    return re.findall(r"\bjaxha ((?:models|solve|sweep|calibrate|transition|validate).*)", blocks(text, "sh"))


def has_code(page):
    text = page.read_text(encoding="utf-8")
    return blocks(text, "python") or commands(text)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxha.SamplingWarning")
@pytest.mark.parametrize("page", list(filter(has_code, PAGES)), ids=lambda page: page.name)
def test_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = smaller(page.read_text(encoding="utf-8"), SMALLER.get(page.name, {}))
    run_script(blocks(text, "python"), tmp_path)
    for command in commands(text):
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
        *ha.expectations.__all__,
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
    modules = ha, ha.stages, ha.income, ha.grids, ha.priors, ha.checks, ha.expectations
    for thing in (getattr(module, name) for module in modules for name in module.__all__):
        if inspect.isfunction(thing) or "Args:" in (thing.__doc__ or ""):
            described = re.findall(
                r"^    \**(\w+): ", inspect.getdoc(thing).partition("Returns:")[0], flags=re.M
            )
            signature = inspect.signature(thing if inspect.isfunction(thing) else thing.__init__)
            assert described == [name for name in signature.parameters if name != "self"], thing
            assert signature.return_annotation is None or "Returns:" in thing.__doc__, thing
