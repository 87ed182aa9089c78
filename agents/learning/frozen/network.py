"""A network that scores each element with the same weights, so that it runs at any n."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

from agents.learning.frozen.features import (
    CLOSENESS,
    ELEMENT_FEATURES,
    IN_PLAN,
    LEADERS,
    RELATIONS,
    WHOLE_FEATURES,
)


class PlanNetwork(nn.Module):
    """Scores each element from its plan features, and from those of the most promising ones."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.width = width
        self.encode = nn.Sequential(
            nn.Linear(ELEMENT_FEATURES, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU()
        )
        self.summarise = nn.Sequential(nn.Linear(2 * width + WHOLE_FEATURES, width), nn.ReLU())
        self.from_self = nn.Linear(width, width)
        self.from_summary = nn.Linear(width, width, bias=False)
        self.from_leaders = nn.Linear(width, len(RELATIONS) * width, bias=False)
        self.score = nn.Sequential(
            nn.ReLU(), nn.Linear(width, width // 2), nn.ReLU(), nn.Linear(width // 2, 1)
        )
        self.shortcut = nn.Linear(ELEMENT_FEATURES, 1, bias=False)
        self.stop = nn.Sequential(
            nn.Linear(width + WHOLE_FEATURES, width), nn.ReLU(), nn.Linear(width, 1)
        )
        self.critic = nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 1))
        nn.init.zeros_(self.shortcut.weight)

    def forward(self, inputs: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        """Return the n + 1 logits and the value of each state."""
        elements, whole = inputs["elements"], inputs["whole"]
        states = len(elements)
        encoded = self.encode(elements)
        # Pools weighted toward the plan stay the same however many poor elements there are.
        weights = elements[..., [IN_PLAN, CLOSENESS]].transpose(1, 2)
        pooled = (weights / (weights.sum(dim=2, keepdim=True) + 1e-6)) @ encoded
        summary = self.summarise(torch.cat([pooled.flatten(1), whole], dim=1))
        leaders = inputs["leaders"].long()[..., None].expand(states, LEADERS, self.width)
        messages = self.from_leaders(encoded.gather(1, leaders)).view(states, -1, self.width)
        relations = inputs["relations"].permute(0, 2, 3, 1).flatten(2)
        mixed = self.from_self(encoded) + self.from_summary(summary)[:, None]
        scores = self.score(mixed + 0.5 * (relations @ messages)) + self.shortcut(elements)
        stop = self.stop(torch.cat([summary, whole], dim=1))
        return 4 * torch.cat([scores[..., 0], stop], dim=1), self.critic(summary)
