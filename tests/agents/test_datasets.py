import json
import sys

import minari
import numpy as np
import pytest

import policies
import probe_env
from tests.brute import Brute


@pytest.mark.parametrize(
    "arguments",
    [
        ["MinKMatroid-v0", "--policy", "optimal", "--n", 7],
        ["IHeads-v0", "--policy", "metamin", "--augmentation", "inf", "--reward", "sparse"],
        ["MinElementKnapsack-v0", "--policy", "pretrained"],
        [probe_env.example("quotes.csv"), "--budget", 60, "--policy", "random"],
        ["MinKKnapsack-v0", "--policy", "greedy", "--fee", 2, "--n", 6],
        ["MinElementKnapsack-v0", "--policy", "random", "--preset", "learning"],
    ],
)
def test_a_dataset_loads_and_replays_to_the_same_returns(
    cli, mistake, tmp_path, monkeypatch, arguments
):
    monkeypatch.setattr("agents.integrations.minari.EPISODES_PER_WRITE", 5)
    command = ["collect", *arguments, "--episodes", 12, "--out", tmp_path]
    status, output, _ = cli(*command, "--json")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    dataset = minari.load_dataset(json.loads(output)["dataset_id"])
    assert (status, dataset.total_episodes) == (0, 12)
    env = dataset.recover_environment()
    for episode, metadata in zip(
        dataset, dataset.storage.get_episode_metadata(range(12)), strict=True
    ):
        first, _ = env.reset(seed=metadata["seed"])
        steps = [env.step(action) for action in episode.actions]
        assert [step[1] for step in steps] == episode.rewards.tolist()
        assert [step[2] for step in steps] == episode.terminations.tolist()
        shown = [first, *(step[0] for step in steps)]
        if isinstance(first, dict):
            assert set(episode.observations) == set(first)
            for key, stored in episode.observations.items():
                assert np.array_equal(stored, [one[key] for one in shown])
        else:
            assert np.array_equal(episode.observations, shown)
            assert episode.infos["weight"][1:].tolist() == [step[4]["weight"] for step in steps]
        assert episode.infos["action_mask"][np.arange(len(steps)), episode.actions].all()
    assert "exists already" in mistake(*command)


def test_a_dataset_holds_the_decisions_that_the_policy_makes_under_the_fee(
    cli, tmp_path, monkeypatch
):
    arguments = ["MinElementKnapsack-v0", "--n", 5, "--fee", 20, "--episodes", 10]
    _, output, _ = cli("collect", *arguments, "--out", tmp_path, "--json")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    dataset = minari.load_dataset(json.loads(output)["dataset_id"])
    env, changed = dataset.recover_environment().unwrapped, 0
    assert env.setup.options.fee == 20
    for episode, metadata in zip(
        dataset, dataset.storage.get_episode_metadata(range(10)), strict=True
    ):
        env.reset(seed=metadata["seed"])
        paying, free = (policies.make("optimal", env.instance, fee=fee) for fee in (20, 0))
        for action in episode.actions:
            assert paying.next_probe(env.seen) == (None if action == 5 else action)
            changed += paying.next_probe(env.seen) != free.next_probe(env.seen)
            env.step(action)
    assert changed


def collected(cli, folder, monkeypatch, *arguments):
    """Each episode, with its env at the start."""
    status, output, errors = cli("collect", *arguments, "--episodes", 3, "--out", folder, "--json")
    assert status == 0, errors
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(folder))
    dataset = minari.load_dataset(json.loads(output)["dataset_id"])
    env = dataset.recover_environment().unwrapped
    for episode, stored in zip(
        dataset, dataset.storage.get_episode_metadata(range(3)), strict=True
    ):
        env.reset(seed=stored["seed"])
        yield episode, env


@pytest.mark.parametrize("preset", [[], ["--preset", "learning"]])
def test_action_values_are_stored_for_each_observation(cli, mistake, tmp_path, monkeypatch, preset):
    arguments = ["MinElementKnapsack-v0", "--n", 4, "--policy", "random@1", "--action-values"]
    rules = ["--fee", 3, "--augmentation", 2, "--budget", 1.5, *preset]
    for episode, env in collected(cli, tmp_path, monkeypatch, *arguments, *rules):
        brute = Brute(env.instance.to_dict(), 2, 3)
        for values, action in zip(
            episode.infos["action_values"], [*episode.actions, None], strict=True
        ):
            seen = frozenset(env.seen.items())
            probes = [brute.after(seen, e) if e in brute.legal(seen) else np.inf for e in range(4)]
            assert values.tolist() == pytest.approx([*probes, brute.charge(seen)])
            if action is not None:
                env.step(action)
    assert "price" in mistake("collect", *arguments, "--price", 1, "--out", tmp_path)


OWN_CODE = """
import numpy as np
import policies

seeds = []

def family(rng, n):
    return rng.integers(0, 9, (n, 2)), np.full((n, 2), 0.5), np.ones(n)

class Dice(policies.Policy):
    def decide(self, history):
        return None if history.seen else 0

    def reseeded(self, seed):
        seeds.append(seed)
        return self
"""


def test_a_users_own_family_and_policy_are_collected(cli, tmp_path, monkeypatch):
    (tmp_path / "collected_code.py").write_text(OWN_CODE)
    monkeypatch.syspath_prepend(tmp_path)
    family = ["MinElementKnapsack-v0", "--family", "collected_code:family", "--n", 4]
    for seed in 0, 1:
        arguments = [*family, "--policy", "collected_code:Dice", "--seed", seed]
        for episode, env in collected(cli, tmp_path / str(seed), monkeypatch, *arguments):
            assert max(one.values[-1] for one in env.instance.elements) <= 9
            assert [env.step(action)[1] for action in episode.actions] == episode.rewards.tolist()
    seeds = sys.modules.pop("collected_code").seeds
    assert len(set(seeds)) == 6
    assert max(seeds) < 2**32
