"""A network for the ladder observation, in plain PyTorch."""

import torch
from torch import Tensor, nn

from probe_env.ladder.columns import COLUMNS, SPECIAL, USEFUL

WIDTH = 64
HEADS = 2
MASKED = -1e8
SHARPNESS = 4.0  # good policies are nearly greedy in their scores; this gets them there sooner
RELUCTANCE = 4.0  # to stop, at first


class ElementNetwork(nn.Module):
    """Scores each element with the same weights, so it runs at any n and in any order.

    Each row is encoded, attention pools the useful rows into a summary, and each row is then
    scored beside that summary.
    """

    def __init__(self, width: int = WIDTH) -> None:
        super().__init__()
        self.first = nn.Linear(len(COLUMNS), width)
        self.second = nn.Linear(width, width)
        self.attention = nn.Linear(width, HEADS)
        self.summarise = nn.Linear(HEADS * width, width)
        self.from_self = nn.Linear(width, width // 2 + 1)
        self.from_summary = nn.Linear(width, width // 2 + 1, bias=False)
        self.score = nn.Linear(width // 2 + 1, 1)
        self.shortcut = nn.Linear(len(COLUMNS), 1, bias=False)
        self.stop_and_value = nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 2))
        with torch.no_grad():
            for layer in self.first, self.second, self.from_self:
                nn.init.kaiming_normal_(layer.weight)
            self.score.weight *= 0.1
            self.shortcut.weight.zero_()
            # A column that is always 0 in training then has no effect where it is not.
            self.first.weight[:, list(SPECIAL)] = 0

    def forward(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        """From batch × n × columns to the n + 1 logits and the value of each state.

        The logit of a masked probe is -1e8, so no mask is needed.
        """
        is_masked = rows[..., USEFUL, None] == 0
        encoded = self.second(self.first(rows).relu_()).relu_()
        weights = self.attention(encoded).masked_fill(is_masked, MASKED).mT.softmax(dim=-1)
        summary = self.summarise((weights @ encoded).flatten(-2)).relu_()
        mixed = (self.from_self(encoded) + self.from_summary(summary).unsqueeze(-2)).relu_()
        scores = SHARPNESS * (self.score(mixed) + self.shortcut(rows))
        stop, value = self.stop_and_value(summary).unbind(-1)
        stop = (SHARPNESS * stop - RELUCTANCE).unsqueeze(-1)
        return torch.cat([scores.masked_fill(is_masked, MASKED).squeeze(-1), stop], -1), value
