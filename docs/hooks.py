"""What MkDocs needs to build a site from pages that are written to be read in the repository."""

import argparse
import os
import re
from importlib import import_module
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
BORROWED = {  # pages of the site whose sources lie outside docs/
    ROOT / "README.md": "index.md",
    ROOT / "CONTRIBUTING.md": "contributing.md",
    **{path: f"examples/{path.stem}.md" for path in (ROOT / "examples").glob("*.py")},
}


def on_files(files: Files, config: Any) -> Files:
    for source, page in BORROWED.items():
        text = source.read_text(encoding="utf-8")
        if source.suffix == ".py":
            text = f"# `examples/{source.name}`\n\n```python\n{text}```\n"
        files.append(File.generated(config, page, content=text))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    folder = ROOT if page.file.src_uri in BORROWED.values() else DOCS

    def relinked(link: re.Match[str]) -> str:
        """The site has no repository to point at, so a link to any other file becomes its text."""
        text, target, anchor = link[1], (folder / link[2]).resolve(), link[3] or ""
        if target in BORROWED:
            return f"[{text}]({BORROWED[target]}{anchor})"
        if target.is_relative_to(DOCS):
            return f"[{text}]({target.relative_to(DOCS).as_posix()}{anchor})"
        return text

    markdown = re.sub(r"\[([^\]\n]+)\]\((?!http)([^)#\s]+\w)/?(#[^)]*)?\)", relinked, markdown)
    markdown = re.sub(r"<!-- names of ([\w.]+) -->", lambda found: _names(found[1]), markdown)
    return markdown.replace("<!-- help of each command -->", _commands())


def _names(package: str) -> str:
    names = (name for name in import_module(package).__all__ if name != "plots")
    return "\n\n".join(f"::: {package}.{name}" for name in names)


def _commands() -> str:
    from agents.cli import COMMANDS

    os.environ["COLUMNS"] = "90"
    sections = []
    for name, module in COMMANDS.items():
        parser = argparse.ArgumentParser(prog=f"probe-env {name}", usage="%(prog)s [options] …")
        module.configure(parser)
        sections.append(f"## `{name}`\n\n{module.__doc__}\n\n```text\n{parser.format_help()}```")
    return "\n\n".join(sections)
