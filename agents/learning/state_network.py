"""The element network's front end for the plain state."""

from typing import Any

import torch
from torch import Tensor, nn

from agents.learning.element_network import ElementNetwork, Kept, masked
from agents.learning.finalists import RowLayout
from agents.learning.state_encoder import OPTIONAL, StateEncoder, groups_of
from probe_env.envs.observation import CLASSES
from probe_env.ladder.columns import USEFUL

ROUNDS, HEADS = 2, 4


class StateNetwork(ElementNetwork):
    """`ElementNetwork` on the Dict observation.

    A row of the ladder says how its element compares with the others. A row of the plain state
    does not, so the rows first learn of each other in two rounds of pooling.
    """

    layout = RowLayout(StateEncoder.columns, OPTIONAL)

    def __init__(self, width: int, layers: int = 0) -> None:
        super().__init__(width, layers)
        self.encoder = StateEncoder()
        self.rounds = nn.ModuleList(_Pooling(width) for _ in range(ROUNDS))

    def forward(self, observation: Any) -> tuple[Tensor, Tensor]:
        """The logits and the values, from a dict of tensors with a leading batch axis."""
        rows = self.encoder(observation)
        kept = Kept(rows[..., USEFUL] == 0)
        own = kept.of(rows)
        groups = [
            kept.of(groups_of(observation[key])) + 2 * kept.n * kept.owners
            if key in observation
            else None
            for key in CLASSES
        ]
        encoded = self.second(self.first(own).relu_()).relu_()
        for pooling in self.rounds:
            encoded = pooling(encoded, kept, groups)
        return self._of_kept(rows, kept, own, encoded)

    def for_training(self, rows: Any) -> tuple[Tensor, Tensor]:
        """`forward`, which skips the masked rows already."""
        return self.forward(rows)


class _Pooling(nn.Module):
    """Adds to each row what it makes of all rows, and of those that are parallel to it."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.attention = nn.Linear(width, HEADS)
        self.summarise = nn.Sequential(
            nn.Linear((HEADS + 1) * width, width), nn.ReLU(), nn.Linear(width, width, bias=False)
        )
        self.from_self, self.result = nn.Linear(width, width), nn.Linear(width, width)
        self.from_class = nn.Parameter(torch.zeros(len(CLASSES) * width, width))

    def forward(self, encoded: Tensor, kept: Kept, groups: list[Tensor | None]) -> Tensor:
        rows, attention = kept.spread(encoded), kept.spread(self.attention(encoded))
        weights = masked(attention.transpose(1, 2), kept.is_masked[:, None]).softmax(-1)
        pooled = torch.cat([(weights @ rows).flatten(1), rows.amax(1)], 1)
        mixed = self.summarise(pooled).index_select(0, kept.owners) + self.from_self(encoded)
        for group, matrix in zip(groups, self.from_class.chunk(len(CLASSES)), strict=True):
            if group is not None:
                mixed = mixed + _of_others(encoded, group) @ matrix
        result: Tensor = encoded + self.result(mixed.relu_())
        return result


def _of_others(encoded: Tensor, group: Tensor) -> Tensor:
    """The sum of the other rows in each row's group, over the group's size."""
    _, group, sizes = group.unique(return_inverse=True, return_counts=True)  # type: ignore[no-untyped-call]
    sums = encoded.new_zeros(sizes.shape[0], encoded.shape[1]).index_add_(0, group, encoded)
    others: Tensor = (sums.index_select(0, group) - encoded) / sizes[group, None]
    return others
