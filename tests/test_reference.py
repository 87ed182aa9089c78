"""docs/api.md holds every exported name, and each says what it takes and returns."""

import inspect
import pkgutil
from functools import cached_property

import griffe
import pytest

from tests.surface import HIDDEN, LISTED, exported


def documented():
    """The name of each function and class on the page, and of the members that it shows."""
    for name, members in LISTED.items():
        if callable(found := pkgutil.resolve_name(name)):
            yield name, found
        if inspect.isclass(found):
            for member in members.split(", ") if members else sorted(vars(found).keys() - HIDDEN):
                one = getattr(found, member, None)
                is_code = inspect.isroutine(one) or isinstance(one, property | cached_property)
                if is_code and not member.startswith("_"):
                    yield f"{name}.{member}", one


def gaps(found):
    """What a docstring leaves out or makes up, as the site's generator reads it."""
    if not found.__doc__:
        return ["a docstring"]
    is_class = inspect.isclass(found)
    if not callable(found) or (is_class and issubclass(found, Exception)):
        return []
    parsed = griffe.Docstring(found.__doc__).parse("google", warnings=False)
    sections = {section.kind.value: section.value for section in parsed}
    entries = sections.get("parameters", [])
    signature = inspect.signature(found)
    arguments = signature.parameters.keys() - {"self"}
    missing = [f"no argument {one.name}" for one in entries if one.name not in arguments]
    entries += sections.get("attributes", [])  # the fields of a record
    missing += sorted(arguments - {one.name for one in entries if one.description.strip()})
    # Without arguments, the summary says what is returned.
    if arguments and not is_class and signature.return_annotation is not None:
        missing += ["the result"] * ("returns" not in sections)
    return missing


def test_every_exported_name_is_on_the_page():
    assert set(exported()) - LISTED.keys() == {"agents.plots"}


def test_each_says_what_it_takes_and_returns():
    found = {name: gaps(one) for name, one in documented()}
    assert {"policies.History.after", "probe_env.Instance.costs"} < found.keys()
    assert {name: missing for name, missing in found.items() if missing} == {}


@pytest.mark.parametrize(
    ("docstring", "missing"),
    [
        ("Add.\n\nArgs:\n    x: One.\n    more: Others.\n\nReturns:\n    The sum.", []),
        ("Add `more`.\n\nArgs:\n    x: One.\n\nReturns:\n    The sum.", ["more"]),
        ("Add.\n\nArgs:\n    y: One.\n    more: Others.", ["no argument y", "x", "the result"]),
        (None, ["a docstring"]),
    ],
)
def test_a_gap_is_found(docstring, missing):
    def add(x, **more) -> int: ...

    add.__doc__ = docstring
    assert gaps(add) == missing
