"""The examples in each release's README and docs still work. Never edit tests/data/examples-*/.

Their Python runs, and so do the commands that answer at once. Of those that take minutes,
training goes as far as its checked settings, and the others are parsed. From 1.2 on, the pages
hold their outputs as `tests/manual.py` describes, and a command that has one runs whole too.
"""

import json
import re
import tomllib
from types import SimpleNamespace

import pytest
from sb3_contrib import MaskablePPO

from agents.cli import make_parser
from agents.runs import api
from agents.runs.studies.design import read_cells
from probe_env import Instance
from tests import manual
from tests.manual import ROOT
from tests.marks import slow_cases
from tests.test_docs import marks_of

PAGES = sorted((ROOT / "tests" / "data").glob("examples-*/*.md"))
MAY_IMPROVE = {"lookahead"}  # the rows of a table whose figures may get better
NO_LONGER_PRINTED = {"IQM"}  # a column that the DataFrame still has


def contents(page):
    kept = [one for one in manual.blocks(page) if one.language != "text" or one.is_output]
    return [(one.language, one.title, one.text) for one in kept]


def cells(lines, title):
    """A printed table's cells by row and column, less those that may vary. Its notes are none."""
    top = next(place for place, line in enumerate(lines) if line.startswith("─"))
    named = re.search(r"figures of (.+) vary", title)
    varying = {"µs/step", *MAY_IMPROVE, *(re.split(", | and ", named[1]) if named else ())}
    header, _, *rows = (re.split(r"\s{2,}", line.strip()) for line in lines[top - 1 :])
    return {
        (number, column): cell
        for number, row in enumerate(rows)
        if len(row) > 1 and varying.isdisjoint(row)
        for column, cell in zip(header, row, strict=True)
        if column not in varying | NO_LONGER_PRINTED
    }


def still_shows(printed, shown, title):
    """Whether an output is as it was. A table may have gained columns and notes."""
    if any(line.startswith("─") for line in shown):
        return cells(shown, title).items() <= cells(printed, title).items()
    return manual.comparable(printed, title) == manual.comparable(shown, title)


def runnable():
    """The pages with something to run, less those that test_docs.py runs as they are."""
    current = [contents(page) for page in manual.PAGES]
    return [
        pytest.param(page, id=f"{page.parent.name}/{page.stem}", marks=marks_of(page))
        for page in PAGES
        if any(one.language == "python" or one.is_output for one in manual.blocks(page))
        and contents(page) not in current
    ]


def not_run(page, language):
    """A page's blocks of a language, less the files and commands that its examples use."""
    listed = manual.blocks(page)
    return [
        block
        for block, following in zip(listed, [*listed[1:], None], strict=True)
        if block.language == language
        and not block.title
        and not (following and following.is_output)
    ]


def distinct(language):
    """Each page's blocks of a language, but only once where releases have the same."""
    texts = {tuple(block.text for block in not_run(page, language)): page for page in PAGES}
    return [
        pytest.param(page, blocks, id=f"{page.parent.name}/{page.stem}")
        for blocks, page in texts.items()
        if blocks
    ]


def commands():
    blocks = (block for page in PAGES for block in not_run(page, "sh"))
    found = set()
    for words in (words for block in blocks for words in manual.commands(block)):
        if words[0] == "probe-env":
            found.add(tuple(words[1:]))
        elif words[:2] == ["python", "train.py"]:
            found.add(("train", *words[2:]))
    return sorted(found)


@pytest.mark.parametrize("page", runnable())
def test_the_examples_run_and_print_what_they_showed(page, monkeypatch):
    """Training is cut short, since test_docs.py runs the tutorial in full."""
    learn = MaskablePPO.learn

    def briefly(model, total_timesteps, *more, **options):
        return learn(model, min(total_timesteps, 4096), *more, **options)

    monkeypatch.setattr(MaskablePPO, "learn", briefly)
    for output, printed in manual.run(page)[0]:
        assert still_shows(printed, output.text.splitlines(), output.title), "\n".join(printed)


@pytest.mark.parametrize(
    ("header", "greedy", "lookahead", "passes"),
    [
        ("policy  spend  ratio", "greedy  0.6  1.5 ± 0.2", "lookahead  0.7  1.01", True),
        ("policy  ratio", "greedy  1.6 ± 0.2", "lookahead  1.02", False),
        ("policy  ratio", "greedy  1.5 ± 0.3", "lookahead  1.02", False),
        ("policy  spend", "greedy  1.5 ± 0.2", "lookahead  1.02", False),
    ],
)
def test_a_table_may_gain_a_column_but_not_change_a_figure(header, greedy, lookahead, passes):
    shown = ["policy  ratio", "─────", "greedy  1.5 ± 0.2", "lookahead  1.02", "A note."]
    assert still_shows([header, "─────", greedy, lookahead], shown, "Output") == passes


@slow_cases("solve MinBasis")
@pytest.mark.parametrize("words", commands(), ids=" ".join)
def test_a_command_is_accepted(words, cli, monkeypatch):
    def check_only(problem, out, progress, **options):
        api.checked(problem, options)
        return SimpleNamespace(table=None)

    monkeypatch.setattr(api, "train", check_only)
    monkeypatch.chdir(ROOT)  # their paths are those of a clone
    command = make_parser().parse_args(words).command
    if command in ("next", "solve", "train") and "--resume" not in words:  # that needs a run
        status, output, errors = cli(*words)
        assert status == 0, errors
        if words[-1] == "Alder=450":  # as the README said
            assert output.startswith("Probe next: Maple")


@pytest.mark.parametrize(("page", "blocks"), distinct("toml"))
def test_study_files_and_settings_are_accepted(page, blocks, tmp_path):
    for text in blocks:
        fields = tomllib.loads(text)
        if "envs" in fields:
            (tmp_path / "study.toml").write_text(text)
            assert len(read_cells(tmp_path / "study.toml")) == 24  # envs, seeds, sizes and limits
        else:
            _, settings = api.checked(fields.pop("problem"), fields)
            assert (settings.teacher, settings.steps) == (fields["teacher"], fields["steps"])


@pytest.mark.parametrize(("page", "blocks"), distinct("json"))
def test_instance_files_open(page, blocks):
    for data in map(json.loads, blocks):
        assert Instance.from_dict(data).names == tuple(one["name"] for one in data["elements"])
