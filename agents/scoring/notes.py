"""Notes under a comparison, for figures that a reader could easily misread."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from agents.occasions.independence import independence_notes
from agents.play.contender import Contender, label
from agents.scoring.ratios import geometric
from agents.scoring.trials import Trials
from agents.support.progress import bars
from policies import MetaMin, OutOfReach
from policies.baselines import Random
from policies.measure.estimate import estimate
from probe_env.files.text import in_digits

NEAR_OPTIMAL = 1.1  # a model with a lower ratio is not set against random probes
LEAST_PROGRESS = 0.25  # of the way from random probes to the optimum, on a logarithmic scale
RANDOM_EPISODES = 8  # per instance


def metamin_notes(contenders: list[Contender]) -> Iterator[str]:
    """Say that MetaMin is cut off, if the table has it only under a limit."""
    limits = [one.augmentation for one in contenders if one.factory is MetaMin]
    if limits and max(limits) < np.inf:
        yield "MetaMin is cut off at its limit β here. As published it has none: use metamin@inf."


def random_play_notes(
    trials: Trials, contenders: list[Contender], losses: pd.DataFrame
) -> Iterator[str]:
    """Name each of the user's models that does hardly better than random probes."""
    for model in contenders:
        # Without a fee, only a limit of one budget has an optimum to measure progress by.
        if model.is_built_in or not model.digest or not (model.augmentation == 1 or trials.fee):
            continue
        rows = losses[
            (losses["policy"] == model.name) & (losses["augmentation"] == model.augmentation)
        ]
        means = rows[rows["found"] > 0].groupby("instance")[["objective", "found"]].mean()
        objectives, optima = means.to_numpy().T
        if means.empty or (ratio := geometric(objectives / optima).mean) < NEAR_OPTIMAL:
            continue
        try:
            at_random = [_at_random(trials, index, model.augmentation) for index in means.index]
        except OutOfReach:
            continue
        level = geometric(at_random / optima).mean
        if ratio > level ** (1 - LEAST_PROGRESS):
            yield (
                f"{label(*model[:2])} does little or no better than random probes, whose geometric "
                f"ratio is about {in_digits(level, 2)}. It may need more training. SB3's own "
                'algorithms also need preset="learning" and agents.ElementPolicy: see "Train an '
                'agent" in the manual.'
            )


def _at_random(trials: Trials, index: int, limit: float) -> float:
    """Estimate the objective of random probes on one of the instances."""
    policy = Random(trials.instances[index], limit, fee=trials.fee)
    episodes = max(RANDOM_EPISODES, 100 // len(trials.instances))
    return estimate(policy, [episodes], trials.first_seed + index).objective.mean


def table_notes(trials: Trials, contenders: list[Contender], rows: pd.DataFrame) -> Iterator[str]:
    """For a table of past results, say how few episodes were played, and test its independence."""
    exact = rows.groupby(["policy", "augmentation"])["exact"].all()
    played = [one for one in contenders if one[:2] in exact.index]
    if trials.planners_work and not exact.all():
        spared = [one for one in played if one.traits.is_slow and not exact[one[:2]]]
        played = [one for one in played if one not in spared]
        fewer = f", and {spared[0].name} {trials.planners_work.episodes}" if spared else ""
        yield (
            f"On a table this large, policies play {trials.episodes} episodes{fewer}; "
            "set episodes for narrower intervals."
        )
    with_occasions = any(instance.occasions is not None for instance in trials.instances)
    if with_occasions and len(trials.instances) > 1:
        yield "These figures assume independent values, and ignore the tables' occasions."
    elif with_occasions:
        with bars(trials.progress) as shown:
            bar = shown.add_task("replaying the occasions", total=1)
            notes = independence_notes(trials.instances[0], played, trials.fee, trials.effort or 0)
            shown.advance(bar)
        yield from notes
