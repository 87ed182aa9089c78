"""PPO on the plain state, in plain PyTorch: `python examples/ppo.py [STEPS] [SEED]`."""

import sys
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from torch import Tensor, nn

import agents

ENV_ID = "probe_env:MinElementKnapsack-v0"
LANES, ROLLOUT, BATCH, EPOCHS, WIDTH = 256, 16, 512, 2, 48
LEARNING_RATE, GAE_LAMBDA, CLIP, ENTROPY = 3e-3, 0.8, 0.2, 0.003
# The Dict observation, with the learning preset's shaped reward and tilted draws.
OPTIONS: dict[str, Any] = {"preset": "learning", "observation": "dict"}
FIRST_SEED = 10**9  # far from the seeds 0, 1, 2, … of the test instances


class Network(nn.Module):
    """One small network scores every row, beside the mean of the rows that may be probed."""

    def __init__(self) -> None:
        super().__init__()
        self.redraw = agents.StateEncoder()  # it has no weights, and gives a row per element
        first, second = nn.Linear(self.redraw.columns, WIDTH), nn.Linear(WIDTH, WIDTH)
        self.encode = nn.Sequential(first, nn.ReLU(), second, nn.ReLU())
        self.from_row, self.from_mean = nn.Linear(WIDTH, WIDTH), nn.Linear(WIDTH, WIDTH)
        self.score = nn.Sequential(nn.ReLU(), nn.Linear(WIDTH, 1))
        self.value = nn.Sequential(nn.Linear(WIDTH, WIDTH), nn.ReLU(), nn.Linear(WIDTH, 1))

    def forward(self, state: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        """The logits of the n + 1 actions, and the value."""
        rows = self.redraw(state)
        useful = rows[..., :1]  # the first column is the mask of the probes
        encoded = self.encode(rows)
        mean = (encoded * useful).sum(1) / useful.sum(1).clamp(min=1)
        scores = 4 * self.score(self.from_row(encoded) + self.from_mean(mean)[:, None])
        probes = scores.masked_fill(useful == 0, -1e8).squeeze(2)
        stop = torch.full((len(rows), 1), -1e4)  # without a fee, stop only when nothing is left
        return torch.cat([probes, stop], 1), self.value(mean).squeeze(1)


def as_tensors(observation: dict[str, np.ndarray]) -> dict[str, Tensor]:
    return {key: torch.from_numpy(array).float() for key, array in observation.items()}


def train(steps: int, seed: int) -> Network:
    torch.manual_seed(seed)
    # A lane that ends starts again within the same step, so every step of a rollout counts.
    envs = gym.make_vec(ENV_ID, LANES, autoreset_mode="SameStep", **OPTIONS)
    state = as_tensors(envs.reset(seed=FIRST_SEED + seed * LANES)[0])
    network = Network()
    optimizer = torch.optim.Adam(network.parameters(), eps=1e-5)

    states = {key: torch.zeros(ROLLOUT, *one.shape) for key, one in state.items()}
    actions = torch.zeros(ROLLOUT, LANES, dtype=torch.long)
    log_chances, rewards, going_on, advantages = torch.zeros(4, ROLLOUT, LANES)
    values = torch.zeros(ROLLOUT + 1, LANES)

    updates = max(steps // (LANES * ROLLOUT), 1)
    for update in range(updates):
        # Play.
        with torch.no_grad():
            for step in range(ROLLOUT):
                for key in state:
                    states[key][step] = state[key]
                logits, values[step] = network(state)
                actions[step] = logits.softmax(1).multinomial(1).squeeze(1)
                log_chances[step] = logits.log_softmax(1)[range(LANES), actions[step]]
                observation, reward, ended, _, _ = envs.step(actions[step].numpy())
                state = as_tensors(observation)
                rewards[step], going_on[step] = torch.from_numpy(reward), torch.from_numpy(~ended)
            values[ROLLOUT] = network(state)[1]

        # Estimate the advantages. Episodes are short, and nothing is discounted.
        later = torch.zeros(LANES)
        for step in reversed(range(ROLLOUT)):
            surprise = rewards[step] + going_on[step] * values[step + 1] - values[step]
            later = advantages[step] = surprise + GAE_LAMBDA * going_on[step] * later
        returns = advantages + values[:ROLLOUT]

        # Learn.
        optimizer.param_groups[0]["lr"] = LEARNING_RATE * (1 - update / updates)
        played = [x.flatten(0, 1) for x in (actions, log_chances, advantages, returns)]
        for _ in range(EPOCHS):
            for batch in torch.split(torch.randperm(LANES * ROLLOUT), BATCH):
                action, log_chance, advantage, target = (x[batch] for x in played)
                logits, value = network({key: x.flatten(0, 1)[batch] for key, x in states.items()})
                logs = logits.log_softmax(1)
                entropy = -(logs.exp() * logs).sum(1)
                advantage = (advantage - advantage.mean()) / (advantage.std() + 1e-8)
                change = (logs[range(BATCH), action] - log_chance).exp()
                gain = torch.minimum(
                    change * advantage, change.clamp(1 - CLIP, 1 + CLIP) * advantage
                )
                loss = 0.5 * (value - target) ** 2 - gain - ENTROPY * entropy
                optimizer.zero_grad()
                loss.mean().backward()
                nn.utils.clip_grad_norm_(network.parameters(), 0.5)
                optimizer.step()

        if update % 10 == 0:
            mean_return = rewards.sum() / (1 - going_on).sum()
            print(f"{update * LANES * ROLLOUT:>9,} steps: mean return {mean_return:.3f}")
    return network


def as_player(network: Network) -> object:
    """An entry for `agents.compare` and `agents.benchmark`, which play its best action."""
    return agents.trained_with(network.eval(), **OPTIONS)


if __name__ == "__main__":
    torch.set_num_threads(1)  # the network is too small to gain from more
    steps = int(sys.argv[1]) if len(sys.argv) > 1 else 300_000
    seed = int(sys.argv[2]) if len(sys.argv) > 2 else 0
    table = agents.compare(ENV_ID, [as_player(train(steps, seed)), "greedy", "optimal"])
    print(table[["policy", "ratio", "ratio_low", "ratio_high", "spend"]].to_string(index=False))
