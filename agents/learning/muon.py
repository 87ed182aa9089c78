"""The Muon optimiser (Jordan et al., 2024), with which our networks learn faster than with Adam.

Torch has a Muon too, but that works in bfloat16, which many processors only emulate, and it takes
nothing but matrices.
"""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

MOMENTUM = 0.95
NEWTON_SCHULZ = 3.4445, -4.775, 2.0315  # the odd quintic that takes singular values toward 1
NARROWEST = 5  # a matrix with a shorter side, such as an output layer's, is left to AdamW


class Muon(torch.optim.AdamW):
    """An optimiser that moves each matrix along its orthogonalised momentum, and is else AdamW."""

    def __init__(self, parameters: Iterable[Tensor], lr: float, weight_decay: float = 0.0) -> None:
        super().__init__(parameters, lr, weight_decay=weight_decay, fused=True)

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        with torch.enable_grad():
            loss = None if closure is None else closure()
        for group in self.param_groups:
            for one in group["params"]:
                if one.grad is not None and one.dim() == 2 and min(one.shape) >= NARROWEST:
                    self._move(one, one.grad, group["lr"], group["weight_decay"])
                    one.grad = None  # so that AdamW passes over it
        super().step()
        return loss

    def _move(self, matrix: Tensor, gradient: Tensor, rate: float, decay: float) -> None:
        if not (state := self.state[matrix]):  # with AdamW's keys, so that it can load them
            state |= {"step": torch.zeros(()), "exp_avg": torch.zeros_like(matrix)}
        momentum = state["exp_avg"].lerp_(gradient, 1 - MOMENTUM)
        direction = orthogonalised(gradient.lerp(momentum, MOMENTUM))
        size = 0.2 * max(matrix.shape) ** 0.5  # about that of AdamW's steps
        matrix.mul_(1 - rate * decay).sub_(direction, alpha=rate * size)


def orthogonalised(matrix: Tensor) -> Tensor:
    """Return a matrix with this one's singular vectors, and singular values near 1."""
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalised(matrix.T).T
    linear, cubic, quintic = NEWTON_SCHULZ
    matrix = matrix / (matrix.square().sum().sqrt() + 1e-7)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = linear * matrix + (cubic * gram + quintic * gram @ gram) @ matrix
    return matrix
