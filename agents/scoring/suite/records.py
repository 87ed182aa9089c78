"""Read, validate and write the benchmark's result files."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from agents.learning.frozen.formats import origin_in
from agents.scoring.suite import origins
from agents.scoring.suite.tracks import VERSION, cell_of
from agents.support.folders import read_record
from agents.support.tables import jsonable
from policies.measure.evaluation import REPEATED_EPISODES
from policies.registry import BUILT_IN
from probe_env import InstanceError
from probe_env.files.schema import Amount, Strict, validated
from probe_env.files.text import write_atomically

Record = dict[str, Any]
Count = Annotated[int, Field(ge=0)]

FORMAT = 3
HEADER = ("suite", "name", "augmentation", "digest", "versions", "machine", "training", "notes")


class _File(Strict):
    format: int
    suite: int
    name: str
    augmentation: Amount | Literal["inf"]
    digest: str | None
    versions: dict[str, str | None]
    machine: str
    training: str | None
    notes: list[str]
    rows: list[dict[str, Any]]


class _Gap(Strict):
    track: str
    problem: str
    gap: str


class _Played(Strict):
    track: str
    problem: str
    ratio: Amount | None
    ratio_low: Amount | None
    ratio_high: Amount | None
    least_ratio: Amount | None
    bound_ratio: Amount | None
    spend: Amount
    largest_spend: Amount
    microseconds: Amount | None
    instances: Annotated[int, Field(ge=1)]
    episodes: Count
    exact: Count
    proved: Count
    zeros: Count
    whole: bool = False
    route: str | None
    gap: None
    objectives: list[Amount]
    ratios: list[Amount | None]
    # From format 2 on.
    geometric: Amount | None = None
    geometric_low: Amount | None = None
    geometric_high: Amount | Literal["inf"] | None = None
    least_geometric: Amount | None = None
    floored: Count = 0
    seeds: Count = 1
    training: str | None = None
    reads: Literal["state", "ladder", "planner", "instance"] | None = None
    teacher: str | None = None
    digests: list[str | None] = [None]
    seed_objectives: list[list[Amount]] | None = None
    # From format 3 on.
    chance_episodes: Count = 0
    caution: str | None = None
    search: str | None = None
    model_based: bool | None = None
    fingerprint: str | None = None
    last_fingerprint: str | None = None  # after playing, which may change an entry's own state


def key_of(row: Record) -> tuple[str, str]:
    return row["track"], row["problem"]


def read(path: Path) -> Record:
    """Read and validate a result file of any format. Nothing that it names is imported."""
    record = validated(_File, read_record(path, FORMAT, ["rows"]), str(path)).model_dump()
    if record["suite"] != VERSION:
        raise InstanceError(f"{path} is for version {record['suite']} of the suite, not {VERSION}")
    rows = [_validated_row(row, f"{path}: rows[{i}]") for i, row in enumerate(record["rows"])]
    if len(set(map(key_of, rows))) < len(rows):
        raise InstanceError(f"{path}: two rows are of the same track and problem")
    if record["format"] == 1:
        rows = [row if row["gap"] else row | _left_unsaid(record, row) for row in rows]
    if record["format"] < 3:
        rows = [row if row["gap"] else row | _chance_of(record, row) for row in rows]
        share_verdicts(rows)
    return record | {"rows": rows}


def _chance_of(record: Record, row: Record) -> Record:
    """Infer whether the entry of a row from before format 3 used chance, as keys to update."""
    is_random = record["name"].partition("@")[0] == "random" and row["training"] == "not trained"
    is_always_walked = row["track"] == "adaptive" and record["augmentation"] == 1
    sampled = row["instances"] - row["exact"]
    if not (row["whole"] or (sampled and (is_random or is_always_walked))):
        return {}
    episodes = sampled * row["episodes"] + row["exact"] * REPEATED_EPISODES
    return {"exact": 0, "chance_episodes": episodes}


def share_verdicts(rows: list[Record]) -> None:
    """Once a row shows that its entry uses chance, mark that entry's other rows too."""
    played = [row for row in rows if not row["gap"]]
    seen = [(row["digests"], row["fingerprint"]) for row in played if row["chance_episodes"]]
    for row in played:
        if not row["chance_episodes"] and (row["digests"], row["fingerprint"]) in seen:
            # Only the episodes of the check for chance are sure to have been played whole.
            row.update(exact=0, chance_episodes=row["instances"] * REPEATED_EPISODES)


def _left_unsaid(record: Record, row: Record) -> Record:
    """Give a row of format 1 the digest, training and origin that only its file's header held."""
    is_ours = record["name"].partition("@")[0] in BUILT_IN and record["training"] == "not trained"
    origin = origin_in(row["route"]) if row["route"] else origins.SCRIPTED if is_ours else {}
    return {"digests": [record["digest"]], "training": record["training"], **origin}


def with_rows(record: Record, rows: list[Record]) -> Record:
    """Replace a record's rows, and put their digest and training in its header if all agree."""
    played = [row for row in rows if not row["gap"]]
    shared = {
        "digest": {digest for row in played for digest in row["digests"]},
        "training": {row["training"] for row in played},
    }
    facts = {key: values.pop() if len(values) == 1 else None for key, values in shared.items()}
    return record | facts | {"rows": rows}


def _validated_row(given: Record, where: str) -> Record:
    row = validated(_Gap if given.get("gap") else _Played, given, where).model_dump()
    try:
        size = cell_of(*key_of(row)).size
    except InstanceError as error:
        raise InstanceError(f"{where}: {error}") from None
    if row["gap"]:
        return row
    by_seed = row["seed_objectives"] or [row["objectives"]]
    if not len(by_seed) == len(row["digests"]) == row["seeds"]:
        raise InstanceError(f"{where}: needs a digest and objectives for each of its seeds")
    lists = [row["objectives"], row["ratios"], *by_seed]
    if any(not len(one) == row["instances"] <= size for one in lists):
        raise InstanceError(f"{where}: needs a figure for each of its instances, at most {size}")
    return row


def write(path: Path, record: Record) -> None:
    """Write a result file, with one line for each row so that files diff well."""
    record = jsonable(record)
    header = json.dumps({"format": FORMAT} | {key: record[key] for key in HEADER}, indent=1)
    rows = ",\n".join(f"  {json.dumps(row)}" for row in record["rows"])
    text = header.removesuffix("\n}") + f',\n "rows": [\n{rows}\n ]\n}}\n'
    write_atomically(path, text.encode())
