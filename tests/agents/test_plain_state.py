"""Networks on the Dict observation, and training on the user's own code."""

import json
import shutil
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.vec_env import VecNormalize

import agents
import policies
from agents.entries import line_up
from agents.integrations.joined import JoinedVecEnv
from agents.learning.muon import Muon
from agents.learning.state_network import StateNetwork
from agents.runs.api import checked
from agents.runs.folder import RunFolder
from agents.runs.studies.running import run_study
from policies.measure.evaluation import play
from probe_env import InstanceError
from tests.agents.test_training import SMALL, TINY
from tests.marks import slow
from tests.probe_env.test_plain_state import coins
from tests.samples import MATROIDS, build

ID = "MinElementKnapsack-v0"
PLAIN = {"preset": "learning", "observation": "dict"}
ROUTE = {"inputs": "dict", "network": "element"}
SAMPLE = Path(__file__).parents[1] / "data" / "format-4"
FAMILY = """
import numpy as np

def draw(rng, n):
    works = rng.uniform(0.3, 0.9, n)
    return np.column_stack([rng.integers(1, 99, n), [1000] * n]), np.column_stack([works, 1 - works]), works
"""  # noqa: E501


def states(env_id, **options):
    """Eight lanes after two probes each."""
    envs = gym.make_vec(env_id, 8, **options)
    shown = envs.reset(seed=0)[0]
    for _ in range(2):
        shown = envs.step(shown["action_mask"].argmax(axis=1))[0]
    return {key: torch.tensor(array).float() for key, array in shown.items()}


def network(layers=0):
    """With no weight left at 0."""
    torch.manual_seed(0)
    made = StateNetwork(8, layers)
    for weights in made.parameters():
        torch.nn.init.normal_(weights, std=0.2)
    return made.double()


@pytest.mark.parametrize("matroid", MATROIDS)
@pytest.mark.parametrize("env_id", ["MinKMatroid-v0", "MinBasisCardinality-v0"])
def test_permuting_the_elements_permutes_the_scores(env_id, matroid):
    shown = states(env_id, n=9, matroid=matroid, contraction=True)
    shown = {key: array.double() for key, array in shown.items()}
    order = torch.randperm(9, generator=torch.Generator().manual_seed(1))
    actions = torch.cat([order, torch.tensor([9])])
    moved = {key: x[:, order] if x.shape[1] == 9 else x for key, x in shown.items()}
    moved["action_mask"] = shown["action_mask"][:, actions]
    (logits, values), (others, same) = network(1)(shown), network(1)(moved)
    assert len(logits.unique()) > 16
    torch.testing.assert_close((logits[:, actions], values), (others, same))


def test_the_encoder_gives_each_cells_chance_of_a_miss():
    """The cells' edges are the powers of ten."""
    instance = build([{1: 0.25, 10**10: 0.75}, {1000: 0.5, 10**7: 0.5}], max_value=10**10)
    env = gym.make("Probing-v0", instance=instance)
    for seen, misses in (
        ({}, [[0.75] * 10, [1] * 3 + [0.5] * 4 + [0] * 3]),
        ({1: 1000}, [[0.75] * 10, [0.5] * 10]),  # the second row is all zeros
    ):
        shown = env.reset(options={"seen": seen})[0]
        rows = agents.StateEncoder()(
            {key: torch.tensor(x)[None].float() for key, x in shown.items()}
        )
        np.testing.assert_allclose((rows[0, :, 1:11] + 1) / 2, misses, atol=1e-5)
        assert rows[0, :, 0].tolist() == [1, not seen]


@pytest.mark.parametrize(
    ("env_id", "options"),
    [
        (ID, {"max_value": 2**52, "family": "tradeoff", "n": 30}),
        (ID, {"max_value": 2**52, "family": "heavy_tail"}),
        (ID, {"max_value": 1, "n": 5}),
        (ID, {"fee": 20, "augmentation": "inf"}),
        ("IHeads-v0", {}),
        ("MinElementKnapsackThreshold-v0", {"threshold": 0, "family": "heavy_tail"}),
        ("MinBasisCardinalityThreshold-v0", {"contraction": True}),
    ],
)
def test_the_encoder_is_tame_and_masks_just_the_idle_probes(env_id, options):
    env = gym.make(env_id, **options).unwrapped
    for seed in range(5):
        (shown, _), ended = env.reset(seed=seed), False
        rules = env.setup.options
        game = policies.make("greedy", env.instance, rules.augmentation, fee=rules.fee).game
        while not ended:
            batch = {key: torch.tensor(x)[None].float() for key, x in shown.items()}
            rows = agents.StateEncoder()(batch)[0]
            assert rows.abs().max() < 10
            assert (rows[:, 0] > 0).tolist() == game.history(env.seen).worthwhile.tolist()
            shown, _, ended, _, _ = env.step(shown["action_mask"].argmax())


def assert_plays_as_in(env, policy_for, act):
    for seed in range(3):
        (shown, _), ended = env.reset(seed=seed), False
        while not ended:
            shown, _, ended, _, _ = env.step(act(shown))
        outcomes = [env.seen.get(element, 0.0) for element in range(env.instance.n)]
        assert env.seen
        assert play(policy_for(env.instance), outcomes).seen == env.seen


def policy_maker(entry, env):
    return line_up([entry], None, env.setup.constraint_type, env.setup.shape)[0].policy


@pytest.mark.parametrize("kind", [MaskablePPO, PPO, A2C])
def test_stock_algorithms_train_it_and_it_plays_at_other_sizes(kind, tmp_path):
    envs = agents.make_vec_env(ID, 8, **PLAIN, **SMALL)
    kind(agents.ElementPolicy, envs, n_steps=8, seed=10**6).learn(64).save(tmp_path / "model")
    model = kind.load(tmp_path / "model")
    env = gym.make("MinKKnapsack-v0", n=9).unwrapped

    def act(shown):
        batch = {key: torch.tensor(x)[None].float() for key, x in shown.items()}
        return int(model.policy.network(batch)[0].argmax())

    assert_plays_as_in(env, policy_maker(model, env), act)


@pytest.mark.parametrize("contraction", [False, True])
def test_a_dict_module_is_scored_as_it_plays(contraction):
    module, batches = network().float().eval(), []
    module.register_forward_hook(lambda _, given, __: batches.append(given[0]))
    env = gym.make("MinKMatroid-v0", contraction=contraction).unwrapped
    entry = agents.trained_with(module, **PLAIN, contraction=contraction)

    def act(shown):
        return int(module({k: torch.tensor(x)[None].float() for k, x in shown.items()})[0].argmax())

    assert_plays_as_in(env, policy_maker(entry, env), act)
    agents.compare(env, [entry], instances=1)
    assert batches[-1].keys() == env.observation_space.keys()
    assert max(len(batch["probed"]) for batch in batches) > 4


def test_a_stored_network_gives_the_logits_that_it_gave():
    logits = agents.load(SAMPLE / "run").network(states("MinKMatroid-v0", contraction=True))[0]
    stored = json.loads((SAMPLE / "logits.json").read_text())
    np.testing.assert_allclose(logits.detach(), stored, atol=1e-3)


@slow
def test_a_stored_run_on_an_own_family_resumes(tmp_path):
    run = agents.resume(shutil.copytree(SAMPLE / "run", tmp_path / "run"), family=coins)
    assert run.agent.route == "RL on the plain state"


@slow
def test_one_set_of_weights_plays_every_matroid(tmp_path):
    agent = agents.train("MinKMatroid-v0", out=tmp_path, **ROUTE, **TINY).agent
    assert agent.route == "RL on the plain state"
    for matroid in MATROIDS:
        for env_id in "MinKMatroid-v0", "MinBasisCardinality-v0":
            for contraction in False, True:  # it derives the classes from a table
                env = gym.make(env_id, matroid=matroid, contraction=contraction).unwrapped
                assert_plays_as_in(env, agent.policy, lambda shown: agent.predict(shown)[0])


@slow
@pytest.mark.parametrize(
    "settings",
    [
        {"steps": 40_000, "rounds": 1},
        {"teacher": "optimal", "lessons": 150, "lesson_epochs": 6, "steps": 0},
    ],
)
def test_it_learns_with_or_without_a_teacher(settings, tmp_path):
    few = {"validation_instances": 5, "test_instances": 0}
    run = agents.train(ID, out=tmp_path, **ROUTE, **few, **settings)
    learned, greedy = agents.compare(ID, [run.agent, "greedy"], instances=40)["ratio"]
    assert learned - 1 < 0.5 * (greedy - 1)


@slow
def test_a_run_on_an_own_family_imports_nothing_and_resumes_by_name(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / "my_coins.py").write_text(FAMILY)
    agents.train(ID, out="run", family="my_coins:draw", **ROUTE, **TINY, **SMALL)
    del sys.modules["my_coins"]
    agents.compare(ID, ["run"], instances=1, **SMALL)
    with pytest.raises(InstanceError, match=r"your own family, my_coins:draw\. No code"):
        agents.resume("run")
    assert "my_coins" not in sys.modules
    with pytest.raises(InstanceError, match="other instances"):
        agents.resume("run", family=coins)
    assert cli("train", "--resume", "run", "--family", "my_coins:draw")[0] == 0
    del sys.modules["my_coins"]


@pytest.mark.parametrize(
    "change",
    [
        {"env": "this:Nope-v0"},
        {"options": {"family": "this:s"}},
        {"options": {"instances": "this:s"}},
        {"settings": {"practice": [{"family": "this:s"}]}},
        {"settings": {"practice": [{"instances": "this:s"}]}},
    ],
)
def test_a_run_folder_cannot_name_code_to_import(change, tmp_path):
    RunFolder.create(tmp_path, *checked(ID, ROUTE | TINY))
    record = json.loads((tmp_path / "run.json").read_text())
    for key, value in change.items():
        record[key] = value if key == "env" else record[key] | value
    (tmp_path / "run.json").write_text(json.dumps(record))
    with pytest.raises(InstanceError, match=r"your own|unknown env"):
        agents.resume(tmp_path)
    assert "this" not in sys.modules


def test_a_family_in_the_place_of_a_problem_gets_a_way_out():
    with pytest.raises(InstanceError, match="as family= or --family"):
        agents.compare(coins, ["greedy"])
    assert agents.compare("Probing-v0", ["greedy"], instances=f"{__name__}:drawn")["ratio"][0] >= 1


@slow
def test_a_study_takes_a_family_beside_its_file_and_notices_a_change(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / "study_coins.py").write_text(FAMILY)
    (study := tmp_path / "study.toml").write_text(
        f'envs = ["{ID}"]\npolicies = ["greedy"]\nseeds = [0, 1]\nepisodes = 50\ninstances = 3\n'
        'options = { family = "study_coins:draw", n = 6 }'
    )
    table = run_study(study, tmp_path / "out", workers=2)
    options = {"family": "study_coins:draw", "n": 6, "instances": 3}
    means = [agents.compare(ID, ["greedy"], seed=x, **options)["objective"][0] for x in (0, 1)]
    assert table["objective"][0] == pytest.approx(np.mean(means))
    (tmp_path / "study_coins.py").write_text(FAMILY.replace("0.3", "0.35"))
    del sys.modules["study_coins"]
    with pytest.raises(InstanceError, match="different study"):
        run_study(study, tmp_path / "out")
    del sys.modules["study_coins"]


def drawn(rng):
    return build([{int(rng.integers(5)): 0.5, 9: 0.5} for _ in range(4)])


@slow
@pytest.mark.parametrize("instances", [drawn, [drawn(np.random.default_rng(x)) for x in (0, 1)]])
def test_what_names_a_problem_for_gym_does_so_everywhere(instances, tmp_path):
    env = gym.make("Probing-v0", instances=instances).unwrapped
    rows = agents.evaluate("Probing-v0", ["optimal"], instances=instances)
    env.reset(seed=0)
    first = env.instance if callable(instances) else instances[0]
    assert rows["objective"][0] == pytest.approx(policies.optimal_value(first))
    assert agents.make_vec_env("Probing-v0", 2, instances=instances).num_envs == 2
    settings = TINY | {"test_instances": 2}
    run = agents.train("Probing-v0", out=tmp_path, instances=instances, **ROUTE, **settings)
    assert run.table["instances"][0] == 2


def test_options_of_sb3_get_a_way_out():
    envs = agents.make_vec_env(ID, 2, **PLAIN)
    with pytest.raises(InstanceError, match="no net_arch; size it with width and layers"):
        MaskablePPO(agents.ElementPolicy, envs, policy_kwargs={"net_arch": [8]})
    for name in "device", "callback":
        with pytest.raises(InstanceError, match=f"no {name}. To set it, train with SB3"):
            agents.train(ID, **{name: None})
    with pytest.raises(InstanceError, match="norm_obs=False"):
        PPO(agents.ElementPolicy, VecNormalize(envs, norm_obs_keys=["support"])).learn(1)


def test_muon_takes_a_closure():
    weights = torch.nn.Parameter(torch.eye(6))

    def closure():
        (loss := weights.square().sum()).backward()
        return loss

    assert Muon([weights], 0.1).step(closure) == 6
    assert weights.square().sum() < 6


def test_joined_envs_ask_only_the_lanes_named():
    envs = JoinedVecEnv([agents.make_vec_env(ID, 2, **PLAIN) for _ in range(2)])
    assert envs.reset()["probed"].shape == (4, 16)
    envs.env_method("step", 0, indices=[2])
    assert [len(seen) for seen in envs.get_attr("seen")] == [0, 0, 1, 0]
    assert [len(seen) for seen in envs.get_attr("seen", [2, 0])] == [1, 0]


def test_loading_starts_no_gpu(monkeypatch):
    """On a machine with a pretended GPU, which starts when its random state is read."""
    started, before = [], torch.get_rng_state()
    monkeypatch.setattr(torch.accelerator, "current_accelerator", lambda: torch.device("cuda"))
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "get_rng_state", started.append)
    monkeypatch.setattr(torch.cuda, "set_rng_state", lambda state, device: None)
    agent = agents.load("pretrained-ladder")
    assert not started
    assert {weight.device.type for weight in agent.network.parameters()} == {"cpu"}
    assert torch.equal(torch.get_rng_state(), before)
    with torch.random.fork_rng():  # the usual way to keep that state does start it
        assert started == [0]
