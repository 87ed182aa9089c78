"""A network that scores a row per element, in plain PyTorch."""

import torch
from torch import Tensor, nn

from agents.learning.finalists import LADDER, Finalists
from probe_env.ladder.columns import USEFUL

WIDTH = 64
HEADS = 2
MANY_ROWS, MOST_USEFUL = 2000, 0.8  # it pays to skip the masked rows of a large, sparse batch


class Kept:
    """Packs the unmasked rows of a batch into one matrix, so that the others cost no time."""

    def __init__(self, is_masked: Tensor) -> None:
        self.is_masked, (self.states, self.n) = is_masked, is_masked.shape
        is_kept = ~is_masked | is_masked.all(dim=1, keepdim=True)  # else there is nothing to pool
        self.places = is_kept.flatten().nonzero().squeeze(1)
        self.owners = self.places // self.n

    def of(self, values: Tensor) -> Tensor:
        """Pick the kept rows: from states × n × columns to kept rows × columns."""
        return values.flatten(0, 1).index_select(0, self.places)

    def spread(self, values: Tensor) -> Tensor:
        """Put kept rows back into an array of states × n × columns, with zeros for the rest."""
        blank = values.new_zeros(self.states * self.n, values.shape[1])
        return blank.index_copy_(0, self.places, values).view(self.states, self.n, -1)


class ElementNetwork(nn.Module):
    """Scores each element with the same weights, so it runs at any n and in any order.

    Each row is encoded, attention pools the useful rows into a summary, and each row is then
    scored beside that summary.

    Args:
        width: The number of units per layer.
        layers: If above 0, the ten best rows are then compared with each other, by this many
            transformer layers of twice the width. That is slower, and gains from a teacher.
    """

    # TorchScript reads no globals, so the constants are here.
    __constants__ = ("mask_column", "sharpness", "reluctance")
    mask_column, layout = USEFUL, LADDER
    sharpness = 4.0  # good policies are nearly greedy in their scores; this gets them there sooner
    reluctance = 4.0  # to stop, at first

    def __init__(self, width: int = WIDTH, layers: int = 0) -> None:
        super().__init__()
        self.width, self.layers = width, layers
        self.first = nn.Linear(self.layout.columns, width)
        self.second = nn.Linear(width, width)
        self.attention = nn.Linear(width, HEADS)
        self.summarise = nn.Linear(HEADS * width, width)
        self.from_self = nn.Linear(width, width // 2 + 1)
        self.from_summary = nn.Linear(width, width // 2 + 1, bias=False)
        self.score = nn.Linear(width // 2 + 1, 1)
        self.shortcut = nn.Linear(self.layout.columns, 1, bias=False)
        self.stop_and_value = nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 2))
        with torch.no_grad():
            for layer in self.first, self.second, self.from_self:
                nn.init.kaiming_normal_(layer.weight)
            self.score.weight *= 0.1
            self.shortcut.weight.zero_()
            # A column that is always 0 in training then has no effect where it is not.
            self.first.weight[:, list(self.layout.optional)] = 0
        if layers:
            self.finalists = Finalists(2 * width, layers, self.layout)

    def forward(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        """Score the actions of a batch of states.

        Args:
            rows: Ladder observations, of shape (batch, n, 45).

        Returns:
            The logits, of shape (batch, n + 1), and the values, of shape (batch,). The logit of a
            masked probe is -1e8, or the least number in half precision, so no mask is needed.
        """
        is_masked = rows.select(-1, self.mask_column) == 0
        encoded = self.second(self.first(rows).relu()).relu()
        summary = self._summary(encoded, self.attention(encoded), is_masked)
        mixed = (self.from_self(encoded) + self.from_summary(summary).unsqueeze(-2)).relu()
        scores = (self.score(mixed) + self.shortcut(rows)).squeeze(-1)
        return self._logits_and_value(rows, scores, is_masked, summary)

    def for_training(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        """Compute what `forward` does, but skip the masked rows where that is faster.

        The sizes of its tensors depend on the data, so it cannot be traced or exported.

        Args:
            rows: Ladder observations, of shape (batch, n, 45).

        Returns:
            What `forward` returns.
        """
        states, n, _ = rows.shape
        is_masked = rows[..., USEFUL] == 0
        if states * n < MANY_ROWS or int((~is_masked).sum()) >= MOST_USEFUL * states * n:
            return self.forward(rows)
        kept = Kept(is_masked)
        own = kept.of(rows)
        return self._of_kept(rows, kept, own, self.second(self.first(own).relu_()).relu_())

    def _of_kept(
        self, rows: Tensor, kept: Kept, own: Tensor, encoded: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Compute the logits and values from the kept rows, raw (`own`) and `encoded`."""
        attention = kept.spread(self.attention(encoded))
        summary = self._summary(kept.spread(encoded), attention, kept.is_masked)
        mixed = self.from_summary(summary).index_select(0, kept.owners)
        mixed = mixed.add_(self.from_self(encoded)).relu_()
        scores = kept.spread(self.score(mixed) + self.shortcut(own)).squeeze(-1)
        return self._logits_and_value(rows, scores, kept.is_masked, summary)

    def _summary(self, encoded: Tensor, attention: Tensor, is_masked: Tensor) -> Tensor:
        weights = masked(attention.transpose(-1, -2), is_masked.unsqueeze(-2)).softmax(-1)
        summary: Tensor = self.summarise((weights @ encoded).flatten(-2)).relu()
        return summary

    def _logits_and_value(
        self, rows: Tensor, scores: Tensor, is_masked: Tensor, summary: Tensor
    ) -> tuple[Tensor, Tensor]:
        if hasattr(self, "finalists"):
            scores = self.finalists(rows, masked(scores, is_masked))
        outputs = self.stop_and_value(summary)
        stop = (self.sharpness * outputs.select(-1, 0) - self.reluctance).unsqueeze(-1)
        probes = masked(self.sharpness * scores, is_masked)
        return torch.cat([probes, stop], -1), outputs.select(-1, 1)


def masked(logits: Tensor, is_masked: Tensor) -> Tensor:
    lowest = (logits.new_ones(1) * -1e8).nan_to_num()  # finite in any precision
    return torch.where(is_masked, lowest, logits)
