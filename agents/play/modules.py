"""Torch modules as actors."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from agents.play.actors import CHECKS, require_repeatable
from probe_env import InstanceError
from probe_env.compiled.numeric import Flags
from probe_env.envs.views import each

ROWS_AT_ONCE = 4096  # more would outgrow the processor's cache
CONTRACT = (
    "a torch module must map a batch of observations to n + 1 logits each, or to a tuple that "
    "starts with them. It is shown the ladder's batch × n × columns, or a dict of tensors under "
    'agents.trained_with(module, observation="dict")'
)
TRAINING_LAYERS = {name for name in dir(nn) if "Dropout" in name or "BatchNorm" in name}


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    """Set torch's number of threads inside a `with` block. Small networks are faster on one."""
    before = torch.get_num_threads()
    if before == count:  # perhaps for now, by another thread, which will put the setting back
        yield
        return
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


class ModuleActor:
    """An actor for a torch module that gives logits, even a scripted, compiled or exported one."""

    may_hide_chance = False

    def __init__(self, module: Any, trusted: bool = False) -> None:
        if isinstance(module, torch.export.ExportedProgram):
            module = module.module()
        self._checks = 0 if trusted else CHECKS  # of whether it uses chance
        if not trusted and any(map(_is_training, module.modules())):
            raise InstanceError("this network acts otherwise in training; call its eval() first")
        self.module, self._fixed_batch = module, _fixed_batch(module)

    def __call__(self, inputs: Any, masks: Flags, deterministic: bool = True) -> NDArray[np.int64]:
        like = next((x for x in self.module.parameters() if x.is_floating_point()), torch.empty(0))
        (count, actions), places = masks.shape, np.arange(len(masks))
        at_once = self._fixed_batch or max(ROWS_AT_ONCE // (actions - 1), 1)

        def logits_of(lanes: NDArray[np.intp]) -> Tensor:
            filled = np.resize(lanes, self._fixed_batch or len(lanes))
            given = each(lambda one: torch.from_numpy(one[filled]).to(like), inputs)
            return self._logits(given, (len(filled), actions))[: len(lanes)].cpu().double()

        with torch.no_grad(), torch_threads(1):
            parts = np.split(places, range(at_once, count, at_once))
            logits = torch.cat([logits_of(lanes) for lanes in parts])
            if np.isnan(logits.numpy()[masks]).any():
                raise InstanceError("this network gives NaN for an allowed action")
            if self._checks > 0:  # dropout can hide in a function or a traced graph
                require_repeatable(logits[:at_once], logits_of(parts[0]), 1e-4)  # it may be float16
                self._checks -= 1
            if not deterministic:
                logits = logits - torch.empty_like(logits).exponential_().log()
        return np.asarray(np.where(masks, np.nan_to_num(logits.numpy()), -np.inf).argmax(axis=1))

    def _logits(self, given: Any, shape: tuple[int, int]) -> Tensor:
        try:
            answer = self.module(given)
        except (RuntimeError, AssertionError, TypeError, LookupError, AttributeError) as error:
            n = shape[1] - 1
            raise InstanceError(f"{CONTRACT}; at n = {n}, this one fails: {error!r}") from error
        logits = answer[0] if isinstance(answer, tuple | list) else answer
        if not isinstance(logits, Tensor) or logits.shape != shape:
            found = getattr(logits, "shape", type(logits).__name__)
            raise InstanceError(f"{CONTRACT}, not to {found}; or use agents.on_ladder(function)")
        return logits

    def __getstate__(self) -> dict[str, Any]:
        """Save a TorchScript module as bytes, since it cannot be pickled."""
        if not isinstance(self.module, torch.jit.ScriptModule):
            return vars(self)
        torch.jit.save(self.module, saved := io.BytesIO())
        return vars(self) | {"module": saved.getvalue()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if isinstance(self.module, bytes):
            self.module = torch.jit.load(io.BytesIO(self.module))  # type: ignore[no-untyped-call]


def _is_training(layer: nn.Module) -> bool:
    """Whether a layer is a dropout or a batch norm in training mode, scripted or not."""
    names = [getattr(layer, "original_name", ""), *(kind.__name__ for kind in type(layer).__mro__)]
    return not TRAINING_LAYERS.isdisjoint(names) and layer.training


def _fixed_batch(module: nn.Module) -> int | None:
    """Return the only batch size that an exported module takes, or None if it takes any."""
    if not isinstance(module, torch.fx.GraphModule):
        return None
    inputs = (node for node in module.graph.nodes if node.op == "placeholder")
    sizes = getattr(next(inputs).meta.get("val"), "shape", [None])
    return sizes[0] if isinstance(sizes[0], int) else None
