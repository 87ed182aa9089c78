"""The network of `ExpectedPPO`: a policy, and a critic that estimates the objective."""

import torch
from torch import Tensor, nn

from agents.learning.comparisons import COMPARISONS, comparisons, drops_of, shortlist
from agents.learning.element_network import Kept, masked
from agents.learning.state_encoder import BY_ELEMENT, CELLS, Grid, StateEncoder, rows_of
from agents.learning.state_network import Pooling, classes_in
from probe_env import InstanceError
from probe_env.envs.observation import CLASSES
from probe_env.envs.views import DictView

WIDTH, BLOCKS = 32, 2
SHARPNESS, RELUCTANCE = 4.0, 4.0  # as in `ElementNetwork`
POINTS = 32  # to which a long support is shortened
SHORTLIST = 40  # of more elements, only so many are scored in each state
LEAST = 1e-37  # about the least normal float32


class ObjectiveNetwork(nn.Module):
    """Scores each element of the plain state with the same weights, at any n, k and m.

    Its rows are `StateEncoder`'s, with columns that compare each element with the others. Rounds
    of pooling build a summary of the state, from which the critic predicts how much of the present
    objective will remain. Of more than `SHORTLIST` elements, it scores only the most promising.
    """

    view = DictView(contraction=True, reads_outcomes=False, counts_budgets=True)

    def __init__(self, width: int = WIDTH, blocks: int = BLOCKS) -> None:
        super().__init__()
        self.width, self.blocks = width, blocks
        self.first = nn.Linear(StateEncoder.columns + COMPARISONS, width)
        self.rounds = nn.ModuleList(Pooling(width, gated=True) for _ in range(blocks))
        self.score = nn.Linear(width, 1)
        self.stop_and_decays = nn.Sequential(
            nn.Linear(3 * width, 2 * width), nn.ReLU(), nn.Linear(2 * width, 1 + CELLS)
        )
        with torch.no_grad():
            nn.init.kaiming_normal_(self.first.weight)
            self.score.weight *= 0.1

    def forward(self, observation: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        """Return the logits, and log(expected final objective ÷ present objective)."""
        if not observation.keys().isdisjoint({"objective_limits", "constraint_limits"}):
            raise InstanceError("this network reads a matroid as contraction=True shows it")
        if observation["probs"].shape[2] > 2 * POINTS:
            observation = _shortened(observation)
        grid = Grid.of(observation)
        drops = drops_of(observation, grid)
        if drops.shape[1] <= SHORTLIST:
            probes, outputs = self._scored(observation, grid, drops)
        else:
            chosen = shortlist(drops, SHORTLIST)
            scores, outputs = self._scored(*_narrowed(observation, grid, drops, chosen))
            probes = masked(drops[..., 0], torch.ones_like(grid.useful)).scatter(1, chosen, scores)
        # A useful probe beats stopping, unless it costs a fee and one hit is not enough.
        goes_on = grid.useful.any(1, keepdim=True)
        if "fee" in observation and "needed" in observation:
            goes_on = goes_on & (observation["needed"] <= 1)
        stop = masked(SHARPNESS * outputs[:, :1] - RELUCTANCE, goes_on)
        return torch.cat([probes, stop], 1), _log_share(observation, grid, outputs[:, 1:])

    def _scored(
        self, observation: dict[str, Tensor], grid: Grid, drops: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return the probes' logits, and the outputs for stopping and for the critic."""
        kept = Kept(~grid.useful)
        columns = rows_of(observation, grid), *comparisons(observation, grid, drops)
        encoded = self.first(kept.of(torch.cat(columns, 2))).relu_()
        classes, summary = classes_in(observation, kept), encoded.new_zeros(())
        for pooling in self.rounds:
            encoded, summary = pooling(encoded, kept, classes, summary)
        rows = kept.spread(encoded)
        probes = masked(SHARPNESS * self.score(rows).squeeze(2), kept.is_masked)
        likely = (probes.detach().softmax(1)[:, None] @ rows).squeeze(1)
        return probes, self.stop_and_decays(torch.cat([summary, likely], 1))


def _narrowed(
    observation: dict[str, Tensor], grid: Grid, drops: Tensor, chosen: Tensor
) -> tuple[dict[str, Tensor], Grid, Tensor]:
    """Keep only the chosen elements of each state, in all that the columns are computed from."""
    rows = torch.arange(len(chosen), device=chosen.device)[:, None], chosen
    narrow = {key: observation[key][rows] for key in ("probs", "costs")}
    for key in observation.keys() & CLASSES:  # a class is numbered by its first chosen member
        classes = observation[key][rows]
        firsts = (classes[..., None] == classes[:, None]).to(classes).argmax(2)
        narrow[key] = torch.where(classes < 0, classes, firsts)
    of_elements = {name: getattr(grid, name)[rows] for name in BY_ELEMENT}
    return observation | narrow, grid._replace(**of_elements), drops[rows]


def _shortened(observation: dict[str, Tensor]) -> dict[str, Tensor]:
    """Join each element's hits into `POINTS` groups of neighbours, and its misses into one."""
    values, probs, bars = observation["support"], observation["probs"], observation["to_beat"]
    hits = ((values <= bars[..., None]) & (probs > 0)).sum(2, keepdim=True)  # they come first
    places = torch.arange(values.shape[2]).to(values) + 0.5
    groups = (places * (POINTS / hits)).clamp_(max=POINTS).long()
    blank = values.new_zeros(*bars.shape, POINTS + 1)
    chances = blank.scatter_add(2, groups, probs)
    means = blank.scatter_add(2, groups, probs * values) / chances.clamp(min=LEAST)
    support = nn.functional.pad(means[..., :-1].minimum(bars[..., None]), (0, 1), value=1.0)
    return observation | {"support": support, "probs": chances}


def _log_share(observation: dict[str, Tensor], grid: Grid, decays: Tensor) -> Tensor:
    """The logarithm of the share of the present objective that is expected to remain.

    The objective is split into a part that no probe can remove, and a part in each of the grid's
    cells: V = sure part + Σ part × exp(-softplus(decay)). So V has the right scale from the start.
    """
    edges, slots = grid.edges - grid.shift, grid.slots.transpose(1, 2)
    if "needed" in observation:  # f is 1, however many hits are missing
        slots = slots.amax(1, keepdim=True)
    parts = (slots.minimum(edges[..., 1:]) - edges[..., :-1]).clamp(min=0).sum(1)
    out_of_reach = (slots - grid.bars.amax(1, keepdim=True)).clamp(min=0)
    sure = (slots.minimum(edges[..., :1]) + out_of_reach).sum(1)
    if "fee" in observation:
        paid = observation["fee"] * observation["costs"] * observation["probed"]
        sure = sure + paid.sum(1, keepdim=True)
    logs = torch.cat([sure, parts], 1).clamp(min=LEAST).log()
    exponents = nn.functional.softplus(decays) * (1 + grid.span[:, 0] / 4)
    return (logs - nn.functional.pad(exponents, (1, 0))).logsumexp(1) - logs.logsumexp(1)
