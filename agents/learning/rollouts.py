"""The experience that `ExpectedPPO` learns from: episodes that take the expectation at each probe.

1. Draw a probe from the policy, and expand all its outcomes: Q = Σ p V(next). A finished state has
   V = its objective, exactly. The critic's error is δ = log Q - log V(s).
2. Go on along one unfinished outcome. It is drawn with the weight w + `SPREAD`, where
   w = p V(next) ÷ Q is its share of Q. So episodes follow the luck that matters.
3. Going backward, e = δ + λ × (w ÷ the chance with which that outcome was drawn) × e(next).
   The critic's target is log V(s) + e, and the advantage is -e.
4. V has a small floor (`expectation.FLOOR`), so that an objective of 0 has a logarithm.
"""

from typing import NamedTuple

import numpy as np
from torch import nn

from agents.learning.expectation import judge, present
from probe_env import States
from probe_env.compiled.numeric import Floats, Indices
from probe_env.envs.states import expand_grouped, is_settled, joined

SPREAD = 0.05  # so that outcomes which the critic thinks harmless are visited too


class Rollout(NamedTuple):
    """The experience of some episodes, with a row for each step."""

    states: States
    actions: Indices
    log_chances: Floats  # with which the actions were drawn
    estimates: Floats  # log(V ÷ the present objective), as the critic had it
    errors: Floats  # e


def roll_out(network: nn.Module, states: States, lam: float) -> Rollout:
    """Play an episode from each state, one layer of steps at a time."""
    (policy, values), layers, links = judge(network, states), [], []
    while len(states):
        # 1. A probe, and the expectation over its outcomes.
        actions = (policy + _gumbel(policy.shape)).argmax(axis=1)
        children, parent, chance = expand_grouped(states, actions)
        later_policy, later_values = judge(network, children)
        expected = np.bincount(parent, chance * later_values)
        log_chances = policy[np.arange(len(states)), actions]
        estimates, errors = np.log(values / present(states)), np.log(expected / values)
        layers.append(Rollout(states, actions, log_chances, estimates, errors))

        # 2. One unfinished outcome to go on with.
        shares = chance * later_values / expected[parent]
        drawn, odds = _one_child_each(parent, (shares + SPREAD) * ~is_settled(children))
        links.append((parent[drawn], shares[drawn] / odds))
        states, policy, values = children[drawn], later_policy[drawn], later_values[drawn]

    # 3. Later errors flow back into earlier ones.
    for step in reversed(range(len(layers) - 1)):
        parents, corrections = links[step]
        layers[step].errors[parents] += lam * corrections * layers[step + 1].errors
    visited, *columns = zip(*layers, strict=True)
    return Rollout(joined(visited), *map(np.concatenate, columns))


def _one_child_each(parent: Indices, weights: Floats) -> tuple[Indices, Floats]:
    """Draw a child of each parent that has one of positive weight. Returns them and their odds."""
    rows = np.flatnonzero(weights)
    rows = rows[np.argsort(-np.log(weights[rows]) - _gumbel(rows.shape))]
    drawn = rows[np.unique(parent[rows], return_index=True)[1]]
    return drawn, weights[drawn] / np.bincount(parent, weights)[parent[drawn]]


def _gumbel(shape: tuple[int, ...]) -> Floats:
    """Draw Gumbel noise. Added to log-weights, it makes their argmax a draw from them."""
    return np.random.gumbel(size=shape)  # noqa: NPY002 (SB3 seeds this generator)
