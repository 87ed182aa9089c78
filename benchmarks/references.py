"""Recompute the suite's references: python -m benchmarks.references [--tracks ...] [--thaw]."""

import json
from argparse import ArgumentParser
from collections.abc import Mapping

import agents
import policies
from agents.scoring.jobs import Jobs
from agents.scoring.suite.references import PATH, PROVED, Reference, digest, stored
from agents.scoring.suite.tracks import CELLS, Cell, cells_of
from agents.support.folders import sole_writer
from policies.exact.solution import finished
from policies.measure.estimate import estimate
from probe_env import Instance
from probe_env.files.text import write_atomically

EFFORTS = {"small": 3e8, "large": 1e8, "huge": 1.5e8, "shift": 5e7, "deep": 2e7, "adaptive": 3e9}
HEAT, FINAL = 160, 1024  # episodes to choose the best policy by, and to value it afresh


def reference(cell: Cell, index: int, instance: Instance, frozen: Reference | None) -> Reference:
    solution = finished(policies.solve(instance, effort=EFFORTS[cell.track], progress=False))
    if cell.track == "adaptive" and not solution.is_exact:
        raise RuntimeError(f"instance {index + 1} of {cell.name} needs a proved optimum")
    best, by = float(solution.upper), PROVED if solution.is_exact else "search"
    if frozen is not None and frozen.digest == digest(instance):
        best, by = frozen.best, frozen.by
    elif cell.is_open and not solution.is_exact:
        best, by = _best_known(solution, cell.first_seed + cell.size + 2 * index)
    return Reference(digest(instance), solution.lower, max(best, solution.lower), by)


def _best_known(solution: policies.Solution, seed: int) -> tuple[float, str]:
    """The least of several noisy means is too low, so the winner plays again on other draws."""
    instance = solution.policy.instance
    rivals = {"metamin_budgeted": policies.make("metamin_budgeted", instance)}
    rivals |= {x: agents.load(x).policy(instance) for x in ("pretrained", "pretrained-ladder")}
    if instance.k == 1:  # with eight slots, valuing it as well would take ten minutes an instance
        rivals["lookahead"] = policies.make("lookahead", instance)
    if solution.is_estimate:
        rivals["search"] = solution.policy
    heats = {name: estimate(one, [HEAT], seed).objective.mean for name, one in rivals.items()}
    winner = min(heats, key=heats.__getitem__)
    final = estimate(rivals[winner], [FINAL], seed + 1).objective.mean
    if solution.is_estimate or final < solution.upper:
        return final, winner
    return solution.upper, "search"


def save(references: Mapping[str, list[Reference]]) -> None:
    """One line for each instance, so that a change shows in a diff."""
    cells = [
        f'"{cell.name}": [\n' + ",\n".join(map(json.dumps, references[cell.name])) + "\n]"
        for cell in CELLS
        if cell.name in references
    ]
    write_atomically(PATH, ("{\n" + ",\n".join(cells) + "\n}\n").encode())


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--tracks", nargs="+")
    parser.add_argument("--problems", nargs="+")
    parser.add_argument("--thaw", action="store_true", help="also deep's best known values")
    parser.add_argument("--workers", type=int, default=1)
    arguments, references = parser.parse_args(), dict(stored())
    for cell in cells_of(arguments.tracks, arguments.problems):
        is_frozen = cell.is_open and not arguments.thaw
        frozen = dict(enumerate(references.get(cell.name, []))) if is_frozen else {}
        tasks = [
            (f"instance {index + 1}", (cell, index, instance, frozen.get(index)))
            for index, instance in enumerate(cell.instances())
        ]
        jobs = Jobs(arguments.workers, progress=True)
        references[cell.name] = list(jobs.map(reference, tasks, len(tasks), cell.name))
        save(references)


if __name__ == "__main__":
    with sole_writer(PATH):
        main()
