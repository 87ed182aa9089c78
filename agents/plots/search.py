"""Plot MetaMin's search in one episode."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from agents.plots.style import Plot, tidy
from policies import MetaMin
from policies.measure.evaluation import draw_outcomes, play
from probe_env import Instance
from probe_env.envs.starts import asked_start
from probe_env.errors import whole_number
from probe_env.files.text import in_digits
from probe_env.functions import has_functions

VERDICTS = {True: ("succeeded", "v", "tab:green"), False: ("failed", "^", "tab:red")}


def metamin_search(
    instance: Instance,
    seed: int = 0,
    augmentation: float = math.inf,
    outcomes: Sequence[float] | None = None,
) -> Figure:
    """Plot MetaMin's search in one episode.

    Args:
        instance: One of the paper's four problems, or one with a function of your own.
        seed: Picks the hidden values.
        augmentation: How many budgets may be spent.
        outcomes: The hidden value of each element, in place of a draw. They are losses, as in an
            env's `reset`: `instance.units.loss` converts a score.

    Returns:
        A figure of each solver call's threshold and verdict, its target's slot, and the spend.
    """
    policy = MetaMin(instance, augmentation)
    is_on_f = has_functions(policy.instance)
    top = policy.game.history().f if is_on_f else policy.instance.max_value
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    if outcomes is not None:
        asked_start({"outcomes": outcomes}, 1, policy.instance.n)  # the check that `reset` makes
    hidden = draw_outcomes(policy.instance, 1, rng) if outcomes is None else outcomes
    seen = play(policy, np.ravel(hidden)).seen
    calls, figure = policy.calls(seen), Plot(8, 5.5)
    above, below = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    so_far: dict[int, float] = {}
    slots, spends, places = [], [], range(len(calls))
    for place, call in enumerate(calls):
        so_far |= {element: seen[element] for element in call.elements if element in seen}
        history = policy.game.history(so_far)
        levels = [history.f] if is_on_f else [*history.slots, *[top] * call.target]
        slots.append(levels[call.target - 1])
        spends.append(history.spend)
        _, marker, colour = VERDICTS[call.succeeded]
        above.plot(place, call.threshold, marker, color=colour, markersize=11)
    (line,) = above.plot(places, slots, ".-", color="0.3", drawstyle="steps-mid")
    unit = policy.ladder[1] if len(policy.ladder) > 1 else 1.0
    above.set_yscale("symlog", linthresh=unit, base=2)
    rungs = policy.ladder[:: math.ceil(len(policy.ladder) / 12)]
    above.set_yticks(rungs, [in_digits(policy.instance.units.value(rung), 4) for rung in rungs])
    above.set_ylim(-0.4 * unit, 1.6 * max(top, unit))
    above.yaxis.set_inverted(policy.instance.units.maximize)
    above.minorticks_off()
    tidy(above).set_ylabel("threshold")
    above.set_title("MetaMin's search in one episode")
    marks = [Line2D([], [], ls="", marker=marker, color=c) for _, marker, c in VERDICTS.values()]
    level = "f" if is_on_f else "the target's slot"
    names = ["test succeeded", "test failed", f"{level}, over all probes"]
    figure.legend([*marks, line], names, loc="outside lower center", ncols=3, frameon=False)
    below.bar(places, spends, color="tab:blue", width=0.5)
    below.set_xticks(
        places, [f"{place + 1}\ni = {call.target}" for place, call in enumerate(calls)]
    )
    tidy(below).set_ylabel("spend")
    below.set_xlim(-0.7, max(len(calls), 4) - 0.3)
    below.set_xlabel("solver call, and its target")
    return figure
