"""The 0/1 knapsack problem, which threshold Min-Element is once chances become logarithms."""

import numpy as np

from policies.base import OutOfReach
from probe_env.compiled.numeric import Floats

MOST_CELLS = 4_000_000_000
MOST_CAPACITY = 20_000_000
MOST_STATES = 30_000_000


def likeliest_set(misses: Floats, costs: Floats, room: float) -> list[int]:
    """The set within `room` whose elements are least likely to all miss."""
    sure = np.flatnonzero((misses == 0) & (costs <= room))
    if len(sure):
        return [int(sure[costs[sure].argmin()])]
    return best_set(-np.log(np.where(misses > 0, misses, 1.0)), costs, room)


def best_set(rewards: Floats, costs: Floats, room: float, most: int = MOST_STATES) -> list[int]:
    """The set within `room` with the largest reward. Raises `OutOfReach` past `most` states."""
    order, fitting = _densest_first(rewards, costs, room)
    if fitting == len(order):
        return [int(element) for element in order]
    # Deviating from the fractional optimum at an element loses at least its margin. Where that
    # is more than the greedy set falls short, the element's fate is settled.
    rewards, costs = rewards[order], costs[order]
    rate = rewards[fitting] / costs[fitting]
    slack = rate * (room - costs[:fitting].sum()) + 1e-12 * rewards[: fitting + 1].sum()
    margins = rewards - rate * costs
    taken = (margins > slack) | (costs == 0)
    core = np.flatnonzero(~taken & (margins >= -slack))
    room -= costs[taken].sum()
    is_whole = (costs[core] % 1 == 0).all() and room <= MOST_CAPACITY
    if is_whole and len(core) * room <= MOST_CELLS * (most / MOST_STATES):
        picked = _by_capacity(rewards[core], costs[core].astype(np.int64), int(room))
    else:
        picked = _by_frontier(rewards[core], costs[core], room, most)
    return [int(element) for element in (*order[taken], *order[core[picked]])]


def fractional_reward(rewards: Floats, costs: Floats, room: float) -> float:
    """Bound the reward of any set within `room`, by letting one element be taken in part."""
    order, fitting = _densest_first(rewards, costs, room)
    rewards, costs = rewards[order], costs[order]
    total = rewards[:fitting].sum()
    if fitting < len(order):
        total += (room - costs[:fitting].sum()) * (rewards[fitting] / max(costs[fitting], 1e-300))
    return float(total)


def _densest_first(rewards: Floats, costs: Floats, room: float) -> tuple[np.ndarray, int]:
    """The worthwhile elements in order, and how many of the first fit together."""
    worthwhile = np.flatnonzero((rewards > 0) & (costs <= room))
    order = worthwhile[np.argsort(costs[worthwhile] / rewards[worthwhile], kind="stable")]
    return order, int(np.searchsorted(costs[order].cumsum(), room, side="right"))


def _by_capacity(rewards: Floats, costs: np.ndarray, capacity: int) -> list[int]:
    """Solve a knapsack with whole costs, by the textbook table over capacities."""
    best, choices = np.zeros(capacity + 1), []
    for reward, cost in zip(rewards, costs, strict=True):
        with_it = best[: max(capacity + 1 - cost, 0)] + reward
        choices.append(np.packbits(with_it > best[cost:]))
        np.maximum(best[cost:], with_it, out=best[cost:])
    picked = []
    for item in reversed(range(len(costs))):
        left = capacity - costs[item]
        if left >= 0 and choices[item][left // 8] >> (7 - left % 8) & 1:
            picked.append(item)
            capacity = left
    return picked


def _by_frontier(rewards: Floats, costs: Floats, room: float, most: int) -> list[int]:
    """Solve a knapsack by Nemhauser and Ullmann's list of undominated sets, with pruning."""
    all_costs, all_rewards = np.append(0, costs.cumsum()), np.append(0, rewards.cumsum())
    spent, earned, steps = np.zeros(1), np.zeros(1), []
    for item in range(len(costs)):
        size = len(spent)
        spent = np.concatenate([spent, spent + costs[item]])
        earned = np.concatenate([earned, earned + rewards[item]])
        kept = np.argsort(spent, kind="stable")
        kept = kept[spent[kept] <= room]
        kept = kept[earned[kept] > np.append(-1, np.maximum.accumulate(earned[kept])[:-1])]
        reach = all_costs[item + 1] + room - spent[kept]
        base = earned[kept] - all_rewards[item + 1]
        assured = base + all_rewards[np.searchsorted(all_costs, reach, side="right") - 1]
        kept = kept[base + np.interp(reach, all_costs, all_rewards) >= assured.max() * (1 - 1e-12)]
        spent, earned = spent[kept], earned[kept]
        steps.append((kept.astype(np.int32), size))
        most -= len(kept)
        if most < 0:
            raise OutOfReach("the exact optimum is out of reach: too many sets are nearly as good")
    picked, place = [], int(earned.argmax())
    for item, (kept, size) in reversed(list(enumerate(steps))):
        with_it, place = divmod(int(kept[place]), size)
        if with_it:
            picked.append(item)
    return picked
