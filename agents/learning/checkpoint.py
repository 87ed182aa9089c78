"""Checkpoint files: tensors and one JSON object, in the safetensors layout. Nothing is pickled."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import safetensors.torch
import torch
from safetensors import SafetensorError, safe_open
from torch import Tensor

from probe_env import InstanceError
from probe_env.files.text import write_atomically

FORMAT = 5
KNOWN_FORMATS = (1, 2, 3, 4, 5)  # they differ in their facts alone
KEY = "probe-env"


class Checkpoint(NamedTuple):
    facts: dict[str, Any]
    tensors: dict[str, Tensor]  # "weights/…", and "optimizer/…" where training can resume

    def part(self, name: str) -> dict[str, Tensor]:
        chosen = (key for key in self.tensors if key.startswith(f"{name}/"))
        return {key.partition("/")[2]: self.tensors[key] for key in chosen}


def save(path: Path, facts: Mapping[str, Any], **parts: Mapping[str, Tensor]) -> None:
    tensors = {
        f"{name}/{key}": tensor.detach().clone().contiguous()
        for name, part in parts.items()
        for key, tensor in part.items()
    }
    header = {"format": FORMAT, "facts": facts, "sha256": _digest(facts, tensors)}
    write_atomically(path, safetensors.torch.save(tensors, {KEY: json.dumps(header)}))


def read(path: Path) -> Checkpoint:
    try:
        with safe_open(path, "pt") as file:
            header = json.loads(file.metadata()[KEY])
            tensors = {key: file.get_tensor(key).clone() for key in file.keys()}  # noqa: SIM118
        version = header["format"]
        intact = version not in KNOWN_FORMATS or header["sha256"] == _digest(
            header["facts"], tensors
        )
    except FileNotFoundError:
        raise InstanceError(f"{path}: there is no such checkpoint") from None
    except (SafetensorError, OSError, KeyError, TypeError, ValueError):
        intact = False
    if not intact and path.suffix == ".zip":
        raise InstanceError(
            f"{path}: load an SB3 model with its own class, and pass the model. For a command, "
            "write model = agents.ExpectedPPO.load(…) or the like in mine.py, and name mine:model"
        )
    if not intact:
        raise InstanceError(f"{path}: the checkpoint is damaged, or is not one of probe-env's")
    if version not in KNOWN_FORMATS:
        raise InstanceError(f"{path}: checkpoint format {version!r} needs a newer probe-env")
    return Checkpoint(header["facts"], tensors)


def optimizer_tensors(optimizer: torch.optim.Optimizer) -> dict[str, Tensor]:
    states = optimizer.state_dict()["state"]
    return {f"{index}/{key}": value for index in states for key, value in states[index].items()}


def restore_optimizer(optimizer: torch.optim.Optimizer, tensors: Mapping[str, Tensor]) -> None:
    states: dict[int, dict[str, Tensor]] = {}
    for name, tensor in tensors.items():
        index, key = name.split("/")
        states.setdefault(int(index), {})[key] = tensor
    optimizer.load_state_dict({**optimizer.state_dict(), "state": states})


def _digest(facts: Mapping[str, Any], tensors: Mapping[str, Tensor]) -> str:
    digest = hashlib.sha256(json.dumps(facts, sort_keys=True).encode())
    for key in sorted(tensors):
        digest.update(f"{key} {list(tensors[key].shape)}".encode() + tensors[key].numpy().tobytes())
    return digest.hexdigest()
