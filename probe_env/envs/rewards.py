"""Every reward. Here f includes the fees, and f(∅) is its value before any probe.

    dense      (f before - f after) ÷ f(∅)
    sparse     -f ÷ f(∅) at the end, and else 0
    expected   E[f before - f after] ÷ f(∅), given the state and the action
    scaled     T(z before) - T(z after) - luck

Each is lowered by `price` × the rise in spend. Under tilted draws, all but the scaled reward's own
terms are then multiplied by the importance weight w.

The scaled reward is reward shaping with a control variate. Φ is the ladder's estimate of the final
f, s is Φ at the start, and z = wΦ ÷ s. At the end Φ is f itself, so the falls in z add up to
1 - wf ÷ s. The luck, T(E[z]) - T(z) for the value that was drawn, has mean 0 while T is linear.
T is the identity up to `KNEE` and logarithmic above, so that a blunder does not drown all other
episodes.
"""

import math

import numpy as np

from probe_env.compiled.jit import inline, macro
from probe_env.compiled.numeric import Floats, Record, record
from probe_env.envs.options import DENSE, EXPECTED, SCALED, SPARSE
from probe_env.envs.world import (
    EARLIER_OBJECTIVE,
    EARLIER_SPEND,
    ENDED,
    EXPECTED_DROP,
    OBJECTIVE,
    SPEND,
    World,
)
from probe_env.rules import objective
from probe_env.rules.constraint import nonzero
from probe_env.rules.problem import problem_at

KNEE = 4.0

LEDGER = record(
    weight=np.float64,  # w
    earlier_weight=np.float64,  # w before this step's draw
    scale=np.float64,  # s
    standing=np.float64,  # T(z)
    luck=np.float64,
    is_given=np.bool_,  # whether the hidden values are replayed, and so cannot be tilted
)


@macro
def reward(world: World, lane: int) -> float:
    """Compute the reward of a lane's last step, before any shaping or importance weight."""
    worst = nonzero(objective.worst(problem_at(world.problem, lane)))
    return _reward(world.reward_kind, world.price, worst, world.report, lane)


def reward_given(world: World, lane: int, worst: float) -> float:
    """Compute the reward of a lane's last step, where the objective before any probe is `worst`."""
    return _reward(world.reward_kind, world.price, nonzero(worst), world.report, lane)


@inline
def _reward(kind: int, price: float, worst: float, report: Floats, lane: int) -> float:
    gain = 0.0
    if kind == DENSE:
        gain = report[EARLIER_OBJECTIVE, lane] - report[OBJECTIVE, lane]
    elif kind == SPARSE and report[ENDED, lane]:
        gain -= report[OBJECTIVE, lane]
    elif kind == EXPECTED:
        gain = report[EXPECTED_DROP, lane]
    return float(gain / worst - price * (report[SPEND, lane] - report[EARLIER_SPEND, lane]))


@inline
def for_learning(kind: int, unweighted: float, ledger: Record, phi: float) -> float:
    """Weight and shape a step's reward. `phi` is the new estimate of the final objective."""
    follows_draw = kind in (DENSE, SPARSE)
    earned = unweighted * (ledger.weight if follows_draw else ledger.earlier_weight)
    before, ledger.standing = ledger.standing, _dampened(ledger.weight * phi / ledger.scale)
    return float(earned + (before - ledger.standing - ledger.luck) if kind == SCALED else earned)


@inline
def luck(ledger: Record, mean: float, drawn: float) -> float:
    """Measure by how much a drawn value beat its mean, on the scale of the shaped reward.

    `mean` and `drawn` estimate the final objective: over all outcomes, and for the drawn one.
    """
    foreseen, found = ledger.earlier_weight * mean, ledger.weight * drawn
    return _dampened(foreseen / ledger.scale) - _dampened(found / ledger.scale)


@inline
def _dampened(z: float) -> float:
    return z if z <= KNEE else KNEE * (1 + math.log(z / KNEE))
