"""The notebooks and the manual's examples run as they are written, and print what they show.

Of a notebook's pictures, only their presence is compared.
"""

import re

import nbformat
import pytest
from nbclient import NotebookClient

from agents.cli import make_parser
from tests import manual
from tests.manual import PAGES, ROOT
from tests.marks import slow

# These train, start processes, or need the ladder or a planner under a matroid.
SLOW_PAGES = {
    "README",
    "benchmark",
    "comparing",
    "learning",
    "own-data",
    "shipped",
    "studies",
    "training",
}
# They train agents, whose figures vary by machine.
VARYING_NOTEBOOKS = {"2-from-seeds-to-a-paper", "4-your-own-agent"}


def marks_of(page):
    return [slow] if page.stem in SLOW_PAGES else []


def outputs_of(notebook, title="Output"):
    """For each cell, the lines that it prints or returns, with a word for each picture."""

    def text_of(output):
        if "image/png" in (data := output.get("data", {})):
            return "picture\n"
        if output.output_type == "stream":
            return output.text if output.name == "stdout" else ""
        return data.get("text/plain", "") + "\n"

    texts = ("".join(map(text_of, cell.get("outputs", []))) for cell in notebook.cells)
    return [manual.comparable(text.splitlines(), title) for text in texts]


def check(page):
    """Returns the variables that the page has set."""
    examples, variables = manual.run(page)
    for output, printed in examples:
        shown = manual.comparable(output.text.splitlines(), output.title)
        assert manual.comparable(printed, output.title) == shown, "`make outputs` refreshes them"
    return variables


@slow
@pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem
)
def test_a_notebook_prints_and_draws_what_it_shows(path, tmp_path):
    title = "Output (the figures vary)" if path.stem in VARYING_NOTEBOOKS else "Output"
    shown = outputs_of(notebook := nbformat.read(path, 4), title)
    assert any("picture" in lines for lines in shown)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    assert outputs_of(notebook, title) == shown, "`make notebooks` refreshes them"


def test_a_notebooks_wrong_figure_or_lost_picture_is_caught():
    def showing(text, kind="image/png"):
        printed = nbformat.v4.new_output("stream", text=text)
        drawn = nbformat.v4.new_output("display_data", {kind: ""})
        cell = nbformat.v4.new_code_cell(outputs=[printed, drawn])
        return outputs_of(nbformat.v4.new_notebook(cells=[cell]))

    assert showing("1.5\n") == [["1.5", "picture"]]
    assert showing("1.6\n") != showing("1.5\n") != showing("1.5\n", "text/plain")


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=marks_of(page)) for page in PAGES if manual.blocks(page)],
    ids=lambda page: page.stem,
)
def test_a_pages_examples_print_what_it_shows(page):
    variables = check(page)
    if page == ROOT / "README.md":  # the figures may vary, but it must have learned
        mine, greedy, *_ = variables["table"]["ratio"]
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
