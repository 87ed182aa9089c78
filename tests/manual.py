"""Runs the manual's examples. `python -m tests.manual [PAGE …]` rewrites the outputs that it shows.

A page's blocks run in order, in an empty folder, and can import the files of `examples/`.

- A Python block always runs.
- A shell block runs if an output follows it. Leave the output off a command that is slow.
- A block with a file name for its title is written to that file.

An output is a text block whose title starts with "Output". If its last line is "…", it shows only
the first lines. Under a title such as "Output (the figures of mine and wins vary by machine)", the
numbers are not compared in lines that hold "mine", nor in a table from its column "wins" on. The
column "µs/step" always varies. Under "Output (the figures vary by machine)", every number does.
"""

import io
import os
import re
import shlex
import subprocess
import sys
import tempfile
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import policies
from agents.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r'^```(\w*)(?: title="(.*?)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)
MORE = "…"
FIGURE = r"[-+]?\d[\d.,]*( (±|\$\\pm\$) [\d.,]+| \([\d.,]+ to [\d.,]+\))?"  # with its interval
SHOWN_NOTES = ("read: ", "probe-env: warning: ")  # the rest of standard error is progress


class Block(NamedTuple):
    language: str
    title: str
    text: str
    span: tuple[int, int]  # of the text, in its page

    @property
    def is_output(self):
        return self.title.startswith("Output")


def blocks(page):
    found = FENCE.finditer(page.read_text(encoding="utf-8"))
    return [Block(one[1], one[2] or "", one[3], one.span(3)) for one in found]


def commands(block):
    """Each command of a shell block, as its words."""
    lines = block.text.replace("\\\n", " ").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def run(page):
    """Each output of the page with the lines really printed, and the variables that it has set."""
    examples, variables, listed = [], {}, blocks(page)
    with (
        tempfile.TemporaryDirectory() as folder,
        chdir(folder),
        patch.dict(os.environ, MINARI_DATASETS_PATH=folder),
        patch.object(sys, "path", [*sys.path, str(ROOT / "examples")]),
        patch.object(policies.registry, "_factories", dict(policies.registry.BUILT_IN)),
    ):
        for block, following in zip(listed, [*listed[1:], None], strict=False):
            output = following if following and following.is_output else None
            if re.fullmatch(r"\S+\.\w+", block.title):
                Path(block.title).write_text(block.text, encoding="utf-8")
                continue
            if block.language == "python":
                with redirect_stdout(io.StringIO()) as stream:
                    exec(compile(block.text, page.name, "exec"), variables)
                printed = stream.getvalue()
            elif block.language == "sh" and output:
                printed = "".join(map(_printed_by, commands(block)))
            else:
                assert output is None, f"{page.name}: nothing to run before {output.text!r}"
                continue
            if output:
                examples.append((output, _as_shown(printed, output)))
    return examples, variables


def _printed_by(words):
    """`probe-env` runs in this process, which saves importing everything again."""
    if words[0] != "probe-env":
        words = [sys.executable if words[0] == "python" else words[0], *words[1:]]
        return subprocess.run(words, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout
    with redirect_stdout(io.StringIO()) as output, redirect_stderr(io.StringIO()) as errors:
        status = main(words[1:])
    assert status == 0, errors.getvalue()
    notes = errors.getvalue().splitlines(keepends=True)
    return "".join(note for note in notes if note.startswith(SHOWN_NOTES)) + output.getvalue()


def _as_shown(printed, output):
    """Without the name of the temporary folder, and cut short if the output is."""
    lines = [line.rstrip() for line in printed.replace(str(Path.cwd()), MORE).splitlines()]
    shown = output.text.splitlines()
    if shown[-1:] == [MORE] and len(lines) >= len(shown):
        return [*lines[: len(shown) - 1], MORE]
    return lines


def comparable(lines, title):
    """The lines without what may differ between machines, which includes a table's alignment."""
    named = re.search(r"figures of (.+) vary", title)
    varying = ["µs/step", *(re.split(", | and ", named[1]) if named else [])]
    kept, header, end = [], "", 0
    for line, following in zip(lines, [*lines[1:], ""], strict=False):
        if following.startswith("─"):
            starts = [line.index(name) for name in varying if name in line]
            header, end = line, len(line[: min(starts, default=None)].rstrip())
        if len(line) == len(header):  # a row of that table, whose columns are aligned right
            line = line[:end]
        if "the figures vary" in title or any(name in line for name in varying):
            line = re.sub(FIGURE, "#", line)
        kept.append(" ".join(re.sub("─+", "─", line).split()))
    return kept


def refresh(page):
    """Rewrite the outputs that are out of date."""
    text = page.read_text(encoding="utf-8")
    for output, printed in reversed(run(page)[0]):
        if comparable(printed, output.title) != comparable(output.text.splitlines(), output.title):
            start, end = output.span
            text = text[:start] + "".join(f"{line}\n" for line in printed) + text[end:]
            page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    for path in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        refresh(path)
