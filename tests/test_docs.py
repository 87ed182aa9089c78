"""The notebooks and the manual's examples run as they are written, and print what they show."""

import re

import nbformat
import pytest
from nbclient import NotebookClient

from agents.cli import make_parser
from tests import manual
from tests.manual import PAGES, ROOT


def check(page):
    """Returns the variables that the page has set."""
    examples, variables = manual.run(page)
    for output, printed in examples:
        shown = manual.comparable(output.text.splitlines(), output.title)
        assert manual.comparable(printed, output.title) == shown, "`make outputs` refreshes them"
    return variables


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
    [page for page in PAGES if manual.blocks(page)],
    ids=lambda page: page.stem,
)
def test_a_pages_examples_print_what_it_shows(page):
    variables = check(page)
    if page == ROOT / "docs" / "learning.md":  # the figures may vary, but it must have learned
        mine, greedy = variables["table"]["ratio"]
        assert mine < greedy


TABLE = (
    "policy  ratio  µs/step\n──────────────────────\nmine      1.5        7\nrival     2.5        8"
)


@pytest.mark.parametrize(
    ("title", "right", "wrong"),
    [
        ("Output", TABLE.replace("7", "9"), TABLE.replace("1.5", "1.6")),
        ("Output", TABLE.partition("rival")[0] + "…", TABLE.partition("\nrival")[0]),
        ("Output (the figures of mine vary)", TABLE.replace("1", "3"), TABLE.replace("2", "3")),
    ],
    ids=["times", "first lines", "training"],
)
def test_a_wrong_output_is_caught_and_can_be_refreshed(title, right, wrong, tmp_path):
    page, code = tmp_path / "page.md", f"```python\nprint({TABLE!r})\n```"

    def show(output):
        page.write_text(f'{code}\n```text title="{title}"\n{output}\n```\n', encoding="utf-8")

    show(right)
    check(page)
    show(wrong)
    with pytest.raises(AssertionError):
        check(page)
    manual.refresh(page)
    check(page)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_commands_parse_and_links_lead_somewhere(page):
    for block in manual.blocks(page):
        for program, *arguments in manual.commands(block) if block.language == "sh" else []:
            if program == "probe-env":
                assert make_parser().parse_args(arguments).command
    for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / link).exists(), link
