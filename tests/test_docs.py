"""The notebooks, and the Python examples in the README and the docs, run as they are written."""

import re
import shlex
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import policies
from agents.cli import make_parser

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RELEASED = sorted((ROOT / "tests" / "data").glob("examples-*/*.md"))  # never to be edited


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem
)
def test_a_notebook_runs_and_draws(path, tmp_path):
    notebook = NotebookClient(
        nbformat.read(path, 4), resources={"metadata": {"path": tmp_path}}
    ).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES + RELEASED if blocks(page, "python")],
    ids=lambda page: f"{page.parent.name * (page != PAGES[0])}/{page.stem}",
)
def test_a_pages_python_runs_and_prints_what_it_says(page, tmp_path, monkeypatch, capsys):
    """A page's blocks run in order. A comment after `print(…)` is the start of what it prints."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    monkeypatch.setattr(policies.registry, "_factories", dict(policies.registry.BUILT_IN))
    namespace = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), namespace)
        printed = capsys.readouterr().out.splitlines()
        for promised in re.findall(r"^print\(.*\)  # (.*?)…?$", block, re.MULTILINE):
            assert any(line.startswith(promised) for line in printed), (promised, printed)
    if page == PAGES[0]:  # as it says
        assert namespace["table"]["ratio"][0] < namespace["table"]["ratio"][1]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_commands_parse_and_links_lead_somewhere(page):
    for block in blocks(page, "sh"):
        for line in block.replace("\\\n", " ").splitlines():
            if line.startswith("probe-env "):
                assert make_parser().parse_args(shlex.split(line, comments=True)[1:]).command
    for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / link).exists(), link
