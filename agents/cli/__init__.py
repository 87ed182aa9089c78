"""The `probe-env` command. Each subcommand is a module with `configure` and `run`."""

import argparse
import codecs
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from agents.cli import (
    backtest,
    benchmark,
    collect,
    compare,
    explain,
    next_probe,
    plot,
    report,
    solve,
    study,
    train,
    worst,
)
from agents.support.folders import version_of
from agents.support.progress import announcing
from probe_env import InstanceError
from probe_env.rendering.text import printable

COMMANDS = {
    "train": train,
    "compare": compare,
    "explain": explain,
    "worst": worst,
    "benchmark": benchmark,
    "report": report,
    "solve": solve,
    "next": next_probe,
    "backtest": backtest,
    "plot": plot,
    "study": study,
    "collect": collect,
}
USER_ERROR, INTERRUPTED = 2, 130
STAND_INS = {
    "β": "beta",
    "∞": "inf",
    "µ": "u",
    "±": "+-",
    "×": "x",
    "÷": "/",
    "≤": "<=",
    "≥": ">=",
    "−": "-",
    "–": "-",
    "─": "-",
    "†": "+",
    "‡": "++",
    "…": "...",
    "≈": "~",
    "→": "->",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InstanceError(f"{message} (see {self.prog} --help)")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="probe-env", description="Probing to Minimize: train, compare, decide.")
    parser.add_argument("--version", action="version", version=version_of("probe-env") or "unknown")
    commands = parser.add_subparsers(required=True, dest="command")
    for name, module in COMMANDS.items():
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.configure(command)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. A user's mistake is one line on standard error and exit status 2."""
    _spare_narrow_streams()
    try:
        with warnings.catch_warnings(), announcing():
            warnings.showwarning = _show_warning
            arguments = make_parser().parse_args(argv)
            COMMANDS[arguments.command].run(arguments)
    except BrokenPipeError:  # as after `| head`; Python would complain again when it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InstanceError, OSError) as error:
        _say("; ".join([f"error: {error}", *getattr(error, "__notes__", ())]))
        return USER_ERROR
    except KeyboardInterrupt as interrupt:
        _say(f"interrupted: {interrupt}" if str(interrupt) else "interrupted")
        return INTERRUPTED
    return 0


def _spare_narrow_streams() -> None:
    """Let a stream that is not UTF-8 print a stand-in for what it cannot encode."""
    codecs.register_error("probe-env", _stand_in)
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="probe-env")


def _stand_in(error: UnicodeError) -> tuple[str, int]:
    """Our own symbols in plain letters. Others are escaped, so that names stay distinct."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    letters = error.object[error.start : error.end]
    return "".join(STAND_INS.get(one, ascii(one)[1:-1]) for one in letters), error.end


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _say(f"warning: {message}")


def _say(message: str) -> None:
    print(f"probe-env: {printable(message)}", file=sys.stderr)
