"""What a network expects of states, and of actions in them. Learning and search both build on it.

V(s) is the expected final objective from the state s, and Q(s, a) = Σ p V(next) over the outcomes
of the action a. A network gives log(V ÷ the present objective), which has no unit.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from probe_env import InstanceError, States
from probe_env.compiled.numeric import Flags, Floats, Indices
from probe_env.envs.states import expand_grouped, is_settled, least_unit, size_of

FLOOR = 1e-8  # of the least positive value; it is added to V, so that 0 has a logarithm
MASKED = -1e8  # the logit of an action that is ruled out
TIE = 1e-5  # a search prefers the likelier action, unless another is better by this share
DOUBT = 0.01  # without it, a search does harm where actions differ by less than the critic errs
ROWS_AT_ONCE, POINTS_AT_ONCE = 4096, 2**20  # more would outgrow the processor's cache
FEWEST_AT_ONCE = 64  # states; with fewer, the time goes to torch's overhead
CONTRACT = (
    "the network must map a dict of tensors to the logits, of shape (batch, n + 1), and "
    "log(expected final objective ÷ present objective), of shape (batch,)"
)


class Judgement(NamedTuple):
    """A network's policy and its estimate of the final objective, for some states."""

    log_chances: Floats  # states × (n + 1): the policy's
    values: Floats  # V, with its floor


class Choice(NamedTuple):
    """What a search chooses in some states."""

    actions: Indices
    values: Floats  # their Q
    estimated: Floats  # the part of Q that comes from the critic, and not from finished states


def present(states: States) -> Floats:
    """The objective of stopping in each state, plus the floor that keeps it above 0."""
    return states.objective + FLOOR * least_unit(states)


def run(network: nn.Module, states: States) -> tuple[Tensor, Tensor]:
    """Return the policy's log-chances, and the critic's log(V ÷ the present objective)."""
    like = next(network.parameters())
    shown = {key: torch.from_numpy(one).to(like) for key, one in states.observation.items()}
    answer, allowed = network(shown), shown["action_mask"] > 0
    is_pair = isinstance(answer, tuple | list) and len(answer) == 2
    if not is_pair or answer[0].shape != allowed.shape or answer[1].numel() != len(states):
        raise InstanceError(CONTRACT)
    return torch.where(allowed, answer[0], MASKED).log_softmax(1), answer[1].reshape(-1)


@torch.no_grad()
def judge(network: nn.Module, states: States) -> Judgement:
    """Compute the policy and V in each state. Where no probe can help, V is the objective."""
    values, log_chances = present(states), np.full((len(states), size_of(states)[0] + 1), MASKED)
    log_chances[:, -1] = 0
    for rows in _chunks(states, np.flatnonzero(~is_settled(states))):
        policy, critic = (one.cpu().double().numpy() for one in run(network, states[rows]))
        if np.isnan(policy).any() or not np.isfinite(critic).all():
            raise InstanceError("the network gives NaN; in training, try a lower learning_rate")
        log_chances[rows], values[rows] = policy, values[rows] * np.exp(critic)
    return Judgement(log_chances, values)


def _chunks(states: States, rows: Indices) -> Iterator[Indices]:
    n, points = size_of(states)
    wanted = max(ROWS_AT_ONCE // n, FEWEST_AT_ONCE)
    at_once = max(min(wanted, POINTS_AT_ONCE // (points * n)), 1)
    return (rows[first : first + at_once] for first in range(0, len(rows), at_once))


def search(
    network: nn.Module, states: States, allowed: Flags | None, width: int, depth: int
) -> Choice:
    """Of each state's likeliest actions, choose the one with the least Q.

    The critic errs, so the part of Q that it estimates is raised for an action that the policy
    finds less likely: by the share `DOUBT` × log(the highest chance ÷ the action's chance).
    At a depth above 1, an outcome is judged by a search of its own, which is one action narrower.
    """
    log_chances, values = judge(network, states)
    if depth == 0:
        return Choice(log_chances.argmax(axis=1), values, values * ~is_settled(states))
    if allowed is not None:
        log_chances = np.where(allowed, log_chances, 4 * MASKED)  # below all that are allowed
    likeliest = np.argsort(-log_chances, axis=1, kind="stable")[:, :width]
    logs = np.take_along_axis(log_chances, likeliest, 1)
    is_tried = logs > MASKED / 2
    is_tried[:, 0] = True
    children, parent, chance = expand_grouped(states[is_tried.nonzero()[0]], likeliest[is_tried])
    later = search(network, children, None, max(width - 1, 1), depth - 1)
    expected, estimated = np.full(likeliest.shape, np.inf), np.zeros(likeliest.shape)
    expected[is_tried] = np.bincount(parent, chance * later.values)
    estimated[is_tried] = np.bincount(parent, chance * later.estimated)
    scores = expected + DOUBT * (logs[:, :1] - logs) * estimated
    best = np.arange(len(states)), (scores * (1 + TIE * np.arange(len(scores.T)))).argmin(1)
    return Choice(likeliest[best], expected[best], estimated[best])
