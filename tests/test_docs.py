"""The code in docstrings and in the docs runs, and the docs cover the public names."""

import doctest
import importlib
import inspect
import pkgutil
import re

import pytest
from gnuradio import turboeq as tq
from gnuradio.turboeq.config.link_file import LinkFile
from gnuradio.turboeq.registry import PARTS
from gnuradio.turboeq.simulation.campaign import Campaign
from support.signals import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SAMPLE = re.compile(r"^```(python|toml)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def test_docstring_examples():
    names = [
        module.name
        for module in pkgutil.walk_packages(tq.__path__, f"{tq.__name__}.")
        if "__main__" not in module.name
    ]
    outcomes = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(outcome.attempted for outcome in outcomes) > 10
    assert sum(outcome.failed for outcome in outcomes) == 0


@pytest.mark.parametrize(
    "page", [page for page in PAGES if SAMPLE.search(page.read_text())], ids=lambda page: page.name
)
def test_samples_run(page, tmp_path, monkeypatch):
    """A page's Python is one program. A TOML sample whose first line is a file name is saved so."""
    monkeypatch.chdir(tmp_path)
    scope = {"__name__": "sample"}
    for language, text in SAMPLE.findall(page.read_text()):
        if language == "python":
            exec(compile(text, page.name, "exec"), scope)
            continue
        path = tmp_path / re.match(r"# (\S+\.toml)", text)[1]
        path.write_text(text)
        assert Campaign(path) if "[sweep]" in text else LinkFile(path).receiver()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_names_everything_public():
    text = "".join((ROOT / "docs" / name).read_text() for name in ("api.md", "blocks.md"))
    names = [
        name
        for name, value in vars(tq).items()
        if not name.startswith("_") and not inspect.ismodule(value)
    ]
    assert [name for name in names if not re.search(rf"`{name}\b", text)] == []
    text = (ROOT / "docs/formats.md").read_text()
    types = [
        name
        for makers in PARTS.values()
        for name, maker in makers.items()
        if maker.__module__.startswith("gnuradio")
    ]
    assert [name for name in types if f"`{name}`" not in text] == []
