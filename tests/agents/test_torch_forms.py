"""`ElementNetwork` works wherever a plain MLP does, and `compare` plays what torch hands back."""

import copy
import io
import pickle

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from torch import nn

import agents
from probe_env import InstanceError
from tests.marks import slow

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
ID, SIZE = "MinElementKnapsack-v0", {"n": 6, "budget": 3}


def rows_of(lanes, **size):
    """After one probe, so that some rows are masked."""
    envs = gym.make_vec(ID, lanes, preset="learning", **size)
    envs.reset(seed=0)
    return torch.from_numpy(envs.step(np.zeros(lanes, int))[0])


@pytest.fixture(scope="module")
def network():
    return agents.load("pretrained-ladder").network


def paid(entry, **options):
    return agents.compare(ID, {"it": entry}, instances=4, **SIZE | options)["objective"][0]


def saved_script(network, rows):
    torch.jit.save(torch.jit.script(network), file := io.BytesIO())
    return torch.jit.load(io.BytesIO(file.getvalue()))


FORMS = {
    "deepcopy": lambda network, rows: copy.deepcopy(network),
    "pickle": lambda network, rows: pickle.loads(pickle.dumps(network)),
    "script": saved_script,
    "frozen": lambda network, rows: torch.jit.freeze(torch.jit.script(network).eval()),
    "trace": lambda network, rows: torch.jit.trace(network, rows),
    "fx": lambda network, rows: torch.fx.symbolic_trace(network),
    "export": lambda network, rows: torch.export.export(network, (rows,)),
    "exported module": lambda network, rows: torch.export.export(network, (rows,)).module(),
    "compile": lambda network, rows: torch.compile(network, backend="eager", fullgraph=True),
    "double": lambda network, rows: copy.deepcopy(network).double(),
    "wrapped": lambda network, rows: nn.DataParallel(nn.Sequential(network)),
}


@slow
@pytest.mark.parametrize("form", FORMS)
def test_each_form_plays_as_the_network_does(network, form):
    assert paid(FORMS[form](network, rows_of(3, **SIZE))) == pytest.approx(paid(network))


@slow
def test_a_scripted_network_travels_to_other_processes(network):
    assert paid(torch.jit.script(network), workers=2) == pytest.approx(paid(network))


@pytest.mark.parametrize("kind", [torch.float16, torch.bfloat16])
def test_half_precision_gives_finite_logits(network, kind):
    rows = torch.cat([rows := rows_of(8), torch.zeros_like(rows[:1])])
    logits, values = copy.deepcopy(network).to(kind)(rows.to(kind))
    assert logits.isfinite().all()
    assert torch.allclose(logits.float().softmax(1), network(rows)[0].softmax(1), atol=0.15)
    assert torch.allclose(values.float(), network(rows)[1], atol=0.15)


def test_it_takes_any_leading_axes(network):
    rows = rows_of(6)
    logits = network(rows)[0]
    for found in (
        torch.stack([network(one)[0] for one in rows]),
        network(rows.unflatten(0, (2, 3)))[0].flatten(0, 1),
        torch.vmap(network)(rows)[0],
    ):
        assert torch.allclose(found, logits, atol=1e-4)
    assert network(rows[:0])[0].shape == (0, 17)


@slow
@pytest.mark.parametrize("by_tracing", [True, False])
def test_an_onnx_export_runs_at_other_sizes(network, tmp_path, by_tracing):
    reference = pytest.importorskip("onnx.reference")
    sizes = {0: "batch", 1: "n"}
    options = {"dynamic_axes": {"rows": sizes}} if by_tracing else {"dynamic_shapes": (sizes,)}
    file = tmp_path / "network.onnx"
    torch.onnx.export(
        network.eval(), (rows_of(3),), file, input_names=["rows"], dynamo=not by_tracing, **options
    )
    rows = rows_of(5, n=9)
    logits, _ = reference.ReferenceEvaluator(str(file)).run(None, {"rows": rows.numpy()})
    assert np.allclose(logits, network(rows)[0].detach(), atol=1e-3)


def test_a_traced_policy_follows_other_masks():
    policy = MaskablePPO(agents.ElementPolicy, gym.make(ID, preset="learning")).policy

    class Deterministic(nn.Module):
        def __init__(self):
            super().__init__()
            self.policy = policy

        def forward(self, rows):
            return self.policy(rows, deterministic=True)[0]

    rows = rows_of(200)
    traced = torch.jit.trace(Deterministic(), rows.flip(1))
    assert torch.equal(traced(rows), policy.network(rows)[0].argmax(1))


def test_skipping_masked_rows_changes_neither_outputs_nor_gradients(network):
    network, rows = copy.deepcopy(network).double(), rows_of(40, n=30).double()
    rows[0] = 0
    found = []
    for forward in network, network.for_training:
        logits, values = forward(rows)
        loss = logits.log_softmax(1).exp().square().sum() + values.square().sum()
        found.append([logits, values, *torch.autograd.grad(loss, list(network.parameters()))])
    assert all(map(torch.allclose, *found))


def mlp(*layers):
    return nn.Sequential(*layers, nn.Flatten(), nn.Linear(6 * 45, 7))


class Noisy(nn.Module):
    def forward(self, rows):
        return nn.functional.dropout(rows, training=self.training)


@pytest.mark.parametrize("layer", [nn.Dropout1d(), nn.BatchNorm1d(6), Noisy()], ids=str)
@pytest.mark.parametrize("form", [copy.deepcopy, torch.jit.script])
def test_a_network_in_training_mode_is_refused_in_any_form(layer, form):
    network = mlp(layer).train()
    with pytest.raises(InstanceError, match="eval"):
        paid(form(network))
    assert paid(form(network.eval())) == paid(network)


@pytest.mark.parametrize(
    ("module", "message"),
    [
        (nn.Linear(45, 1), "n \\+ 1 logits"),
        (nn.Linear(3, 1), "this one fails"),
        (mlp(nn.Dropout()), "eval"),
        (mlp(nn.Threshold(2, float("nan"))), "NaN"),
    ],
)
def test_a_module_that_cannot_play_is_told_why(module, message):
    with pytest.raises(InstanceError, match=message):
        paid(module)
