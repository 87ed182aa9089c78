"""A second look at the few best probes, in which each is compared with the others."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from probe_env.ladder.columns import COLUMNS, SPECIAL, USEFUL

HEADS = 4


def _columns(*starts: str) -> list[int]:
    return [index for index, name in enumerate(COLUMNS) if name.startswith(starts)]


# Shares for which small differences matter near 0, and near 1: a chance of a hit of 0.99 is ten
# times as good as one of 0.9. The network is given their logarithms too.
SHARES = ("cost", "drop", "worth_", "density_", "hit_")
NEAR_ZERO = _columns(*SHARES, "to_beat", "regret", "reliance")
NEAR_ONE = _columns(*SHARES, "relative_regret", "leaves_best")


class RowLayout(NamedTuple):
    """The number of columns in an element's row, and which of them need special treatment."""

    columns: int
    optional: tuple[int, ...]  # columns that are always 0 on some problems
    near_zero: tuple[int, ...] = ()
    near_one: tuple[int, ...] = ()


LADDER = RowLayout(len(COLUMNS), SPECIAL, tuple(NEAR_ZERO), tuple(NEAR_ONE))


class Finalists(nn.Module):
    """Corrects the scores of the best-scored rows by self-attention among them.

    Pooling cannot tell which two probes fit into the budget together, or cover each other's bad
    luck. Attention can, and on a fixed number of rows it takes the same time at any n.
    """

    __constants__ = ("count", "mask_column")
    count = 10
    mask_column = USEFUL
    near_zero: Tensor
    near_one: Tensor

    def __init__(self, width: int, layers: int, layout: RowLayout) -> None:
        super().__init__()
        self.register_buffer("near_zero", torch.tensor(layout.near_zero).long(), persistent=False)
        self.register_buffer("near_one", torch.tensor(layout.near_one).long(), persistent=False)
        inputs = layout.columns + len(layout.near_zero) + len(layout.near_one)
        self.first, self.second = nn.Linear(inputs, 2 * width), nn.Linear(2 * width, width)
        self.layers = nn.ModuleList(_Layer(width) for _ in range(layers))
        self.score, self.shortcut = nn.Linear(width, 1), nn.Linear(inputs, 1, bias=False)
        with torch.no_grad():
            nn.init.kaiming_normal_(self.first.weight)
            self.score.weight *= 0.1
            self.shortcut.weight.zero_()
            self.first.weight[:, list(layout.optional)] = 0  # as in `ElementNetwork`

    def forward(self, rows: Tensor, scores: Tensor) -> Tensor:
        """Return corrected scores, of shape (batch, n). Masked rows must have the least score."""
        rows = nn.functional.pad(rows, (0, 0, 0, self.count))  # so that there are always enough
        scores = nn.functional.pad(scores, (0, self.count), value=-math.inf)
        places = scores.topk(self.count)[1]
        chosen = rows.gather(-2, places.unsqueeze(-1).expand_as(rows.narrow(-2, 0, self.count)))
        shares = chosen.clamp(0, 1)
        low = 0.3 * (shares.index_select(-1, self.near_zero) + 0.01).log() + 0.5
        high = 0.3 * (1.004 - shares.index_select(-1, self.near_one)).log()
        inputs = torch.cat([chosen, low, high], -1)
        ignored = 1e4 * (shares.select(-1, self.mask_column) - 1).unsqueeze(-2).unsqueeze(-2)
        encoded = self.second(self.first(inputs).relu())
        for layer in self.layers:
            encoded = layer(encoded, ignored)
        corrections = (self.score(encoded) + self.shortcut(inputs)).squeeze(-1)
        scores = scores + torch.zeros_like(scores).scatter(-1, places, corrections)
        return scores[..., : -self.count]


class _Layer(nn.Module):
    """A pre-norm transformer layer, without the dropout and modes of torch's own."""

    __constants__ = ("heads",)
    heads = HEADS

    def __init__(self, width: int) -> None:
        super().__init__()
        self.size = math.ceil(width / HEADS)  # of a head
        inner = HEADS * self.size
        self.project = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, 3 * inner))
        self.merge = nn.Linear(inner, width)
        self.feed = nn.Sequential(
            nn.LayerNorm(width), nn.Linear(width, 2 * width), nn.ReLU(), nn.Linear(2 * width, width)
        )

    def forward(self, encoded: Tensor, ignored: Tensor) -> Tensor:
        heads = self.project(encoded).unflatten(-1, (3 * self.heads, self.size)).transpose(-2, -3)
        query, key, value = heads.chunk(3, -3)
        weights = (query @ key.transpose(-1, -2) * self.size**-0.5 + ignored).softmax(-1)
        encoded = encoded + self.merge((weights @ value).transpose(-2, -3).flatten(-2))
        fed: Tensor = encoded + self.feed(encoded)
        return fed
