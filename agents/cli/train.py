"""Train an agent, save a run folder, and compare the agent with the scripted policies."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from pathlib import Path
from typing import Any, get_args

from agents.cli import options
from agents.learning.settings import Settings
from agents.support.folders import read_toml
from probe_env import InstanceError

RULES = ("augmentation", "fee", "price", "reward", "draws", "replay")
SETTINGS = [name for name in Settings.model_fields if name not in ("also_teach", "practice")]


def configure(parser: ArgumentParser) -> None:
    options.add_problem(parser, required=False)
    options.add_output(parser, "the run folder (default: a new one under runs/)")
    options.add_augmentation(parser)
    parser.add_argument("--price", type=float, help="what one budget of spend costs (default 0)")
    parser.add_argument("--reward", help="dense, sparse, expected or scaled; see --shaping")
    parser.add_argument("--draws", help="plain, or tilted (the default on the ladder)")
    parser.add_argument(
        "--replay", action=BooleanOptionalAction, help="a table's occasions (default), or draw"
    )
    options.add_fee(parser)
    parser.add_argument("--config", type=Path, metavar="TOML", help="settings; flags override it")
    parser.add_argument(
        "--resume", nargs="?", const=True, metavar="DIR", help="continue this run, or --out's"
    )
    group = parser.add_argument_group("settings (defaults depend on the problem)")
    for name in SETTINGS:
        field = Settings.model_fields[name]
        kind: dict[str, Any] = {"type": field.annotation}
        if field.annotation is bool:
            kind = {"action": BooleanOptionalAction}
        elif choices := get_args(field.annotation):
            kind = {"choices": choices}
        group.add_argument(options.flag(name), help=field.description, **kind)


def run(arguments: Namespace) -> None:
    chosen = read_toml(arguments.config) if arguments.config else {}
    chosen |= options.problem_options(arguments) | options.given(arguments, *RULES, *SETTINGS)
    problem = arguments.problem or chosen.get("problem")
    chosen.pop("problem", None)
    folder = arguments.out if arguments.resume is True else arguments.resume
    if arguments.resume and not folder:
        raise InstanceError("--resume needs the run folder")

    from agents.runs import api
    from agents.support import tables

    if arguments.resume:
        code = api.require_unchanged(Path(folder), problem, chosen)
        done = api.resume(folder, progress=True, **code)
    else:
        for reserved in {"out", "progress"} & chosen.keys():
            raise InstanceError(f"{arguments.config}: {reserved!r} is no setting")
        problem = problem or options.DEFAULT_ENV
        done = api.train(problem, out=arguments.out, progress=True, **chosen)
    if done.table is not None:
        tables.emit(done.table, "json" if arguments.json else None, api.layout_of(done.table))
    elif arguments.json:
        print("[]")
