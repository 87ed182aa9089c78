"""The Dict observation, redrawn so that a network can read it at any scale."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

CELLS = 10
OF_ELEMENT, OF_STATE = 3 * CELLS + 7, CELLS + 3
OPTIONAL = tuple(range(OF_ELEMENT - 2, OF_ELEMENT + 1))  # columns of 0 without fees or classes
BY_ELEMENT = "useful", "fee_shares", "values", "bars", "places"  # `Grid`'s fields with an axis n
TINY = 1e-30


class StateEncoder(nn.Module):
    """Turns the Dict observation into a row of numbers per element. It has no weights.

    It plans nothing. It cuts the values that still matter, from the least possible one to the
    largest `to_beat`, into ten cells that are even in the logarithm, and gives each element's
    chance of a miss in each. So it zooms in as an episode goes on, and needs no fixed n, k, support
    size or m. [The plain state](learning.md#the-encoder) lists the columns.

    Attributes:
        columns: The length of a row.
    """

    columns = 1 + OF_ELEMENT + OF_STATE

    def __init__(self) -> None:
        super().__init__()

    def forward(self, observation: dict[str, Tensor]) -> Tensor:
        """Turn a batch of states into a row of numbers per element.

        Args:
            observation: The Dict observation as tensors, each with a leading batch axis.

        Returns:
            Rows of shape (batch, n, `columns`). The first column is 1 for a probe that is legal
            and gains more than its fee. Every other element's row is 0.
        """
        return rows_of(observation, Grid.of(observation))


class Grid(NamedTuple):
    """The range of values that still matter in each state, with the elements placed on it."""

    useful: Tensor  # batch × n: whether a probe is legal, and gains more than its fee
    fee_shares: Tensor  # batch × n: its fee ÷ its gain
    values: Tensor  # batch × n × L: the supports, cut off at `bars`
    bars: Tensor  # batch × n × 1: the values to beat
    slots: Tensor  # batch × 1 × k
    # The others are batch × 1 × 1. A value x lies at log((x + shift) ÷ low) ÷ span.
    low: Tensor
    shift: Tensor  # positive if the least value is 0
    span: Tensor
    places: Tensor  # batch × n × L: where `values` lie

    @classmethod
    def of(cls, observation: dict[str, Tensor]) -> "Grid":
        probs, costs = observation["probs"], observation["costs"]
        values, bars, slots = _as_losses(observation)
        fees = observation["fee"] * costs if "fee" in observation else torch.zeros_like(costs)
        gains = (probs * (bars[..., None] - values).clamp(min=0)).sum(-1)
        useful = (observation["action_mask"][:, :-1] > 0) & (gains > fees)
        fee_shares = (fees / gains.clamp(min=TINY)).clamp(max=1)

        bars = (bars * useful)[..., None]
        values = torch.where(probs > 0, values.minimum(bars), bars)
        high = bars.amax(1, keepdim=True).clamp(min=TINY)
        possible = torch.where(useful[..., None], values, high)
        least = possible.amin((1, 2), keepdim=True)
        positive = torch.where(possible > 0, possible, high).amin((1, 2), keepdim=True)
        low = torch.where(least > 0, least, positive)
        shift = low - least
        span = ((high + shift) / low).log().clamp(min=1e-6)
        grid = cls(useful, fee_shares, values, bars, slots[:, None], low, shift, span, values)
        return grid._replace(places=grid.place(values))

    @property
    def edges(self) -> Tensor:
        """The ends of the cells, as values plus `shift`, of shape (batch, 1, CELLS + 1)."""
        return self.low * (self.span * torch.linspace(0, 1, CELLS + 1).to(self.span)).exp()

    def place(self, values: Tensor) -> Tensor:
        """Put values on the grid, from 0 to 1."""
        return (((values + self.shift) / self.low).clamp(min=1).log() / self.span).clamp(max=1)

    def hazards(self, misses: Tensor) -> Tensor:
        """Turn chances of a miss into -log(chance). Rarer misses are told apart on a wider grid."""
        floor = 0.01 * (-self.span / 6).exp().clamp(min=1e-4)
        return -(misses + floor).clamp(max=1).log()


def rows_of(observation: dict[str, Tensor], grid: Grid) -> Tensor:
    """Compute the rows of `StateEncoder`."""
    probs, useful, span = observation["probs"], grid.useful, grid.span
    bar = grid.place(grid.bars)
    above_bar = 1 - _cover(bar)  # no value is a hit there
    misses = (_cover(grid.places, probs) + above_bar).clamp(0, 1)
    hazards, share = grid.hazards(misses), cost_shares(observation)[..., None]
    of_element = [
        2 * misses - 1,
        hazards / 3,
        (hazards + 0.01).log() / 2,
        2 * share,
        (share + 0.01).log() + 1.5,
        2 * grid.place((probs * grid.values).sum(2, keepdim=True)) - 1,
        2 * bar - 1,
        grid.fee_shares[..., None],
        _company(observation, "constraint_class", useful),
        _company(observation, "objective_class", useful),
    ]
    count = useful.sum(1).to(span)[:, None, None]
    open_slots = _cover(grid.place(grid.slots), torch.ones_like(grid.slots))
    of_state = torch.cat([open_slots.log1p(), span / 10, span.log() / 2, count.log1p() / 3], 2)
    rows = torch.cat([torch.ones_like(share), *of_element, of_state.expand(-1, len(bar[0]), -1)], 2)
    return torch.where(useful[..., None], rows, 0)


def cost_shares(observation: dict[str, Tensor]) -> Tensor:
    """Each element's cost as a share of what remains, at most 1."""
    return (observation["costs"] / observation["remaining"].clamp(min=1e-6)).clamp(max=1)


def _cover(places: Tensor, weights: Tensor | None = None) -> Tensor:
    """The share of each cell that lies below a place. With weights, its sum over the last axis."""
    cells = torch.arange(CELLS).to(places)
    if weights is None:
        return (CELLS * places - cells).clamp(0, 1)
    # Each place counts in part for its own cell, and in whole for all cells below that.
    own = (CELLS * places).floor().clamp(max=CELLS - 1)
    blank, index = places.new_zeros(*places.shape[:-1], CELLS), own.long()
    in_part = blank.scatter_add(-1, index, weights * (CELLS * places - own))
    return in_part + blank.scatter_add(-1, index, weights) @ (cells[:, None] > cells).to(places)


def _as_losses(observation: dict[str, Tensor]) -> tuple[Tensor, Tensor, Tensor]:
    """Return the supports, values to beat and slots. A threshold makes a miss 1 and a hit 0."""
    values, bars, slots = observation["support"], observation["to_beat"], observation["slots"]
    if "threshold" not in observation:
        return values, bars, slots
    is_missing = torch.arange(slots.shape[1]).to(slots) < observation["needed"]
    is_miss = values > observation["threshold"][..., None]
    return is_miss.to(values), (bars > 0).to(values), is_missing.to(values)


def groups_of(classes: Tensor) -> Tensor:
    """Give each element the index of its class of parallels, or an index of its own if none."""
    own = torch.arange(classes.shape[1], device=classes.device) + classes.shape[1]
    return torch.where(classes >= 0, classes.long(), own)


def _company(observation: dict[str, Tensor], key: str, useful: Tensor) -> Tensor:
    """The logarithm of the number of useful probes in each element's class of parallels."""
    ones = useful.to(observation["costs"])
    if key not in observation:
        return torch.zeros_like(ones)[..., None]
    groups = groups_of(observation[key])
    counts = ones.new_zeros(len(ones), 2 * ones.shape[1]).scatter_add(1, groups, ones)
    return (counts.gather(1, groups).clamp(min=1).log() / math.log(8))[..., None]
