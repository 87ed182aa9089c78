"""The examples in each release's README and docs still work. Never edit tests/data/examples-*/.

Their Python runs whole, and so do the commands that answer at once. Of those that take minutes,
training goes as far as its checked settings, and the others are parsed.
"""

import json
import tomllib
from types import SimpleNamespace

import pytest

from agents.cli import make_parser
from agents.runs import api
from agents.runs.studies.design import read_cells
from probe_env import Instance
from tests import manual
from tests.manual import ROOT
from tests.test_docs import check

PAGES = sorted((ROOT / "tests" / "data").glob("examples-*/*.md"))


def distinct(language):
    """Each page's blocks of a language, but only once where releases have the same."""
    texts = {
        tuple(block.text for block in manual.blocks(page) if block.language == language): page
        for page in PAGES
    }
    return [
        pytest.param(page, blocks, id=f"{page.parent.name}/{page.stem}")
        for blocks, page in texts.items()
        if blocks
    ]


def commands():
    blocks = (block for page in PAGES for block in manual.blocks(page) if block.language == "sh")
    found = set()
    for words in (words for block in blocks for words in manual.commands(block)):
        if words[0] == "probe-env":
            found.add(tuple(words[1:]))
        elif words[:2] == ["python", "train.py"]:
            found.add(("train", *words[2:]))
    return sorted(found)


@pytest.mark.parametrize(("page", "blocks"), distinct("python"))
def test_python_prints_what_it_said(page, blocks):
    variables = check(page)
    if "enough to beat greedy" in blocks[0]:
        assert variables["table"]["ratio"][0] < variables["table"]["ratio"][1]


@pytest.mark.parametrize("words", commands(), ids=" ".join)
def test_a_command_is_accepted(words, cli, monkeypatch):
    def check_only(problem, out, progress, **options):
        api.checked(problem, options)
        return SimpleNamespace(table=None)

    monkeypatch.setattr(api, "train", check_only)
    monkeypatch.chdir(ROOT)  # their paths are those of a clone
    if make_parser().parse_args(words).command in ("next", "solve", "train"):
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
