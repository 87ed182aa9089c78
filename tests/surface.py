"""The public signatures and flags as plain data, and what in them would break an older program.

At a release, `python -m tests.surface > tests/data/release-X.Y/surface.json` records them.
"""

import argparse
import inspect
import json
import pkgutil
import re
from pathlib import Path

import agents
from agents.cli import make_parser

ROOT = Path(agents.__file__).parents[1]
PACKAGES = "probe_env", "policies", "agents", "agents.plots"
ENTRY = re.compile(r"^::: (\S+)\n(?: +(?:members: \[(.*)\]|.*)\n)*", re.MULTILINE)
LISTED = dict(ENTRY.findall((ROOT / "docs" / "api.md").read_text(encoding="utf-8")))
HIDDEN = set(re.findall(r"!\^\((.*)\)\$", (ROOT / "mkdocs.yml").read_text())[0].split("|"))
VARIADIC = "VAR_POSITIONAL", "VAR_KEYWORD"


def exported():
    return [f"{one}.{name}" for one in PACKAGES for name in pkgutil.resolve_name(one).__all__]


def members(path):
    """The members of a class that the reference shows, fields included."""
    if LISTED.get(path):
        return LISTED[path].split(", ")
    found = pkgutil.resolve_name(path)
    attributes = (inspect.getdoc(found) or "").partition("Attributes:")[2]
    code = vars(found).keys() - vars(found).get("__constants__", ())  # TorchScript's, not shown
    names = {*code, *re.findall(r"^    (\w+):", attributes, re.MULTILINE)} - HIDDEN
    return sorted(name for name in names if not name.startswith("_"))


def parameters(found):
    """The name and kind of each, then its default if it has one. None for what is not called."""
    if not callable(found) or (inspect.isclass(found) and issubclass(found, Exception)):
        return None
    return [
        [one.name, one.kind.name, *([] if one.default is one.empty else [repr(one.default)])]
        for one in inspect.signature(found).parameters.values()
    ]


def paths():
    """Where each public name is. A class that is documented but not exported may move."""
    found = {path: path for path in exported()}
    return found | {path.rpartition(".")[2]: path for path in LISTED if path not in found}


def signatures(earlier=()):
    """A member that an earlier release showed counts for as long as it exists."""
    found = {}
    for name, path in paths().items():
        found[name] = parameters(one := pkgutil.resolve_name(path))
        if inspect.isclass(one):
            kept = [member for member in dir(one) if f"{name}.{member}" in earlier]
            for member in members(path) + kept:
                found[f"{name}.{member}"] = parameters(getattr(one, member, None))
    return found


def flags(parser=None):
    """Each flag, under the words that lead to it. A positional argument goes by its place."""
    parser, found = parser or make_parser(), {}
    places = (f"#{place}" for place in range(len(parser._actions)))
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                found |= flags(command)
            continue
        facts = {
            "nargs": action.nargs,
            "repeats": isinstance(action, argparse._AppendAction | argparse._ExtendAction),
            "type": getattr(action.type, "__name__", "str"),
            "const": repr(action.const),
            "default": repr(action.default),
            "choices": action.choices and list(action.choices),
            "required": action.required,
        }
        for name in action.option_strings or [next(places)]:
            found[f"{parser.prog} {name}"] = facts
    return found


def signature_breaks(old, new):
    """Why some call that fits the old parameters would now fail, or mean another thing."""
    if old is None or new is None:
        return [] if old == new else ["is another kind of thing"]
    found, named = [], {one[0]: one for one in new}
    for place, (name, kind, *default) in enumerate(old):
        if kind in VARIADIC:
            found += [f"takes no *{name}"] * all(one[1] != kind for one in new)
        elif name not in named:
            found.append(f"lost {name}")
        elif named[name][1] not in (kind, "POSITIONAL_OR_KEYWORD"):
            found.append(f"takes {name} in another way")
        elif kind != "KEYWORD_ONLY" and new.index(named[name]) != place:
            found.append(f"moved {name}")
        elif default and named[name][2:] != default:
            found.append(f"changed the default of {name}")
    known = {one[0] for one in old}
    needed = [name for name, kind, *default in new if not default and kind not in VARIADIC]
    return found + [f"needs {name}" for name in needed if name not in known]


def flag_breaks(old, new):
    """The facts of a flag that have changed, other than by allowing more."""
    wider = {
        "choices": not new["choices"] or set(old["choices"] or [None]) <= set(new["choices"]),
        "required": not new["required"],
        "nargs": (old["nargs"], new["nargs"]) in [(None, "?"), ("+", "*")],
    }
    return [f"changed {fact}" for fact in old if old[fact] != new[fact] and not wider.get(fact)]


def breaks(old, new):
    """A line for each way in which the new surface breaks a program written for the old."""
    found = []
    for part, compare in ("signatures", signature_breaks), ("flags", flag_breaks):
        for name, was in old[part].items():
            reasons = compare(was, new[part][name]) if name in new[part] else ["is gone"]
            found += [f"{name} {reason}" for reason in reasons]
    commands = {name.rpartition(" ")[0] for name in old["flags"]}
    for name in sorted(new["flags"].keys() - old["flags"].keys()):
        if new["flags"][name]["required"] and name.rpartition(" ")[0] in commands:
            found.append(f"{name} is needed")
    return found


def current(earlier=()):
    return {"signatures": signatures(earlier), "flags": flags()}


if __name__ == "__main__":
    parts = (
        f'"{part}": {{\n' + ",\n".join(f' "{x}": {json.dumps(entries[x])}' for x in entries) + "\n}"
        for part, entries in current().items()
    )
    print("{" + ",\n".join(parts) + "}")
