"""A cell, the unit of a study's work. Its inputs and results can travel between machines."""

import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from agents.play.contender import Contender
from agents.scoring.compare import compare
from agents.support.tables import jsonable
from agents.task import Task
from policies import OutOfReach

COLUMNS = (
    *("policy", "augmentation", "objective", "ratio", "bound_ratio", "best_ratio"),
    *("spend", "largest_spend", "instances", "zeros", "route", "least_ratio"),
    *("geometric", "least_geometric", "floored", "caution"),
)
# The ends of a cell's own intervals, which a caution carries into those across seeds.
ENDS = tuple(
    f"{measure}_{end}"
    for measure in ("objective", "geometric", "ratio", "bound_ratio", "best_ratio")
    for end in ("low", "high")
)


class StudyPolicy(NamedTuple):
    name: str
    augmentation: float
    settings: dict[str, Any] | None  # if it is to be trained
    contender: Contender | None  # if it is not
    inputs: str | None = None  # of its training


class StudyCell(NamedTuple):
    key: str  # a hash of everything that its numbers depend on
    env: str
    n: int
    task: Task
    policies: list[StudyPolicy]
    seed: int
    episodes: int
    instances: int | None

    @property
    def fee(self) -> float:
        return float(self.task.options.get("fee", 0))


class Result(NamedTuple):
    key: str
    rows: list[dict[str, Any]]
    notes: list[str]
    files: dict[str, bytes]  # the run folders of the agents that were trained


def run_cell(cell: StudyCell) -> Result:
    contenders = []
    files: dict[str, bytes] = {}
    for policy in cell.policies:
        contender = policy.contender
        if contender is None:
            contender, run_files = _trained(cell, policy)
            files |= run_files
        contenders.append(contender)
    problem, options = cell.task.arguments()
    try:
        amounts = {"episodes": cell.episodes, "instances": cell.instances, "fee": cell.fee}
        table = compare(problem, contenders, seed=cell.seed, **amounts, **options)
    except OutOfReach as refusal:  # only `optimal` was listed; the other cells still count
        return Result(cell.key, [], [f"left out: {refusal}."], files)
    rows = table.reindex(columns=COLUMNS + ENDS).assign(env=cell.env, n=cell.n, seed=cell.seed)
    return Result(cell.key, jsonable(rows), table.attrs["notes"], files)


def _trained(cell: StudyCell, policy: StudyPolicy) -> tuple[Contender, dict[str, bytes]]:
    from agents.runs.api import train

    options = {**cell.task.options, **(policy.settings or {}), "inputs": policy.inputs}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / f"{policy.name}@{policy.augmentation:g}"
        agent = train(cell.task.env_id, out=folder, seed=cell.seed, **options).agent
        made = (path for path in folder.rglob("*") if path.is_file())
        files = {path.relative_to(scratch).as_posix(): path.read_bytes() for path in made}
    return Contender(policy.name, policy.augmentation, agent.policy, agent.route), files
