"""What following a policy will cost, from the values seen so far."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from agents.occasions.folds import FOLDS, by_folds
from agents.occasions.replay import Resumed, replay
from agents.occasions.scores import Scores
from agents.play.contender import Contender
from agents.support.progress import tracked
from policies.base import Policy
from policies.baselines import Greedy
from policies.joint.bands import REPEATS, at_most, column_ranks, distances_to, nearest
from policies.joint.dependence import dependence
from policies.joint.policy import Joint
from policies.measure.estimate import estimate
from policies.measure.evaluation import draw_outcomes, play
from policies.measure.intervals import Estimate
from probe_env import Instance
from probe_env.compiled.numeric import Floats, Indices
from probe_env.parts import make_element

DECISIONS = 600  # of `lookahead`, that someone will wait for
SLOWER_FOR_A_BASIS = 4
FEWEST_REPLICATES, MOST_REPLICATES = 3, 6
REPLAY_WORK = 100_000  # rows × probes², as each probe plans the later ones anew
FEWEST_ROWS, MOST_ROWS = 30, 3000
SIMILAR = 0.6  # of r occasions, the nearest r to this power stand for the present one


def simulated(policy: Policy, seen: Mapping[int, float]) -> Estimate:
    """Estimate a policy's final objective after `seen`, if the values are independent."""
    elements = list(policy.instance.elements)
    for index, value in seen.items():
        elements[index] = make_element(elements[index].name, elements[index].cost, [value], [1])
    known = replace(policy.instance, elements=tuple(elements))
    decisions = _most_decisions(known)
    episodes = int(decisions / _probes_left(policy, seen))
    count = min(max(episodes, FEWEST_REPLICATES), MOST_REPLICATES)
    widths = [max(episodes // count, 1)] * count
    resumed = Resumed(policy, list(seen), known)
    return estimate(resumed, widths, 0, len(seen) + decisions // 4).objective


def held_out(policy: Joint, seen: Mapping[int, float], progress: bool = False) -> Scores:
    """Score `joint` on past occasions that resemble `seen`, each time fitted without them.

    Each replay starts from the values that were really seen, and takes the others from its row.
    """
    instance, probed = policy.instance, list(seen)
    probes = _probes_left(policy, seen)
    most = REPLAY_WORK / probes**2 if policy.is_quick else _most_decisions(instance) / probes
    rows = at_most(min(max(int(most), FEWEST_ROWS), MOST_ROWS), _similar_occasions(instance, seen))
    refit, played = Contender("joint", policy.augmentation, Joint), []
    count = len(np.unique(rows % FOLDS))
    for fold in tracked(by_folds(instance, only=rows), count, "replaying", progress):
        if instance.relative:
            fold.rows[:] = _on_the_scale_of(seen, fold.rows, instance)
        fold.rows[:, probed] = list(seen.values())
        played += replay(refit, fold, policy.fee, given=probed)[1]
    start = policy.game.history(seen)
    return Scores(played, fold, start.objective - start.fees)


def _on_the_scale_of(seen: Mapping[int, float], rows: Floats, instance: Instance) -> Floats:
    """Rescale each row, so that its probed elements are as large as the values in `seen`.

    Failures stay, and so do values of mixed signs or without dependence, which tell no scale.
    """
    assert instance.occasions is not None
    units, m = instance.units, instance.max_value
    telling = {one: units.value(loss) for one, loss in seen.items() if loss < m}
    known = np.append(units.value(instance.occasions), list(telling.values()))
    if not telling or np.nanmin(known) < 0 < np.nanmax(known) or dependence(instance).is_ruled_out:
        return rows
    values = units.value(rows)
    now, then = np.median(list(telling.values())), np.median(values[:, list(telling)], axis=1)
    factors = np.divide(now, then, out=np.ones(len(rows)), where=(then != 0) & (now != 0))
    return np.where(rows < m, units.loss(values * factors[:, None]).clip(0, m), m)


def _most_decisions(instance: Instance) -> int:
    return DECISIONS // (1 if instance.objective.matroid is None else SLOWER_FOR_A_BASIS)


def _probes_left(policy: Policy, seen: Mapping[int, float]) -> float:
    """Estimate how many probes remain after `seen`, by playing greedy a few times."""
    instance = policy.instance
    draws = draw_outcomes(instance, 3, np.random.default_rng(0))
    draws[:, list(seen)] = list(seen.values())
    greedy = Resumed(Greedy(instance, policy.augmentation, policy.fee), list(seen), instance)
    return max(float(np.mean([len(play(greedy, row).seen) for row in draws])) - len(seen), 1)


def _similar_occasions(instance: Instance, seen: Mapping[int, float]) -> Indices:
    """Find the occasions on which the probed elements ranked most as they do in `seen`."""
    assert instance.occasions is not None
    rows = instance.occasions
    known = [element for element in seen if not np.isnan(rows[:, element]).all()]
    if not known or dependence(instance).is_ruled_out:
        return np.arange(len(rows))
    ranks = column_ranks(np.array([[seen[element] for element in known]]), rows[:, known])
    distances = distances_to(ranks[0].tolist(), list(column_ranks(rows[:, known]).T))
    same = np.flatnonzero(distances == 0)
    count = int(len(rows) ** SIMILAR)
    return same if len(same) >= min(count, REPEATS) else nearest(distances, count)
