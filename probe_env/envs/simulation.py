"""The batch of episodes behind both the single env and the vector env."""

from collections.abc import Mapping
from functools import partial
from operator import itemgetter
from typing import Any, Self, cast

import numpy as np

from probe_env.compiled.numeric import Floats, Indices
from probe_env.compiled.sharing import OwnsArrays, Turns
from probe_env.envs import dynamics, forking, learning, masking, observation, sources
from probe_env.envs.batch import Batch, rows_of
from probe_env.envs.general import FunctionStage, refuse_learning_options
from probe_env.envs.memory import room_for
from probe_env.envs.options import (
    ENV_OPTIONS,
    REWARDS,
    EnvOptions,
    Setup,
    action_space_of,
    env_options_of,
)
from probe_env.envs.replay import make_occasions, replay_occasions
from probe_env.envs.starts import Start
from probe_env.envs.states import States, make_states
from probe_env.envs.threads import Part, for_each, split
from probe_env.envs.views import VIEWS, each
from probe_env.envs.world import ENDED, IDLE, INVALID, REPORT_ROWS, RESTART, TRUNCATED, World, plain
from probe_env.errors import InstanceError, unknown
from probe_env.instance import Instance
from probe_env.rules.general import game_of
from probe_env.rules.history import History
from probe_env.rules.problem import Problem, checked_augmentation, make_problem
from probe_env.rules.state import make_state
from probe_env.tracks import SUITE_SEEDS

OPTIONS = (*ENV_OPTIONS, *sources.FAMILY_OPTIONS, *sources.GIVEN_OPTIONS)


class UnknownOption(InstanceError, TypeError):
    """An option that no env takes. It is also a `TypeError`, on which TorchRL drops its own."""


class Simulation(OwnsArrays):
    """Checks an env's options, owns its arrays and runs the compiled step.

    `observed` and `masks` are live arrays with a lane axis. Copy them before handing them out.
    Whoever moves a lane holds `turns.lock`, so threads that share an env take turns.
    """

    _functions: FunctionStage | None = None  # if the objective or the constraint is a function

    def __init__(
        self,
        name: str,
        lanes: int,
        keywords: Mapping[str, Any],
        threads: int = 1,
        max_steps: int | None = None,
    ) -> None:
        self.threads, self.turns = threads, Turns()
        self.max_steps = max_steps  # after which an episode is truncated
        self._forks = 0  # between an env that was made and this one
        for option in keywords:
            if option not in OPTIONS:
                refusal = unknown("option", option, OPTIONS)
                raise UnknownOption(f"{refusal} [got an unexpected keyword argument {option!r}]")
        options = env_options_of(keywords)
        drawing = {option: keywords[option] for option in keywords if option not in ENV_OPTIONS}
        self.source = source = sources.make_source(name, drawing)
        self.augmentation = checked_augmentation(options.augmentation, source.constraint_type)
        options = options._replace(augmentation=self.augmentation)
        self.options = options = _with_replay_decided(options, source)
        self.setup = Setup(
            options, source.shape, source.objective_type, source.constraint_type, source.listed
        )
        if self.setup.has_functions:
            refuse_learning_options(options)
            self._functions = FunctionStage(options, [None] * lanes)
        self.raises, self.n = options.on_invalid == "raise", source.shape.n
        self.view, self.is_weighted = VIEWS[options.observation](options), options.draws == "tilted"
        with room_for(lanes, source.shape):
            self._allocate(lanes)
        self.observation_space = self.view.space(self.observed, source)
        self.action_space = action_space_of(self.n, options, max_steps)

    def _allocate(self, lanes: int) -> None:
        source, options = self.source, self.options
        learns = self.view.masks_useless_probes or self.is_weighted or options.reward == "scaled"
        # Once the values are drawn, the plain step does not read an instance's distributions.
        # Keeping them for one lane at a time lets a large batch stay in the processor's cache.
        forgetful = not (source.draws_in_python or learns or options.reward == "expected")
        self.world = World(
            problem=make_problem(source.shape, lanes, shared_tables=forgetful),
            state=make_state(source.shape, lanes),
            shown=observation.make_shown(source.shape, lanes),
            recipe=source.recipe,
            streams=np.zeros((lanes, 1), np.uint64),
            origins=np.zeros(lanes, np.uint64),
            hidden=np.zeros((lanes, self.n)),
            actions=np.zeros(lanes, np.int32),
            report=np.zeros((REPORT_ROWS, lanes)),
            queues=np.zeros((2, dynamics.BLOCK), np.int32),
            reward_kind=REWARDS.index(options.reward),
            price=options.price,
            first=0,
            last=lanes,
        )
        self.world.problem.terms["fee"] = options.fee
        source.prepare(self.world.problem, self.augmentation)
        self.world.streams[:, 0] = np.random.SeedSequence().generate_state(lanes, np.uint64)
        self._learning = None
        if learns:
            self._learning = learning.make_learning(source.shape, lanes, options, source.is_fixed)
        replayed = source.listed if options.replay and source.listed else []
        self._occasions = make_occasions(replayed, self.n, learns)
        self._listed_as = np.zeros(lanes, np.int32)  # which of `source.listed` each lane holds
        self._given = np.zeros(lanes, np.int64)  # probes that a reset made, which are no steps
        redirects = self.view.masks_useless_probes or options.on_invalid == "next"
        self._redirected = np.zeros(lanes, np.bool_) if redirects else None  # in the last step
        self._has_forgotten = forgetful and lanes > 1 and not source.is_fixed
        self._instances: dict[int, tuple[int, Instance]] = {}
        self._link()

    def _link(self) -> None:
        """Make the views of the arrays, which every copy of a simulation needs anew."""
        self.observed, self.masks = self.view.live(self.world, self._learning, self.source)
        self._first_lane = each(itemgetter(0), self.observed)  # a single env's, kept for speed
        self._parts = split(self.world, self._learning, self.threads)

    def __getstate__(self) -> dict[str, Any]:
        linked = ("observed", "masks", "_first_lane", "_parts")
        return {key: value for key, value in vars(self).items() if key not in linked}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._link()

    def fork(self, lane: int, count: int, seed: int | None) -> tuple[Self, np.random.Generator]:
        """Make a simulation of `count` copies of one lane, with the unseen values drawn afresh.

        Also returns the generator that drew them. Its key differs from that of every env which
        this one descends from, so no seed can bring back their values.
        """
        replays = self.options.replay and self.instance(lane).occasions is not None
        if replays and self.seen(lane):
            raise InstanceError(
                "cannot fork after a probe on replayed occasions, since the values seen may single "
                "out the true row; fork before the first probe, or make the env with replay=False"
            )
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), threads=1, turns=Turns(), _forks=self._forks + 1)
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(twin._forks,)))
        world = self.world
        if self._has_forgotten:
            tables = self._problems(np.array([lane]))
            problem = world.problem._replace(support=tables.support, probs=tables.probs)
            world = world._replace(problem=problem)
        with room_for(count, self.source.shape):
            lanes = np.full(count, lane)
            twin.world = forking.forked(world, lanes, rng)
            for name in "_learning", "_listed_as", "_given", "_redirected":
                setattr(twin, name, rows_of(getattr(self, name), lanes))
        twin.source, twin._instances = self.source.fork(lane, count), {}
        twin._has_forgotten = False
        twin._functions = self._functions and self._functions.fork(lane, count)
        # A space has a generator, which a fork must not draw from.
        twin.action_space = action_space_of(self.n, self.options, self.max_steps)
        twin._link()
        if twin._learning is not None:
            twin._learning.ledgers["is_given"] = replays
        if replays:
            twin.world.actions[:] = RESTART
            replay_occasions(twin._parts[0].world, twin._occasions, twin._listed_as)
        return twin, rng

    def observe(self, lane: int) -> Any:
        """Copy one lane's observation."""
        shown = each(itemgetter(lane), self.observed) if lane else self._first_lane
        return each(np.ndarray.copy, shown)

    @property
    def weights(self) -> Floats:
        """Each lane's importance weight, which corrects for its tilted draws so far."""
        assert self._learning is not None
        weights: Floats = self._learning.ledgers["weight"]
        return weights

    def seed(self, lane: int, seed: int) -> None:
        if self.source.settled.get("track") and int(seed) in SUITE_SEEDS:
            raise InstanceError(f"the seed {seed} is the benchmark's; track= draws fresh instances")
        self.world.streams[lane] = np.random.SeedSequence(seed).generate_state(1, np.uint64)

    def advance(self) -> None:
        """Carry out `world.actions` in all lanes, and leave the results in `world.report`."""
        world = self.world
        if self.source.draws_in_python and len(lanes := np.flatnonzero(world.actions == RESTART)):
            seeds = world.streams[lanes, 0]
            self._listed_as[lanes] = self.source.draw(
                world.problem, lanes, seeds, self.augmentation
            )
        if self._redirected is not None:
            to_next = self.options.on_invalid == "next"
            masking.redirect(world.actions, self.masks, to_next, self._redirected)
        if self.max_steps is not None:  # all steps of an episode but its last are probes
            self._given[world.actions == RESTART] = 0
            probes = world.state.usage.totals["count"] - self._given
            is_last = (world.actions >= 0) & (probes + 1 >= self.max_steps)
        self._play()
        if self._redirected is not None:
            world.report[INVALID, self._redirected] = True
        if self.max_steps is not None:
            world.report[TRUNCATED, is_last] = True

    def _play(self) -> None:
        if len(self._parts) == 1:
            self._run_kernels(self._parts[0])
        else:
            for_each(self._run_kernels, self._parts)
        if self._functions is not None:
            self._functions.apply(self.world, partial(self.source.instance, self.world.problem))
        self.view.refresh(self.world)

    def _run_kernels(self, part: Part) -> None:
        """Run the compiled part of a step, for one thread's lanes."""
        world, for_learning = part
        if for_learning is not None:
            learning.draw(world, for_learning)  # the probed value, from the tilted distribution
        dynamics.advance(world)  # the probe itself, the Dict observation and the plain reward
        if self.options.replay:
            replay_occasions(world, self._occasions, self._listed_as)
        if for_learning is not None:  # the ladder observation, and the reward with its weight
            learning.review(world, for_learning, self._occasions, self._listed_as)

    def require_legal(self, lane: int, action: int) -> None:
        if not self.masks[lane, action]:
            shown = self.world.shown
            reason = "is not worth probing" if shown.action_mask[lane, action] else "does not fit"
            reason = "is probed" if shown.probed[lane, action] else reason
            raise InstanceError(f"action {action} is masked: the element {reason}")

    def start_from(self, start: Start) -> None:
        """Give the lanes that have just restarted their hidden values, and make their probes."""
        world, (outcomes, seen) = self.world, start
        lanes, m = world.actions == RESTART, world.problem.terms["max_value"]
        for name, values in ("outcomes", outcomes), ("seen", np.array([*seen.values()])):
            if values is not None and (lanes[:, None] & (values > m[:, None])).any():
                raise InstanceError(f"{name} must not exceed max_value {m.min():g}")
        if outcomes is not None:
            np.copyto(world.hidden, outcomes, where=lanes[:, None])
        elif self.options.replay:
            raise InstanceError("seen singles out no occasion; give outcomes too, or replay=False")
        is_given = (
            np.zeros_like(lanes) if self._learning is None else self._learning.ledgers["is_given"]
        )
        is_given |= lanes  # or the probes would show values of their own
        for element, value in seen.items():
            for lane in np.flatnonzero(lanes & ~world.state.usage.legal[:, element])[:1]:
                self.history(int(lane)).after(element, value)  # it raises, and names the cause
            world.hidden[lanes, element], world.actions[:] = value, np.where(lanes, element, IDLE)
            self._play()
        world.report[ENDED, lanes], self._given[lanes] = False, len(seen)  # stopping stays possible
        is_given[lanes] = outcomes is not None

    def instance(self, lane: int) -> Instance:
        with self.turns.lock:
            origin = int(self.world.origins[lane])
            if self._instances.get(lane, (None,))[0] != origin:
                problems, at = self.world.problem, lane
                if self._has_forgotten:
                    problems, at = self._problems(np.array([lane])), 0
                self._instances[lane] = origin, self.source.instance(problems, at)
            return self._instances[lane][1]

    def states(self, lanes: Indices) -> States:
        """Copy the chosen lanes' states, without their hidden values."""
        self.setup.require_model()
        with self.turns.lock:
            world, owners = self.world, np.arange(len(lanes))
            batch = Batch(self._problems(lanes), owners, rows_of(world.state, lanes))
            ended = world.report[ENDED, lanes] > 0
        return make_states(batch, self.source.shape, self.view, self.options.on_invalid, ended)

    def _problems(self, lanes: Indices) -> Problem:
        """Copy the chosen lanes' instances. Distributions that were not kept are drawn again."""
        world = self.world
        if self.source.is_fixed:  # one table serves all lanes
            support, probs = world.problem.support[:1].copy(), world.problem.probs[:1].copy()
            others = rows_of(world.problem._replace(support=None, probs=None), lanes)  # type: ignore[arg-type]
            return cast(Problem, others._replace(support=support, probs=probs))
        if not self._has_forgotten:
            return cast(Problem, rows_of(world.problem, lanes))
        twin = forking.copy_lanes(world, lanes)
        twin.streams[:, 0], twin.actions[:] = twin.origins, RESTART
        dynamics.advance(plain(twin))
        return twin.problem

    def seen(self, lane: int) -> dict[int, float]:
        with self.turns.lock:
            usage = self.world.state.usage
            probed = usage.order[lane, : usage.totals["count"][lane]]
            values = self.world.state.outcomes[lane, probed]
            return dict(zip(probed.tolist(), values.tolist(), strict=True))

    def history(self, lane: int) -> History:
        with self.turns.lock:
            game = game_of(self.instance(lane), self.augmentation, self.options.fee)
            return game.history(self.seen(lane))


def _with_replay_decided(options: EnvOptions, source: sources.Source) -> EnvOptions:
    """Decide whether to replay occasions, and refuse options that do not fit the instances."""
    if options.contraction and not source.shape.has_matroid:
        raise InstanceError("the option 'contraction' does not apply without a matroid")
    if options.replay and not source.has_occasions:
        raise InstanceError("replay needs an instance with occasions")
    replays = source.has_occasions and options.replay is not False
    if replays and source.listed is None:
        raise InstanceError("to replay occasions, list the instances; or pass replay=False")
    if replays and options.reward == "expected":
        raise InstanceError(
            "the expected reward takes the values to be independent, which replayed occasions are "
            "not; choose another reward, or pass replay=False"
        )
    return options._replace(replay=replays)
