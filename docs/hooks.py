"""What MkDocs needs to build a site from pages that are written to be read in the repository."""

import argparse
import os
import re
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
DOWNLOADS = {  # files that the site offers; `make docs` builds the wheel first
    path: f"downloads/{path.name}"
    for pattern in (
        "probe_env/examples/*.csv",
        "probe_env/examples/*.json",
        "notebooks/*.ipynb",
        "dist/*.whl",
    )
    for path in sorted(ROOT.glob(pattern))
}


def on_files(files: Files, config: Any) -> Files:
    for source, page in BORROWED.items():
        text = source.read_text(encoding="utf-8")
        if source.suffix == ".py":
            text = f"# `examples/{source.name}`\n\n```python\n{text}```\n"
        files.append(File.generated(config, page, content=text))
    for source, address in DOWNLOADS.items():
        files.append(File.generated(config, address, abs_src_path=str(source)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    folder = ROOT if page.file.src_uri in BORROWED.values() else DOCS

    def relinked(link: re.Match[str]) -> str:
        """The site has no repository to point at, so a link to any other file becomes its text."""
        text, target, anchor = link[1], (folder / link[2]).resolve(), link[3] or ""
        if address := BORROWED.get(target) or DOWNLOADS.get(target):
            return f"[{text}]({address}{anchor})"
        if target.is_relative_to(DOCS):
            return f"[{text}]({target.relative_to(DOCS).as_posix()}{anchor})"
        return text

    markdown = re.sub(r"\[([^\]\n]+)\]\((?!http)([^)#\s]+\w)/?(#[^)]*)?\)", relinked, markdown)
    markdown = markdown.replace("<!-- the wheel -->", _wheel())
    return markdown.replace("<!-- help of each command -->", _commands())


def _wheel() -> str:
    wheels = [path for path in DOWNLOADS if path.suffix == ".whl"]
    if not wheels:
        return ""
    wheel = max(wheels, key=os.path.getmtime)
    return (
        f"If you have no copy of the source, [download the wheel]({DOWNLOADS[wheel]}) and install "
        f"that instead:\n\n```sh\npip install {wheel.name}\n```"
    )


def _commands() -> str:
    from agents.cli import COMMANDS

    os.environ["COLUMNS"] = "90"
    sections = []
    for name, module in COMMANDS.items():
        parser = argparse.ArgumentParser(prog=f"probe-env {name}", usage="%(prog)s [options] …")
        module.configure(parser)
        sections.append(f"## `{name}`\n\n{module.__doc__}\n\n```text\n{parser.format_help()}```")
    return "\n\n".join(sections)
