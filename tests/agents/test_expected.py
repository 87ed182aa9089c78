"""`ExpectedPPO`, the search by its critic, and the route `expected`."""

import json
import math
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.vec_env import VecNormalize
from torch import nn

import agents
import policies
from agents import ElementPolicy, ExpectedPPO
from agents.integrations.joined import MixedVecEnv
from agents.learning import checkpoint
from agents.learning.comparisons import drops_of, shortlist
from agents.learning.expectation import judge, present
from agents.learning.objective_network import ObjectiveNetwork
from agents.learning.rollouts import roll_out
from agents.learning.state_encoder import CELLS, Grid
from agents.runs.api import checked
from agents.runs.loop import Trainer
from agents.runs.studies.running import run_study
from agents.runs.tasks import practice_envs
from probe_env import Instance, InstanceError
from probe_env.envs.states import seen_through
from tests.brute import Brute
from tests.marks import quick_every, slow
from tests.samples import ALL_PAIRS, ENV_IDS, PROBLEM_IDS, build, random_data

ID = "MinElementKnapsack-v0"
SAMPLE = Path(__file__).parents[1] / "data" / "format-5"
TINY = {"route": "expected", "steps": 600, "lanes": 32, "rounds": 2, "width": 8, "n": 6}
TINY |= {"validation_instances": 2, "test_instances": 0}
LABEL = "model-based RL on the plain state"


class Own(nn.Module):
    """A network of a user's, which reads the values seen and fits one size."""

    def __init__(self):
        super().__init__()
        self.layer = nn.Linear(12, 8)

    def forward(self, observation):
        outputs = self.layer(torch.cat([observation["outcomes"] * 9, observation["costs"]], 1))
        return outputs[:, :-1], outputs[:, -1]


class Uniform(nn.Module):
    """It takes the legal probes with equal chances, and its critic is far off."""

    def __init__(self):
        super().__init__()
        self.value = nn.Parameter(torch.tensor(-0.7))

    def forward(self, observation):
        logits = torch.zeros_like(observation["action_mask"])
        logits[:, -1] = -1e7
        return logits, self.value.expand(len(logits))


def model_on(problem=ID, lanes=16, network=None, **options):
    envs = agents.make_vec_env(problem, lanes, **options)
    sizes = {"network": network} if network else {"width": 8}
    return ExpectedPPO(ElementPolicy, envs, seed=10**6, policy_kwargs=sizes)


def states_on(problem, lanes, **options):
    envs = gym.make_vec(problem, lanes, **options).unwrapped
    envs.reset(seed=0)
    return envs.states()


def assert_plays_as_in(env, policy_of, predict):
    for seed in range(3):
        observation, is_over = env.reset(seed=seed)[0], False
        policy = policy_of(env.instance)
        while not is_over:
            action, element = int(predict(observation)), policy.next_probe(env.seen)
            assert action == (env.instance.n if element is None else element)
            observation, _, is_over, *_ = env.step(action)


def test_the_errors_of_a_rollout_are_those_of_the_method():
    """Both elements get probed. In the logarithm, the critic's V is the objective less 0.7."""
    instance = build([{2: 0.25, 8: 0.75}] * 2, max_value=10)
    np.random.seed(0)  # noqa: NPY002
    rollout = roll_out(Uniform(), states_on("Probing-v0", 50, instance=instance), lam=0.5)
    floor, share = 2e-8, math.exp(-0.7)
    after_miss, last = (8 + floor) * share, 0.25 * 2 + 0.75 * 8 + floor
    first = 0.25 * (2 + floor) + 0.75 * after_miss  # after a 2, nothing can lower f
    later = math.log(last / after_miss)
    expected = math.log(first / ((10 + floor) * share)) + 0.5 * (0.75 * after_miss / first) * later
    np.testing.assert_allclose(rollout.errors, [expected] * 50 + [later] * 50, rtol=1e-6)
    assert set(rollout.actions[:50]) == {0, 1}


def test_episodes_follow_the_luck_that_matters():
    instance = build([{1: 1 - 1e-6, 1e12: 1e-6}] * 2 + [{0.5: 1e-9, 1e12: 1 - 1e-9}], budget=3)
    np.random.seed(0)  # noqa: NPY002
    rollout = roll_out(Uniform(), states_on("Probing-v0", 3000, instance=instance), lam=0.5)
    was_unlucky = rollout.states.objective[3000:6000][rollout.actions[:3000] < 2] == 1e12
    assert was_unlucky.mean() == pytest.approx(1.05 / 1.1, abs=0.02)


@quick_every(5)
@pytest.mark.parametrize("rules", [{}, {"fee": 0.5, "augmentation": math.inf}])
@pytest.mark.parametrize("threshold", [False, True])
@pytest.mark.parametrize(("objective", "constraint"), ALL_PAIRS)
def test_a_full_search_is_optimal_whatever_the_critic(objective, constraint, threshold, rules):
    data = random_data(3, objective, constraint, n=4, threshold=threshold)
    model = model_on(data, network=Uniform, **rules)
    policy = agents.searching(model, width=8, depth=4).policy(Instance.from_dict(data))
    brute = Brute(data, rules.get("augmentation", 1), rules.get("fee", 0))
    if len(brute.legal({})) < 4 or not rules:  # or its last level would need the critic
        assert brute.value(policy) == pytest.approx(brute.optimum(), rel=1e-4)
    assert brute.value(policy) >= brute.optimum() - 1e-9


@pytest.mark.parametrize(("value", "budget", "probe"), [(96, 2, 0), (94, 2, 1), (99, 1, 1)])
def test_a_search_doubts_its_critic_but_not_a_finished_state(value, budget, probe):
    """Element 1 is e⁵ times less likely than element 0, so an estimate of its Q is raised by 5%."""

    class Set(Uniform):
        def forward(self, observation):
            logits = torch.tensor([0.0, -5, -9, -9]).expand(observation["action_mask"].shape)
            return logits, torch.zeros(len(logits))

    instance = build([{100: 1}, {value: 1}, {0: 0.5, 1000: 0.5}], budget=budget)
    search = agents.searching(model_on(instance.to_dict(), network=Set))
    assert search.policy(instance).next_probe({}) == probe


@quick_every(5)
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("objective", "constraint"), ALL_PAIRS)
def test_it_trains_on_odd_instances_and_expects_no_more_than_it_has(objective, constraint, seed):
    data = random_data(seed, objective, constraint, threshold=seed % 2)
    options = {"fee": seed % 3, "augmentation": [1, 2, math.inf][seed // 2]}
    network = model_on(data, **options).learn(100).policy.network
    states = seen_through(states_on("Probing-v0", 2, instance=data, **options), network.view)
    assert all(one.isfinite().all() for one in network.parameters())
    assert (judge(network, states).values <= present(states) * (1 + 1e-5)).all()


@slow
@pytest.mark.parametrize("options", [{}, {"augmentation": 2, "fee": 2}])
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_the_scorer_plays_as_predict_does(env_id, options, tmp_path):
    model, env = model_on(env_id, **options).learn(200), gym.make(env_id, **options).unwrapped
    model.save(tmp_path / "model")
    loaded = ExpectedPPO.load(tmp_path / "model")
    for entry in loaded, agents.searching(loaded):
        (found,) = agents.entries.line_up([entry], None, "knapsack", env.setup.shape)
        assert_plays_as_in(
            env,
            lambda instance: found.policy(instance, env.fee),  # noqa: B023
            lambda shown: entry.predict(shown, deterministic=True)[0],  # noqa: B023
        )
    assert_plays_as_in(
        env,
        agents.searching(model).policy,
        lambda shown: agents.searching(loaded).predict(shown)[0],
    )


def test_a_users_network_is_shown_the_envs_own_observation(tmp_path):
    model, env = model_on(network=Own, n=6).learn(200), gym.make(ID, n=6).unwrapped
    model.save(tmp_path / "own")
    model = ExpectedPPO.load(tmp_path / "own")
    (found,) = agents.entries.line_up([model], None, "knapsack", env.setup.shape)
    search = agents.searching(model)
    assert_plays_as_in(env, found.policy, lambda shown: model.predict(shown, deterministic=True)[0])
    assert_plays_as_in(env, search.policy, lambda shown: search.predict(shown)[0])
    assert not found.policy(env.instance).markov
    assert not search.policy(env.instance).markov


def test_under_a_larger_limit_a_cost_is_a_share_of_that_limit():
    """Two budgets of 2 must look like one budget of 4, as no element costs over 2."""
    network, logits = ObjectiveNetwork(), []
    for budget, augmentation in (2, 2), (4, 1):
        states = states_on(ID, 4, budget=budget, augmentation=augmentation).expand([0] * 4)[0]
        logits.append(judge(network, seen_through(states, network.view)).log_chances)
    np.testing.assert_allclose(*logits, atol=1e-4)


@pytest.mark.parametrize("objective", [{}, {"threshold": 20}])
def test_a_long_support_looks_as_it_does_in_full(objective, monkeypatch):
    laws = [dict.fromkeys(np.linspace(low, 90, 300 - low), 1 / (300 - low)) for low in range(1, 7)]
    instance = build(laws, {"type": "min_element", **objective}, budget=3)
    network = ObjectiveNetwork()
    states = seen_through(states_on("Probing-v0", 1, instance=instance), network.view)
    states = states.expand([0])[0][100::50]
    short = judge(network, states)
    monkeypatch.setattr("agents.learning.objective_network.POINTS", 300)
    np.testing.assert_allclose(short.values, judge(network, states).values, rtol=0.2)
    np.testing.assert_allclose(short.log_chances, judge(network, states).log_chances, atol=0.1)


@slow
def test_it_keeps_the_habits_of_sb3(tmp_path):
    def trained(folder):
        model = ExpectedPPO(ElementPolicy, ID, 1e-3, seed=1, tensorboard_log=str(folder))
        return model.learn(3000, CheckpointCallback(4, folder), progress_bar=True)

    model, again = trained(tmp_path), trained(tmp_path / "again")
    assert all(map(torch.equal, model.policy.parameters(), again.policy.parameters()))
    assert (tmp_path / "rl_model_2048_steps.zip").exists()
    assert list((tmp_path / "ExpectedPPO_1").iterdir())
    resumed = ExpectedPPO.load(tmp_path / "rl_model_2048_steps", agents.make_vec_env(ID, 8))
    assert resumed.learn(100, reset_num_timesteps=False).num_timesteps in range(2148, 2200)
    assert resumed.learn(10**6, lambda *_: False).num_timesteps == 8
    model.policy.save(tmp_path / "policy")
    shown = gym.make(ID).reset(seed=0)[0]
    policy = ElementPolicy.load(tmp_path / "policy")
    assert policy.predict(shown, deterministic=True) == model.predict(shown, deterministic=True)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: model_on(preset="learning"), "preset"),
        (lambda: model_on(price=0.1), "fee"),
        (lambda: model_on(max_episode_steps=2), "max_episode_steps"),
        (lambda: model_on(network=Own()), "must be a class"),
        (lambda: model_on(network=lambda: nn.Sequential(Own(), First()), n=6).learn(9), "must map"),
        (lambda: ExpectedPPO("MultiInputPolicy", ID), "ElementPolicy"),
        (lambda: ExpectedPPO(ElementPolicy, ID, gamma=0.9), "no gamma"),
        (lambda: ExpectedPPO(ElementPolicy, ID, policy_kwargs={"layers": 1}), "drop layers"),
        (
            lambda: ExpectedPPO(ElementPolicy, VecNormalize(model_on().env, norm_obs=False)),
            "VecNormalize",
        ),
        (lambda: agents.searching(MaskablePPO(ElementPolicy, gym.make(ID))), "no critic"),
        (lambda: agents.searching("greedy"), "no critic"),
        (lambda: agents.compare(ID, ["pretrained-ladder+search"]), "no critic"),
        (lambda: agents.compare(ID, ["greedy+search"]), "no critic"),
        (lambda: agents.compare(ID, ["nobody+search"]), "nobody"),
        (lambda: agents.searching(agents.searching(model_on())), "already"),
        (lambda: agents.searching(model_on(), width=0), "width"),
        (lambda: checked(ID, {"route": "expected", "teacher": "optimal"}), "teacher=none"),
        (lambda: checked(ID, {"route": "expected", "inputs": "ladder"}), "inputs=dict"),
        (lambda: checked(ID, {"algorithm": "expected_ppo"}), "needs route=expected"),
        (lambda: checked(ID, {"route": "expected", "practice": [{"price": 1}]}), "price"),
        (lambda: ExpectedPPO(ElementPolicy, ID, policy_kwargs={"blocks": 0}), "blocks"),
        (lambda: ExpectedPPO(ElementPolicy, ID, gae_lambda=5), "gae_lambda"),
        (lambda: checked(ID, {"route": "expectd"}), "expected"),
    ],
)
def test_a_mistake_names_its_cause(make, cause):
    with pytest.raises(InstanceError, match=cause):
        make()


def test_a_model_stays_with_its_algorithm(tmp_path):
    model_on().save(tmp_path / "expected")
    MaskablePPO(ElementPolicy, gym.make(ID)).save(tmp_path / "other")
    with pytest.raises(InstanceError, match="another algorithm"):
        ExpectedPPO.load(tmp_path / "other")
    with pytest.raises(InstanceError, match="only ExpectedPPO"):
        MaskablePPO.load(tmp_path / "expected", model_on().env).learn(16)


def test_a_model_takes_the_limit_of_its_new_env(tmp_path):
    def chances(model):
        shown = model.policy.obs_to_tensor(gym.make(ID).reset(seed=0)[0])[0]
        return model.policy.get_distribution(shown).distribution.probs.tolist()

    model, expected = model_on(augmentation=4), chances(model_on())  # with the same weights
    assert chances(model) != expected
    model.save(tmp_path / "model")
    model.set_env(model_on().env)
    for moved in model, ExpectedPPO.load(tmp_path / "model", model_on().env):
        moved.save(tmp_path / "moved")
        assert chances(moved) == chances(ExpectedPPO.load(tmp_path / "moved")) == expected


def test_a_bare_network_plays_as_its_model_does():
    model = model_on(augmentation=4)
    table = agents.compare(ID, [model, (model.policy.network, 4)], instances=3, n=6, budget=1)
    assert table["objective"][0] == table["objective"][1]


def test_a_track_in_practice_has_its_own_sizes():
    options = {"route": "expected", "n": 8, "budget": 2, "practice": [{"track": "adaptive"}]}
    (envs,) = practice_envs(*checked(ID, options))
    assert (envs.n, envs.budget) == (40, 5)


def test_practice_divides_the_lanes_by_its_shares():
    practice = [{"share": 6}, {"n": 5}, {"share": 3, "n": 7}]
    envs = practice_envs(*checked(ID, {"route": "expected", "lanes": 21, "practice": practice}))
    assert [one.num_envs for one in envs] == [12, 2, 7]


def test_small_envs_share_their_batches_and_every_step_is_used_once():
    envs = MixedVecEnv([agents.make_vec_env(ID, 4, n=n) for n in range(5, 15)])
    model = ExpectedPPO(ElementPolicy, envs, batch_size=64, seed=0).learn(1)
    batches = model._batches()
    assert len(batches) <= 4
    used = [(id(rollout), row) for batch in batches for rollout, rows in batch for row in rows]
    assert len(used) == len(set(used)) == sum(len(one.actions) for one in model._rollouts)


@pytest.mark.parametrize("env_id", PROBLEM_IDS)
def test_the_shortlist_changes_nothing_while_it_holds_every_useful_probe(env_id, monkeypatch):
    network = ObjectiveNetwork()
    for one in network.rounds:
        nn.init.normal_(one.from_class)
    states = seen_through(states_on(env_id, 6, n=44, fee=0.1), network.view)
    shown = {key: torch.tensor(one).float() for key, one in states.observation.items()}
    shown["action_mask"][:, 2:40:7] = 0
    narrow = network(shown)
    monkeypatch.setattr("agents.learning.objective_network.SHORTLIST", 44)
    torch.testing.assert_close(narrow, network(shown), atol=1e-3, rtol=1e-4)


def test_the_shortlist_does_not_depend_on_the_order_of_the_elements():
    states = seen_through(states_on(ID, 64, n=100, family="priced"), ObjectiveNetwork.view)
    shown = {key: torch.tensor(one).float() for key, one in states.observation.items()}
    drops = drops_of(shown, Grid.of(shown))
    backward = 99 - shortlist(drops.flip(1), 40).flip(1)
    assert torch.equal(shortlist(drops, 40), backward)


def test_the_shortlist_has_the_best_probe_of_each_scale():
    """Among 300 poor elements are a safe one, a long shot and a cheap one."""
    laws = [{500 + place: 0.5, 1000: 0.5} for place in range(300)]
    laws[77], laws[150], laws[299] = {400: 1}, {1: 0.01, 1000: 0.99}, {900: 0.5, 1000: 0.5}
    instance = build([*laws[:299], (laws[299], 0.01)])
    network = ObjectiveNetwork()
    states = seen_through(states_on("Probing-v0", 1, instance=instance), network.view)
    listed = np.flatnonzero(judge(network, states).log_chances[0] > -1e6)
    assert len(listed) == 40
    assert {77, 150, 299} <= set(listed)


def test_a_probe_is_compared_by_its_gain_and_not_by_its_low_value_to_beat():
    """Once a 2 is seen in the first block, its other element can gain only 1."""
    matroid = {"type": "partition", "groups": [0, 0, 1], "capacities": [1, 1]}
    objective = {"type": "min_basis", "matroid": matroid}
    instance = build(
        [{2: 1}, {1: 1}, {50: 1}], objective, {"type": "cardinality", "budget": 3}, max_value=100
    )
    states = states_on("Probing-v0", 1, instance=instance).expand([0])[0]
    shown = seen_through(states, ObjectiveNetwork.view).observation
    shown = {key: torch.tensor(one).float() for key, one in shown.items()}
    at_the_top = drops_of(shown, Grid.of(shown))[0, 1:, CELLS - 1]
    np.testing.assert_allclose(at_the_top, np.log([100 / 99, 100 / 50]), rtol=1e-3)


def test_a_search_does_not_get_the_rows_of_its_network(tmp_path):
    model, options = model_on(), {"problems": [ID], "instances": 2, "out": tmp_path / "x.json"}
    agents.benchmark(agents.searching(model, width=1), ["small"], name="x", **options)
    with pytest.raises(InstanceError, match="holds results"):
        agents.benchmark(model, ["small"], name="x", **options)


class First(nn.Module):
    def forward(self, outputs):
        return outputs[0]


@pytest.mark.parametrize(
    ("flags", "route"),
    [
        ({}, "ladder"),
        ({"inputs": "plan"}, "plan"),
        ({"inputs": "dict"}, "stock-state"),
        ({"inputs": "dict", "network": "element"}, "state"),
        ({"network": "mlp"}, "stock-ladder"),
    ],
)
def test_a_routes_name_stands_for_its_flags(flags, route):
    assert checked(ID, flags)[1] == checked(ID, {"route": route})[1]


def test_the_preset_with_the_dict_observation_trains_on_the_plain_state():
    assert checked(ID, {"preset": "learning", "observation": "dict"})[1].route == "state"


@slow
def test_every_table_says_that_it_is_model_based(tmp_path):
    run = agents.train(ID, out=tmp_path / "run", **TINY).folder
    entries = {"model": model_on(), "run": run, "search": f"{run}+search@2"}
    routes = agents.compare(ID, entries, instances=2, n=6)["route"]
    assert list(routes) == [LABEL, LABEL, f"{LABEL}, with search (width 4, depth 1)"]
    for name, entry in entries.items():
        out = tmp_path / f"{name}.json"
        agents.benchmark(entry, ["small"], problems=[ID], instances=2, name=name, out=out)
        text = agents.report(out, ours=[]).attrs["markdown"]
        assert "the plain state, model-based" + ", search" * (name == "search") in text


@slow
def test_a_run_on_mixed_problems_resumes_as_if_it_had_not_stopped(tmp_path, monkeypatch):
    practice = [{"problem": one, "n": 5 + place} for place, one in enumerate(PROBLEM_IDS)]
    whole = agents.train(ID, out=tmp_path / "whole", practice=practice, **TINY).folder
    save = Trainer._save

    def crash(trainer, optimizer):
        save(trainer, optimizer)
        raise RuntimeError("killed")

    with monkeypatch.context() as patch:
        patch.setattr(Trainer, "_save", crash)
        with pytest.raises(RuntimeError, match="killed"):
            agents.train(ID, out=tmp_path / "cut", practice=practice, **TINY)
    folders = whole, agents.resume(tmp_path / "cut").folder
    one, other = (checkpoint.read(x / "latest.safetensors").tensors for x in folders)
    assert all(torch.equal(one[key], other[key]) for key in one)


@slow
def test_a_study_trains_on_the_route_and_searches(tmp_path):
    agents.train(ID, out=tmp_path / "run", **TINY)
    (study := tmp_path / "study.toml").write_text(
        f'envs = ["{ID}"]\npolicies = ["mine", "run+search"]\nseeds = [0]\ninstances = 2\n'
        "episodes = 9\n"
        'options = { track = "adaptive", n = 6 }\n'
        '[train.mine]\nroute = "expected"\nsteps = 300\nlanes = 16\nvalidation_instances = 2'
    )
    routes = run_study(study, tmp_path / "out")["route"]
    assert [route.startswith(LABEL) for route in routes] == [True, True]


def test_the_stored_run_and_model_give_what_they_gave(tmp_path):
    states = seen_through(states_on("MinKMatroid-v0", 2), ObjectiveNetwork.view)
    networks = {
        "run": agents.load(SAMPLE / "run").network,
        "model": ExpectedPPO.load(SAMPLE / "expected-ppo.zip").policy.network,
    }
    for name, stored in json.loads((SAMPLE / "judgements.json").read_text()).items():
        for found, figures in zip(judge(networks[name], states), stored, strict=True):
            np.testing.assert_allclose(found, figures, rtol=1e-3, atol=1e-3)
    assert agents.resume(shutil.copytree(SAMPLE / "run", tmp_path / "run")).agent.route == LABEL


@slow
def test_it_learns_to_adapt():
    options = {"track": "adaptive", "n": 12}
    model = ExpectedPPO(ElementPolicy, agents.make_vec_env(ID, 256, **options), seed=10**6)
    entries = [model.learn(40_000), "fixed_set"]
    learned, fixed = agents.compare(ID, entries, instances=10, **options)["geometric"]
    assert learned < 1.5
    assert fixed > 5


@slow
def test_a_users_network_learns_to_stop_under_a_fee():
    """A second probe would gain 2 at most, and cost 3."""

    class Table(nn.Module):
        def __init__(self):
            super().__init__()
            self.layer = nn.Sequential(nn.Linear(6, 16), nn.ReLU(), nn.Linear(16, 8))

        def forward(self, observation):
            outputs = self.layer(observation["probed"])
            return outputs[:, :7], outputs[:, 7]

    instance = build([{4: 0.5, 8: 0.5}] * 6, budget=6, max_value=100)
    envs = agents.make_vec_env(instance, 64, fee=3)
    model = ExpectedPPO(ElementPolicy, envs, seed=10**6, policy_kwargs={"network": Table})
    paid = agents.compare(instance, [model.learn(150_000)], fee=3)["objective"][0]
    assert paid == pytest.approx(policies.optimal_value(instance, fee=3)) == 9
