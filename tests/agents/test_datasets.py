import json

import minari
import numpy as np
import pytest

import probe_env


@pytest.mark.parametrize(
    "arguments",
    [
        ["MinKMatroid-v0", "--policy", "optimal", "--n", 7],
        ["IHeads-v0", "--policy", "metamin", "--augmentation", "inf", "--reward", "sparse"],
        ["MinElementKnapsack-v0", "--policy", "pretrained"],
        [probe_env.example("quotes.csv"), "--budget", 60, "--policy", "random"],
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
        for key, stored in episode.observations.items():
            assert np.array_equal(stored, [first[key], *(step[0][key] for step in steps)])
        assert episode.infos["action_mask"][np.arange(len(steps)), episode.actions].all()
    assert "exists already" in mistake(*command)
