"""Further columns for `ObjectiveNetwork`, which set each element beside the others.

On a grid of twelve decades, two probes that differ by a tenth look almost alike. These columns
show each element's gap to the best, so that such a difference is large. None looks past one probe.
"""

import torch
from torch import Tensor, nn

from agents.learning.state_encoder import CELLS, TINY, Grid, cost_shares
from probe_env.envs.observation import CLASSES

COMPARISONS = 2 * CELLS + 14
MOST_COUNTED = 12  # probes that still fit
LEAST_DROP = 1e-4  # a smaller one earns no rank, as it may be only rounding
FAR = 1e8  # beyond any number in a column


def comparisons(observation: dict[str, Tensor], grid: Grid, drops: Tensor) -> list[Tensor]:
    """Compute the columns that compare elements, in blocks of shape (batch, n, columns)."""
    shares = cost_shares(observation)[..., None]
    flags = shares.new_tensor([key in observation for key in CLASSES])  # the roles of matroids
    return [
        *_gaps(drops, grid),
        *_hits(observation["probs"], shares, grid),
        *_room(shares, grid.useful[..., None]),
        flags.expand(*shares.shape[:2], -1),
    ]


def drops_of(observation: dict[str, Tensor], grid: Grid) -> Tensor:
    """How far each probe would lower a value t on average: log(t ÷ E[min(X, t)]).

    Only the part of t below the element's value to beat can fall. There are two columns for each
    cell's upper edge t: as it is, and then per unit of cost. A useless element gets -`FAR`.
    """
    probs, shares = observation["probs"], cost_shares(observation)[..., None]
    values, edges = grid.values + grid.shift, grid.edges[..., 1:]
    cells = (CELLS * grid.places).long().clamp(max=CELLS - 1)
    blank, steps = probs.new_zeros(*probs.shape[:2], CELLS), probs.new_ones(CELLS, CELLS).triu()
    below = blank.scatter_add(2, cells, probs * values) @ steps
    above = blank.scatter_add(2, cells, probs) @ (1 - steps)
    untouched = (edges - grid.shift - grid.bars).clamp(min=0)  # what lies above the value to beat
    drops = -((below + untouched) / edges + above).clamp(min=TINY).log()
    return torch.cat([drops, drops / (shares + 0.01)], 2) - FAR * ~grid.useful[..., None]


def shortlist(drops: Tensor, count: int) -> Tensor:
    """Pick the `count` elements of each state that rank highest in any one column of `drops`."""
    largest, leaders = drops.transpose(1, 2).contiguous().topk(count)
    ranks = torch.where(largest > LEAST_DROP, torch.arange(count, device=drops.device), count)
    unranked = ranks.new_full(drops.shape[:2], count)
    best = unranked.scatter_reduce(1, leaders.flatten(1), ranks.flatten(1), "amin")
    # Of equal ranks, the larger drop per cost in the top cell wins, and not the earlier element.
    order = best - nn.functional.softsign(drops[..., -1]) / 2
    return order.topk(count, largest=False, sorted=False)[1].sort()[0]


def _gaps(drops: Tensor, grid: Grid) -> list[Tensor]:
    """How far each drop is from the best element's: 2 for the best, and falling toward -1."""
    best = drops.amax(1, keepdim=True)
    plain, per_cost = (best - drops).chunk(2, 2)
    cell = (grid.span / CELLS).clamp(max=1)
    gaps = plain / cell, per_cost * (8 / (best[..., CELLS:].abs() + 0.01))
    return [3 / (1 + gap) - 1 for gap in gaps]


def _hits(probs: Tensor, shares: Tensor, grid: Grid) -> list[Tensor]:
    """Where an element's hits lie on the grid, and its chance of a miss on three scales."""
    hits = probs * (grid.values < grid.bars)
    place = (hits * grid.places).sum(2, keepdim=True) / hits.sum(2, keepdim=True).clamp(min=TINY)
    hazard = grid.hazards((probs - hits).sum(2, keepdim=True))
    per_cost = hazard / (shares + 0.01) / grid.span.clamp(min=1)
    return [4 * place - 2, hazard / 3, (hazard + 0.01).log() / 2, (per_cost + 0.01).log()]


def _room(shares: Tensor, useful: Tensor) -> list[Tensor]:
    """How many probes still fit: in all, and with each element among them."""
    count = useful.sum(1, keepdim=True).clamp(min=1)
    costs = torch.where(useful, shares, 2).transpose(1, 2)
    totals = costs.topk(min(MOST_COUNTED, costs.shape[2]), largest=False)[0].cumsum(2)
    cheapest, mean = totals[..., :1], (shares * useful).sum(1, keepdim=True) / count
    fits = (1 / torch.cat([cheapest, mean], 2)).minimum(count)
    # The least cost of 1, 2, … probes, of which this element is one.
    with_own = totals.maximum(nn.functional.pad(totals[..., :-1], (1, 0)) + shares)
    most = (with_own <= 1 + 1e-6).sum(2, keepdim=True).clamp(min=1)
    spare = ((1 - with_own.gather(2, most - 1)) / cheapest.clamp(min=1e-3)).clamp(0, 3)
    lost = ((totals <= 1 + 1e-6).sum(2, keepdim=True) - most).to(shares)
    of_state = torch.cat([fits.clamp(max=MOST_COUNTED) / 3, fits.log()], 2)
    of_element = [lost, 2 * spare - 1, (spare + 0.03).log() / 2, 1.5 * most.to(shares).log() - 1]
    return [*of_element, of_state.expand(-1, shares.shape[1], -1)]
