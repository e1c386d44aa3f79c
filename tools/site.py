"""Hooks for MkDocs. The site's front page, reference and examples are made here, from their sources."""

import html
import inspect
import posixpath
import re
from pathlib import Path

import jupytext
from latex2mathml.converter import convert
from mkdocs.structure.files import File, InclusionLevel

import jaxha as ha

ROOT = Path(__file__).parents[1]
NAMESPACES = ["models", "stages", "expectations", "income", "grids", "priors", "checks"]
# Of these only the constructor is public.
CONSTRUCTORS = ("jaxha.households", "jaxha.primitives.labor", "jaxha.primitives.utility")


def _entry(name, thing):
    options = {"heading": name}
    if thing.__module__.startswith((*CONSTRUCTORS, "jaxha.models")):
        options |= {"members": "false", "inherited_members": "false"}
    lines = "".join(f"      {key}: {value}\n" for key, value in options.items())
    return f"::: {thing.__module__}.{thing.__name__}\n    options:\n{lines}"


def _reference(module, title):
    things = {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower)}
    entries = (_entry(name, x) for name, x in things.items() if inspect.isclass(x) or inspect.isfunction(x))
    return f"# `{title}`\n\n" + "\n".join(entries)


def on_files(files, config):
    def add(path, content, **options):
        files.append(File.generated(config, path, content=content, **options))

    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    add("index.md", readme.replace("](docs/", "](").replace("](LICENSE)", "](LICENSE.txt)"))
    add("LICENSE.txt", (ROOT / "LICENSE").read_text(encoding="utf-8"))
    add("reference/jaxha.md", _reference(ha, "jaxha"))
    for name in NAMESPACES:
        add(f"reference/{name}.md", _reference(getattr(ha, name), f"jaxha.{name}"))
    for script in sorted((ROOT / "examples").glob("*.py")):
        source, name = script.read_text(encoding="utf-8"), script.stem
        add(f"examples/{name}.py", source)
        add(f"examples/{name}.ipynb", jupytext.writes(jupytext.read(script), "ipynb"))
        links = f"Download [the script](./{name}.py) or [a notebook]({name}.ipynb)."
        page = f"---\nsearch:\n  exclude: true\n---\n# {name}.py\n\n{links}\n\n```python\n{source}```\n"
        add(f"examples/{name}.md", page, inclusion=InclusionLevel.NOT_IN_NAV)
    return files


def on_page_markdown(markdown, page, **_):
    """In the plain files, links to examples and the README lead out of docs/."""
    markdown = markdown.replace("](../README.md", "](index.md")
    folder = posixpath.relpath("examples", posixpath.dirname(page.file.src_uri) or ".")
    return re.sub(r"\]\((?:\.\./)+examples/(\w+)\.py\)", rf"]({folder}/\1.md)", markdown)


def on_page_content(content, **_):
    """Equations become MathML, which browsers typeset with no script and no connection."""

    def typeset(match):
        display = "block" if match[1] == "div" else "inline"
        return (
            f'<{match[1]} class="arithmatex">{convert(html.unescape(match[2]), display=display)}</{match[1]}>'
        )

    return re.sub(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', typeset, content, flags=re.S)
