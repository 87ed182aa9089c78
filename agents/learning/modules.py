"""Torch modules for the ladder observation, as actors."""

import io
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from agents.learning.agent import choose, torch_threads
from agents.learning.element_network import ElementNetwork
from probe_env import InstanceError
from probe_env.compiled.numeric import Flags, Singles

ROWS_AT_ONCE = 4096  # more would outgrow the processor's cache
CONTRACT = (
    "a torch module must map the ladder's batch × n × columns to n + 1 logits, or to a tuple that "
    "starts with them"
)
TRAINING_LAYERS = {name for name in dir(nn) if "Dropout" in name or "BatchNorm" in name}


class ModuleActor:
    """Plays a module in any form: scripted, traced, compiled, exported, wrapped or quantised."""

    def __init__(self, module: Any) -> None:
        if isinstance(module, torch.export.ExportedProgram):
            module = module.module()
        self._is_steady = type(module) is ElementNetwork  # known to use no chance
        if not self._is_steady and any(map(_is_training, module.modules())):
            raise InstanceError("this network acts otherwise in training; call its eval() first")
        self.module, self._fixed_batch = module, _fixed_batch(module)

    def __call__(
        self, rows: Singles, allowed: Flags, deterministic: bool = True
    ) -> NDArray[np.int64]:
        like = next((x for x in self.module.parameters() if x.is_floating_point()), torch.empty(0))
        with torch.no_grad(), torch_threads(1):
            given = torch.tensor(rows, dtype=like.dtype, device=like.device)
            parts = torch.split(given, self._fixed_batch or max(ROWS_AT_ONCE // rows.shape[1], 1))
            logits = torch.cat([self._logits(part) for part in parts]).cpu().double()
            if np.isnan(logits.numpy()[allowed]).any():
                raise InstanceError("this network gives NaN for an allowed action")
            if not self._is_steady:
                self._require_steady(parts[0], logits[: len(parts[0])])
            return choose(logits, allowed, deterministic)

    def _require_steady(self, rows: Tensor, logits: Tensor) -> None:
        """Dropout can hide in a function or a traced graph. The margin is for rounding."""
        again = self._logits(rows).cpu().double()
        if not torch.allclose(again, logits, rtol=1e-3, atol=1e-4, equal_nan=True):
            raise InstanceError(
                "this network gives other logits for the same input; call its eval(), before any "
                "tracing or export. If it is meant to use chance, use agents.on_ladder(function)"
            )
        self._is_steady = True

    def _logits(self, rows: Tensor) -> Tensor:
        count, n, _ = rows.shape
        if self._fixed_batch:
            rows = rows[torch.arange(self._fixed_batch) % count]
        try:
            answer = self.module(rows)
        except (RuntimeError, AssertionError, TypeError, IndexError) as error:
            raise InstanceError(f"{CONTRACT}; at n = {n}, this one fails: {error}") from error
        logits = answer[0] if isinstance(answer, tuple | list) else answer
        if not isinstance(logits, Tensor) or logits.shape != (len(rows), n + 1):
            found = getattr(logits, "shape", type(logits).__name__)
            raise InstanceError(f"{CONTRACT}, not to {found}; or use agents.on_ladder(function)")
        return logits[:count]

    def __getstate__(self) -> dict[str, Any]:
        """TorchScript refuses pickle, which takes an actor to other processes."""
        if not isinstance(self.module, torch.jit.ScriptModule):
            return vars(self)
        torch.jit.save(self.module, saved := io.BytesIO())
        return vars(self) | {"module": saved.getvalue()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if isinstance(self.module, bytes):
            self.module = torch.jit.load(io.BytesIO(self.module))  # type: ignore[no-untyped-call]


def _is_training(layer: nn.Module) -> bool:
    """Whether it is a dropout or a batch norm in training mode. A scripted one has only a name."""
    names = [getattr(layer, "original_name", ""), *(kind.__name__ for kind in type(layer).__mro__)]
    return not TRAINING_LAYERS.isdisjoint(names) and layer.training


def _fixed_batch(module: nn.Module) -> int | None:
    """The only batch size that a module takes, if it was exported without a dynamic one."""
    if not isinstance(module, torch.fx.GraphModule):
        return None
    inputs = (node for node in module.graph.nodes if node.op == "placeholder")
    sizes = getattr(next(inputs).meta.get("val"), "shape", [None])
    return sizes[0] if isinstance(sizes[0], int) else None
