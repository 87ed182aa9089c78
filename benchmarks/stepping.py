"""Steps per second under random legal probes. Choosing the actions is not timed."""

import copy
import time
import timeit
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, Protocol

import gymnasium as gym
import numpy as np

from benchmarks.markdown import Row
from probe_env.variants import VARIANTS

LANES = 1024
TURNS = 25
ENV_IDS = [f"{variant.name}-v0" for variant in VARIANTS]


class Runner(Protocol):
    def run(self) -> float:
        """Take a turn, and return its steps per second."""


class Player:
    """An env with its current observation. Every lane of every step counts, resets included."""

    def __init__(self, env_id: str, lanes: int | None, steps: int, **options: Any) -> None:
        self.lanes, self.steps, self.rng = lanes, steps, np.random.default_rng(0)
        self.env: Any = (
            gym.make_vec(env_id, lanes, **options) if lanes else gym.make(env_id, **options)
        )
        self.observation = self.env.reset(seed=0)[0]
        self.probes = self.played = 0

    def choose(self) -> Any:
        if isinstance(self.observation, dict):
            mask = self.observation["action_mask"]
        else:  # CartPole gets the same chooser, with an extra last action that is never taken
            mask = np.ones((*self.observation.shape[:-1], 3), np.int8)
        scores = self.rng.random(mask.shape, np.float32) + mask
        scores[..., -1] = 1.0
        actions = scores.argmax(axis=-1)
        self.probes += int((actions < mask.shape[-1] - 1).sum())
        self.played += actions.size
        return actions if self.lanes else int(actions)

    def run(self) -> float:
        seconds = 0.0
        for _ in range(self.steps):
            action = self.choose()
            started = time.perf_counter()
            self.observation, _, terminated, truncated, _ = self.env.step(action)
            if not self.lanes and (terminated or truncated):
                self.observation, _ = self.env.reset()
            seconds += time.perf_counter() - started
        return self.steps * (self.lanes or 1) / seconds


class Expander:
    """Expands the states of a `Player`'s lanes, and counts each child with its observation."""

    def __init__(self, player: Player) -> None:
        self.player = player

    def run(self) -> float:
        player, seconds, count = self.player, 0.0, 0
        for _ in range(player.steps):
            states, actions = player.env.unwrapped.states(), player.choose()
            started = time.perf_counter()
            count += len(states.expand(actions)[0].observation["probed"])
            seconds += time.perf_counter() - started
            player.observation = player.env.step(actions)[0]
        return count / seconds


def race(runners: Sequence[Runner], turns: int = TURNS) -> list[tuple[float, float]]:
    """Each runner's median speed, and median ratio to the first. Taking turns evens out noise."""
    speeds = np.array([[runner.run() for runner in runners] for _ in range(turns + 1)])[1:]
    return list(
        zip(np.median(speeds, axis=0), np.median(speeds / speeds[:, :1], axis=0), strict=True)
    )


def against_cartpole() -> Iterator[Row]:
    for lanes, steps in (LANES, 100), (None, 2000):
        names = ["CartPole-v1", *ENV_IDS]
        players = [Player(env_id, lanes, steps) for env_id in names]
        if lanes:
            players.append(Player(ENV_IDS[0], lanes, steps, copy=False))
            names.append(f"{ENV_IDS[0]}, `copy=False`")
        for index, (speed, ratio) in enumerate(race(players)):
            probing = players[index].probes / players[index].played
            yield {
                "env": names[index],
                "lanes": lanes or "single",
                "steps/s": f"{speed:,.0f}",
                "probes/s": f"{speed * probing:,.0f}" if index else "",
                "÷ CartPole": f"{ratio:.2f}",
            }


def expanding() -> Iterator[Row]:
    """The states that `expand` yields against the vector env's steps."""
    for env_id in ENV_IDS:
        row: Row = {"env": env_id}
        for track in "small", "adaptive":
            stepping, expanded = (Player(env_id, LANES, 20, track=track) for _ in range(2))
            speed, ratio = race([stepping, Expander(expanded)])[1]
            row[track] = f"{ratio:.2f} ({speed / 1e6:.2f}M states/s)"
        yield row


def forks() -> Iterator[Row]:
    """A fork in mid-episode against a deep copy."""
    for env_id in ENV_IDS:
        row: Row = {"env": env_id}
        for name, preset in ("default", None), ("preset", "learning"):
            env: Any = gym.make(env_id, preset=preset).unwrapped
            env.reset(seed=0)
            env.step(env.action_masks().argmax())
            calls = partial(copy.deepcopy, env), partial(env.fork, 0)
            seconds = np.array(
                [
                    [timeit.timeit(call, number=10, timer=time.process_time) for call in calls]
                    for _ in range(TURNS)
                ]
            )
            share = np.median(seconds[:, 1] / seconds[:, 0])
            row[name] = f"{share:.2f} ({np.median(seconds[:, 1]) / 10 * 1e6:.0f} µs)"
        yield row


def threads() -> Iterator[Row]:
    for env_id in ENV_IDS:
        row: Row = {"env": env_id}
        for lanes in LANES, 8 * LANES:
            players = [Player(env_id, lanes, 200_000 // lanes, threads=count) for count in (1, 2)]
            speed, gain = race(players)[1]
            row[f"{lanes} lanes"] = f"{gain:.2f}× ({speed / 1e6:.1f}M steps/s)"
        yield row
