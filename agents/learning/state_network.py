"""The element network's front end for the plain state."""

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from agents.learning.element_network import WIDTH, ElementNetwork, Kept, masked
from agents.learning.finalists import RowLayout
from agents.learning.state_encoder import OPTIONAL, StateEncoder, groups_of
from probe_env.envs.observation import CLASSES
from probe_env.ladder.columns import USEFUL

ROUNDS, HEADS = 2, 4


class StateNetwork(ElementNetwork):
    """Scores each element of the plain state, as `ElementNetwork` does those of the ladder.

    A row of the ladder says how its element compares with the others. A row of the plain state
    does not, so the rows first learn of each other in two rounds of pooling.
    """

    layout = RowLayout(StateEncoder.columns, OPTIONAL)

    def __init__(self, width: int = WIDTH, layers: int = 0) -> None:
        super().__init__(width, layers)
        self.encoder = StateEncoder()
        self.rounds = nn.ModuleList(Pooling(width) for _ in range(ROUNDS))

    def forward(self, observation: Any) -> tuple[Tensor, Tensor]:
        """Compute the logits and the values, from a dict of tensors with a leading batch axis."""
        rows = self.encoder(observation)
        kept = Kept(rows[..., USEFUL] == 0)
        own = kept.of(rows)
        classes = classes_in(observation, kept)
        encoded = self.second(self.first(own).relu_()).relu_()
        for pooling in self.rounds:
            encoded, _ = pooling(encoded, kept, classes)
        return self._of_kept(rows, kept, own, encoded)

    def for_training(self, rows: Any) -> tuple[Tensor, Tensor]:
        return self.forward(rows)  # it skips the masked rows already


class Classes(NamedTuple):
    """The classes of parallel elements among the kept rows of a batch."""

    of_row: Tensor
    sizes: Tensor


def classes_in(observation: dict[str, Tensor], kept: Kept) -> list[Classes | None]:
    """Number the classes of the objective's matroid, and those of the constraint's."""

    def numbered(key: str) -> Classes:
        groups = kept.of(groups_of(observation[key])) + 2 * kept.n * kept.owners
        return Classes(*groups.unique(return_inverse=True, return_counts=True)[1:])  # type: ignore[no-untyped-call]

    return [numbered(key) if key in observation else None for key in CLASSES]


class Pooling(nn.Module):
    """A layer that updates each element's row from a summary of all rows, and of its parallels.

    If `gated`, the rows are normalised first, and the summary of the state scales them as well as
    shifting them. That summary is then carried from round to round.
    """

    def __init__(self, width: int, gated: bool = False) -> None:
        super().__init__()
        self.gated, inner = gated, 2 * width if gated else width
        self.norm = nn.LayerNorm(width) if gated else nn.Identity()
        self.attention = nn.Linear(width, HEADS)
        self.summarise = nn.Sequential(
            nn.Linear((HEADS + (not gated)) * width, inner),
            nn.ReLU(),
            nn.Linear(inner, inner, bias=gated),
        )
        self.from_self, self.result = nn.Linear(width, width), nn.Linear(width, width)
        self.from_class = nn.Parameter(torch.zeros(len(CLASSES) * width, width))
        if gated:
            self.gate, self.shift = nn.Linear(inner, width), nn.Linear(inner, width)

    def forward(
        self, encoded: Tensor, kept: Kept, classes: list[Classes | None], summary: Any = 0
    ) -> tuple[Tensor, Tensor]:
        """Return the new rows, and the summary of each state."""
        own = self.norm(encoded)
        rows, attention = kept.spread(own), kept.spread(self.attention(own))
        weights = masked(attention.transpose(1, 2), kept.is_masked[:, None]).softmax(-1)
        pooled, mixed = (weights @ rows).flatten(1), self.from_self(own)
        for found, matrix in zip(classes, self.from_class.chunk(len(CLASSES)), strict=True):
            if found is not None:
                mixed = mixed.addmm(_of_others(own, found), matrix)
        if self.gated:
            summary = summary + self.summarise(pooled)
            shift = self.shift(summary).index_select(0, kept.owners)
            mixed = shift.addcmul(mixed, (1 + self.gate(summary)).index_select(0, kept.owners))
        else:
            summary = self.summarise(torch.cat([pooled, rows.amax(1)], 1))
            mixed = mixed + summary.index_select(0, kept.owners)
        return encoded + self.result(mixed.relu_()), summary


def _of_others(encoded: Tensor, classes: Classes) -> Tensor:
    """The sum of the other rows in each row's class, over the size of the class."""
    of_row, sizes = classes
    sums = encoded.new_zeros(sizes.shape[0], encoded.shape[1]).index_add_(0, of_row, encoded)
    return (sums.index_select(0, of_row) - encoded) / sizes[of_row, None]
