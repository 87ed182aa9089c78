"""Each public object of `agents` gives the same answers from threads, and after any copy."""

import copy
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import gymnasium as gym
import joblib
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import agents
import policies
import probe_env
from agents.entries import line_up
from agents.learning.routes import ROUTES
from agents.learning.settings import route_name
from agents.play.agent import Agent
from agents.task import Task
from policies.measure.evaluation import draw_outcomes, play
from probe_env import InstanceError
from probe_env.rules.problem import Shape
from tests.agents.test_contexts import INSTANCE, PRESET, envs_of, trained
from tests.agents.test_training import SMALL, TINY, same_weights
from tests.marks import slow

ID = "MinElementKnapsack-v0"
TURNS = 6  # each is another question


@cache
def batch(turn, observation, n=16):
    return gym.make_vec(ID, 32, observation=observation, n=n).reset(seed=100 * turn)[0]


def predicts(observation, n=16):
    return lambda agent, turn: agent.predict(batch(turn, observation, n), deterministic=True)[0]


def plays(policy, turn):
    outcomes = draw_outcomes(policy.instance, 3, np.random.default_rng(turn))
    return [element for row in outcomes for element in play(policy, row).seen]


def is_compared(entry, turn):
    return agents.compare(ID, [entry], instances=2, seed=turn, **SMALL)["objective"]


def stock(inputs):
    space = gym.make(ID, observation=inputs).observation_space
    facts = {"route": "", "augmentation": 1, "network": "mlp", "algorithm": "ppo", "inputs": inputs}
    shapes = {key: box.shape for key, box in getattr(space, "spaces", {"ladder": space}).items()}
    route, facts = ROUTES[route_name(inputs, "mlp")], facts | {"observation": shapes, "teacher": ""}
    return route.agent(route.blank(facts), facts)


def scripted():
    envs = gym.make_vec(ID, 4, **SMALL)
    observation = envs.reset(seed=0)[0]
    return agents.ScriptedAgent("lookahead", envs), observation


def masked(pair, turn):
    agent, observation = pair
    return agent.predict(observation, action_masks=np.tile(np.arange(7) != turn, (4, 1)))[0]


def player_of(*model):
    *kind, make = model
    return line_up([trained(*kind, make())], None, "knapsack", Shape.of(INSTANCE))[0].policy(
        INSTANCE
    )


def expected():
    return agents.ExpectedPPO(agents.ElementPolicy, agents.make_vec_env(ID, 2, n=7), seed=0)


def densest(rows):
    return rows[:, probe_env.LADDER_COLUMNS.index("density_now")].argmax()


SUBJECTS = {  # how to make it, and how to ask it something
    "pretrained": (partial(agents.load, "pretrained"), predicts("dict")),
    "pretrained-ladder": (partial(agents.load, "pretrained-ladder"), predicts("ladder")),
    "pretrained-ladder, Dict": (partial(agents.load, "pretrained-ladder"), predicts("dict")),
    "stock": (partial(stock, "dict"), predicts("dict")),
    "stock, ladder": (partial(stock, "ladder"), predicts("ladder")),
    "ScriptedAgent": (scripted, masked),
    "ElementNetwork": (
        agents.ElementNetwork,
        lambda network, turn: network(torch.from_numpy(batch(turn, "ladder")))[0].tolist(),
    ),
    "StateEncoder": (
        agents.StateEncoder,
        lambda encoder, turn: encoder(
            {key: torch.from_numpy(one).float() for key, one in batch(turn, "dict").items()}
        ).tolist(),
    ),
    "ElementPolicy": (
        lambda: trained(MaskablePPO, agents.ElementPolicy, envs_of(**PRESET)).policy,
        predicts("ladder", n=7),
    ),
    "ExpectedPPO": (lambda: expected().policy, predicts("dict", n=7)),
    "searching": (lambda: agents.searching(expected()), predicts("dict")),
    "policy of a search": (lambda: agents.searching(expected()).policy(INSTANCE), plays),
    "on_ladder": (partial(agents.on_ladder, densest), is_compared),
    "trained_with": (partial(agents.trained_with, densest, **PRESET), is_compared),
    "policy of pretrained": (lambda: agents.load("pretrained").policy(INSTANCE), plays),
    "policy of the ladder": (lambda: agents.load("pretrained-ladder").policy(INSTANCE), plays),
    "policy of a model": (partial(player_of, PPO, "MlpPolicy", lambda: envs_of(**PRESET)), plays),
    "policy of a wrapped model": (
        partial(
            player_of,
            MaskablePPO,
            "MultiInputPolicy",
            lambda: VecNormalize(envs_of(), norm_obs_keys=["slots"]),
        ),
        plays,
    ),
    "Task": (partial(Task.of, ID, **SMALL), lambda task, turn: next(task.instances(1, turn)).costs),
}


def read_only(thing, folder):
    """As joblib hands large arrays to its workers."""
    joblib.dump(thing, folder / "thing")
    return joblib.load(folder / "thing", mmap_mode="r")


COPIES = {
    "pickle": lambda thing, _: pickle.loads(pickle.dumps(thing)),
    "deepcopy": lambda thing, _: copy.deepcopy(thing),
    "read-only": read_only,
}


@pytest.fixture
def threads():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    with ThreadPoolExecutor(3) as pool:
        yield pool
    sys.setswitchinterval(before)


@cache
def subject(name):
    """It has been used, so it holds whatever it keeps between calls."""
    make, ask = SUBJECTS[name]
    thing = make()
    return thing, ask, [np.array(ask(thing, turn)).tolist() for turn in range(TURNS)]


def test_every_public_class_and_kind_of_agent_is_a_subject():
    classes = {name for name in agents.__all__ if isinstance(getattr(agents, name), type)}
    assert classes - SUBJECTS.keys() == {"RLlibMasking", "RatioCallback"}  # each has one owner
    kinds = {kind.__name__ for kind in Agent.__subclasses__()}
    assert kinds == {"Pretrained", "Searching", "Trained"}


@slow
@pytest.mark.parametrize("name", SUBJECTS)
def test_threads_get_the_answers_of_one(name, threads):
    thing, ask, answers = subject(name)
    found = threads.map(lambda turn: np.array(ask(thing, turn)).tolist(), [*range(TURNS)] * 4)
    assert list(found) == answers * 4


@slow
@pytest.mark.parametrize("name", SUBJECTS)
@pytest.mark.parametrize("way", COPIES)
def test_a_copy_gives_the_same_answers(name, way, tmp_path):
    thing, ask, answers = subject(name)
    twin = COPIES[way](thing, tmp_path)
    assert [np.array(ask(twin, turn)).tolist() for turn in range(TURNS)] == answers


@pytest.mark.parametrize("way", COPIES)
def test_a_copy_of_the_rllib_wrapper_goes_on_alike(way, tmp_path):
    env = agents.RLlibMasking(gym.make(ID, **PRESET))
    action = env.reset(seed=0)[0]["action_mask"].argmax()
    twin = COPIES[way](env, tmp_path)
    assert np.array_equal(twin.step(action)[0]["observations"], env.step(action)[0]["observations"])


@slow
def test_joblibs_workers_take_agents_and_read_only_observations():
    jobs = [(subject(name)[0], batch(0, "dict")) for name in ("pretrained", "pretrained-ladder")]
    found = joblib.Parallel(2, max_nbytes=0)(joblib.delayed(x.predict)(seen) for x, seen in jobs)
    for (agent, observation), (actions, _) in zip(jobs, found, strict=True):
        assert np.array_equal(actions, agent.predict(observation)[0])


@slow
def test_runs_in_threads_equal_runs_in_turn_and_their_results_can_be_copied(threads, tmp_path):
    def train(name):
        return agents.train(out=tmp_path / name, **TINY | SMALL | {"test_instances": 1})

    alone, _ = train("alone"), list(threads.map(train, ["first", "second"]))
    assert all(same_weights(alone.folder, tmp_path / name) for name in ("first", "second"))
    for way in COPIES.values():
        twin = way(alone, tmp_path)
        assert twin.table.equals(alone.table)
        assert twin.table.attrs == alone.table.attrs
        assert is_compared(twin.agent, 0)[0] == is_compared(alone.agent, 0)[0]


@pytest.mark.parametrize("name", [name for name in SUBJECTS if name.startswith("policy of")])
@pytest.mark.parametrize("n", [7, 400])
def test_an_agents_policy_refuses_the_history_of_another_instance(name, n):
    other = gym.make(ID, n=n).unwrapped
    other.reset(seed=0)
    with pytest.raises(InstanceError, match="another instance"):
        subject(name)[0].decide(policies.make("greedy", other.instance).game.history())
