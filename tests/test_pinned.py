"""What release 1.2 offered and stored still holds. Never edit tests/data/release-*/."""

import copy
import json
import shutil

import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO

import agents
from tests import pinned, surface
from tests.manual import ROOT
from tests.marks import slow, slow_with_matroids

RELEASE = ROOT / "tests" / "data" / "release-1.2"
PLAYED = json.loads((RELEASE / "played.json").read_text())
ZIP = "element-policy.zip"


@pytest.mark.parametrize(
    "path", sorted(RELEASE.parent.glob("release-*/surface.json")), ids=lambda path: path.parent.name
)
def test_no_signature_or_flag_is_broken(path):
    released = json.loads(path.read_text())
    assert surface.breaks(released, surface.current(released["signatures"])) == []


@pytest.mark.parametrize(
    ("now", "found"),
    [
        (lambda a, b=1, *, c=2, **more: 0, []),
        (lambda a=0, b=1, d=3, c=2, *, e=4, **others: 0, []),
        (lambda a, d=3, b=1, *, c=2, **more: 0, ["moved b"]),
        (lambda a, *, b=1, c=2, **more: 0, ["takes b in another way"]),
        (lambda a, b=2, *, c, **more: 0, ["changed the default of b", "changed the default of c"]),
        (lambda z, b=1, *, c=2, **more: 0, ["lost a", "needs z"]),
        (lambda a, b=1, *, c=2: 0, ["takes no *more"]),
        (7, ["is another kind of thing"]),
    ],
)
def test_a_signature_may_only_grow(now, found):
    before = surface.parameters(lambda a, b=1, *, c=2, **more: 0)
    assert surface.signature_breaks(before, surface.parameters(now)) == found


@pytest.mark.parametrize(
    ("flag", "facts", "found"),
    [
        ("train --network", {"choices": ["element", "mlp", "new"]}, None),
        ("train --new", {}, None),
        ("new #0", {"required": True}, None),
        ("train --network", {"choices": ["element"]}, "changed choices"),
        ("train --reward", {"choices": ["dense"]}, "changed choices"),
        ("train --network", {"default": "'mlp'"}, "changed default"),
        ("train --network", {"required": True}, "changed required"),
        ("train --network", None, "is gone"),
        ("train --new", {"required": True}, "is needed"),
    ],
)
def test_the_flags_may_only_grow(flag, facts, found):
    before, name = json.loads((RELEASE / "surface.json").read_text()), f"probe-env {flag}"
    now = copy.deepcopy(before)
    was = now["flags"].pop(name, before["flags"]["probe-env train --reward"])
    if facts is not None:
        now["flags"][name] = was | facts
    assert surface.breaks(before, now) == ([f"{name} {found}"] if found else [])


@slow_with_matroids
@pytest.mark.parametrize("case", pinned.PLAN_CASES)
def test_the_plan_features_keep_their_values(case):
    with np.load(RELEASE / "plan-features.npz") as stored:
        for part, values in pinned.plan_features(*pinned.PLAN_CASES[case]).items():
            expected = stored[f"{case}.{part}"]
            np.testing.assert_allclose(values, expected, rtol=1e-5, atol=1e-6, err_msg=part)


@pytest.mark.parametrize("inputs", ["ladder", "dict"])
def test_a_stock_checkpoint_acts_as_it_did(inputs):
    path = RELEASE / f"stock-{inputs}.safetensors"
    agent, played = agents.load(path), PLAYED[path.name]
    assert agent.route == played["route"]
    assert pinned.actions(agent, inputs) == played["actions"]
    assert pinned.figures(path) == pytest.approx(played["figures"])


@pytest.mark.filterwarnings("error")  # SB3 only warns of a part that it cannot unpickle
def test_an_sb3_zip_acts_as_it_did():
    model, played = MaskablePPO.load(RELEASE / ZIP), PLAYED[ZIP]
    assert type(model.policy) is agents.ElementPolicy
    np.testing.assert_allclose(pinned.outputs(model), played["outputs"], rtol=1e-4, atol=1e-5)
    assert pinned.actions(model, "ladder") == played["actions"]
    assert pinned.figures(model) == pytest.approx(played["figures"])


def test_an_sb3_zip_goes_on_learning():
    envs = agents.make_vec_env(pinned.ENV_ID, 4, **pinned.ENV_OPTIONS["ladder"])
    model = MaskablePPO.load(RELEASE / ZIP, envs)
    before = torch.nn.utils.parameters_to_vector(model.policy.parameters())
    assert model.policy.optimizer.state
    assert model.learn(128, reset_num_timesteps=False).num_timesteps == 512 + 128
    after = torch.nn.utils.parameters_to_vector(model.policy.parameters())
    assert 0 < (after - before).abs().max() < 0.1


@slow
@pytest.mark.parametrize("name", ["greedy", "element-policy"])
def test_a_benchmark_result_is_played_again_and_resumed(name, tmp_path):
    entry = name if name == "greedy" else MaskablePPO.load(RELEASE / ZIP)
    stored = shutil.copy(RELEASE / f"benchmark-{name}.json", tmp_path / "stored.json")
    record, fresh = json.loads(stored.read_text()), tmp_path / "fresh.json"
    rows = record["rows"]
    again = agents.benchmark(entry, name=name, baseline=stored, out=fresh, **pinned.BENCHMARK)
    for column in "ratio", "ratio_low", "ratio_high", "spend", "exact", "proved":
        assert again[column].tolist() == pytest.approx([row[column] for row in rows]), column
    assert again["ratio_difference"].tolist() == pytest.approx([0] * 4, abs=1e-5)
    versions = json.loads(fresh.read_text())["versions"]  # a file resumes only under its own
    stored.write_text(json.dumps(record | {"versions": versions}))
    kept = agents.benchmark(entry, name=name, out=stored, **pinned.BENCHMARK)
    assert kept["microseconds"].tolist() == [row["microseconds"] for row in rows]
