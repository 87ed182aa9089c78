"""Each entry is taken for what it is, and what the user wrote is what plays."""

import copy
import functools
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from sb3_contrib import QRDQN, MaskablePPO, RecurrentPPO
from sb3_contrib.common.maskable.policies import MaskableMultiInputActorCriticPolicy
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize
from torch import nn

import agents
import policies
from agents.entries import line_up
from policies.measure.evaluation import draw_outcomes, play
from probe_env import InstanceError
from probe_env.rules.problem import Shape
from tests.agents.test_contexts import (
    ID,
    INSTANCE,
    PRESET,
    as_contender,
    envs_of,
    flat,
    in_its_env,
    trained,
)
from tests.marks import slow

STOP = INSTANCE.n
NOTHING_PROBED = INSTANCE.max_value
FIRST_PROBED = 0.3 * 1 + 0.4 * 40 + 0.3 * 90
BOTH_READINGS = r"\(instance, augmentation\).*only the observation"


def row_of(entry, **options):
    return agents.compare(INSTANCE, {"it": entry}, **options).iloc[0]


def paid(entry, **options):
    return row_of(entry, **options)["objective"]


def contender_of(entry):
    return line_up([entry], None, "knapsack", Shape.of(INSTANCE))[0]


def stop(observation, *_, **__):
    return np.array(STOP), None


def element_model(kind=MaskablePPO, policy=agents.ElementPolicy):
    return trained(kind, policy, envs_of(**PRESET))


class Stopping(MaskablePPO):
    def predict(self, observation, state=None, episode_start=None, deterministic=False, **more):
        return stop(observation)


class Terse(MaskablePPO):
    def predict(self, observation):
        return stop(observation)


class Disguised(MaskablePPO):
    @functools.wraps(MaskablePPO.predict)
    def predict(self, observation, **options):
        return stop(observation)


class Holder:
    def __init__(self):
        self.policy = trained(MaskablePPO, "MultiInputPolicy", envs_of()).policy

    def predict(self, observation, deterministic):
        return stop(observation)


class StoppingPolicy(agents.ElementPolicy):
    def predict(self, observation, **options):
        return stop(observation)


class StoppingInside(agents.ElementPolicy):
    def _predict(self, observation, **options):
        return torch.full((len(observation),), STOP)


class ShownNothing(agents.ElementPolicy):
    def get_distribution(self, observation, *more):
        return super().get_distribution(observation * 0, *more)


class StoppingAgent(agents.ScriptedAgent):
    def predict(self, observation, **options):
        return stop(observation)


def patched(entry):
    entry.predict = stop
    return entry


def with_own_head():
    model = element_model()
    model.policy.action_net = head = nn.Linear(STOP + 2, STOP + 1)
    head.weight.data.zero_()
    head.bias.data = torch.arange(STOP + 1.0)
    return model


OVERRIDES = {
    "algorithm": lambda: trained(Stopping, "MultiInputPolicy", envs_of()),
    "algorithm over ElementPolicy": lambda: element_model(Stopping),
    "fewer parameters": lambda: element_model(Terse),
    "wraps": lambda: element_model(Disguised),
    "attribute": lambda: patched(element_model()),
    "holder of a policy": Holder,
    "policy": lambda: element_model(policy=StoppingPolicy),
    "inner predict": lambda: element_model(policy=StoppingInside),
    "distribution": lambda: element_model(policy=ShownNothing),
    "head": with_own_head,
    "scripted agent": lambda: StoppingAgent("greedy", envs_of()),
    "trained agent": lambda: patched(agents.load("pretrained-ladder")),
}


@pytest.mark.parametrize("place", OVERRIDES)
def test_what_the_user_overrode_is_what_plays(place):
    assert paid(OVERRIDES[place]()) == NOTHING_PROBED


def test_a_model_that_always_stops_pays_the_largest_value():
    class Idle(MaskablePPO):
        def predict(self, observation, *arguments, **options):
            return np.array(self.action_space.n - 1), None

    table = agents.compare(ID, [Idle("MultiInputPolicy", gym.make(ID))], instances=5)
    assert table["objective"][0] == 1000


class Passing(MaskablePPO):
    def predict(self, *arguments, **options):
        return super().predict(*arguments, **options)


class Maskable(MaskableMultiInputActorCriticPolicy):
    def __init__(self, *arguments, use_sde=False):
        super().__init__(*arguments)


@pytest.mark.parametrize("kind", [Passing, PPO])
def test_a_model_gets_masks_only_if_its_own_predict_takes_them(kind):
    model = trained(kind, Maskable, envs_of())
    policy = as_contender(model)
    for outcomes in draw_outcomes(INSTANCE, 8, np.random.default_rng(0)):
        history = play(policy, outcomes)
        assert (history.objective, history.spend) == pytest.approx(in_its_env(model, outcomes))


def test_an_overridden_predict_is_another_entry_than_its_weights():
    model = element_model()
    assert contender_of(model).digest == contender_of(model.policy).digest
    assert contender_of(model).digest != contender_of(patched(copy.copy(model))).digest


@slow
def test_an_overriding_model_travels_without_its_env():
    envs = SubprocVecEnv([lambda: gym.make("Probing-v0", instance=INSTANCE)], "fork")
    model = trained(Stopping, "MultiInputPolicy", envs)
    table = agents.compare(INSTANCE, [model, "greedy"], workers=2)
    assert table["objective"][0] == NOTHING_PROBED
    assert model.get_env() is envs
    envs.close()


class LearnsOtherwise(MaskablePPO):
    def train(self):
        pass


class Narrow(agents.ElementPolicy):
    def __init__(self, *arguments, **options):
        super().__init__(*arguments, width=8, **options)


@pytest.mark.parametrize("is_compiled", [False, pytest.param(True, marks=slow)])
def test_subclasses_that_leave_play_alone_still_play_at_any_n(is_compiled):
    model = element_model(LearnsOtherwise, Narrow)
    network = model.policy.network
    if is_compiled:
        model.policy = torch.compile(model.policy, backend="eager")
    table = agents.compare(ID, {"model": model, "network": network}, instances=3, n=5, seed=1)
    assert table["objective"][0] == table["objective"][1]


class Noisy(FlattenExtractor):
    def forward(self, observations):
        return super().forward(observations) + 0.01 * torch.randn(self.features_dim)


class NoisyLater(FlattenExtractor):
    """Its noise starts only once something has been probed."""

    def forward(self, rows):
        is_masked = (rows == 0).all(dim=2).any(dim=1, keepdim=True)
        return super().forward(rows) + is_masked * torch.randn(self.features_dim)


@pytest.mark.parametrize("kind", [MaskablePPO, PPO, DQN, QRDQN])
@pytest.mark.parametrize("wrap", [None, flat])
def test_an_sb3_network_that_uses_chance_is_refused_as_a_module_is(kind, wrap):
    options = {"buffer_size": 9} if kind in (DQN, QRDQN) else {}
    policy = {"features_extractor_class": Noisy}
    model = kind("MlpPolicy", envs_of(wrap, **PRESET), policy_kwargs=policy, seed=0, **options)
    with pytest.raises(InstanceError, match="other logits for the same input"):
        paid(model)


def test_chance_after_the_first_probe_is_seen_too():
    space = envs_of(**PRESET).observation_space
    head = nn.Linear(STOP * 45, STOP + 1)
    head.bias.data[STOP] = -99
    with pytest.raises(InstanceError, match="other logits for the same input"):
        paid(nn.Sequential(NoisyLater(space), head))


class Exploring(MaskablePPO.policy_aliases["MlpPolicy"]):
    def _predict(self, observation, deterministic=False, action_masks=None):
        return super()._predict(observation, False, action_masks)


@pytest.mark.parametrize(
    "make",
    [
        lambda envs: MaskablePPO(Exploring, envs, seed=0),
        lambda envs: RecurrentPPO(
            "MlpLstmPolicy", envs, policy_kwargs={"features_extractor_class": Loud}, seed=0
        ),
    ],
    ids=["sampling", "recurrent"],
)
def test_other_chance_in_an_sb3_policy_is_never_called_exact(make):
    assert not row_of(make(envs_of(**PRESET)), episodes=16)["exact"]


class Loud(FlattenExtractor):
    def forward(self, observations):
        return super().forward(observations) + 9 * torch.randn(self.features_dim)


def test_dropout_that_predict_switches_off_is_no_obstacle():
    model = element_model()
    expected = paid(model)
    model.policy.network.first = nn.Sequential(model.policy.network.first, nn.Dropout())
    model.policy.set_training_mode(True)
    assert paid(model) == expected


def probe_first(seen):
    return None if seen else 0


class First(policies.Policy):
    def __init__(self, instance, beta=1, element=0):
        super().__init__(instance, beta)
        self.element = element

    def decide(self, history):
        return None if history.seen else self.element


class FirstWithPredict(First):
    def predict(self, history):
        raise NotImplementedError


class LikeAPolicy:
    def __init__(self, instance, beta=1):
        self.next_probe = probe_first

    def next_probe(self, seen): ...


def first_action(observation):
    return STOP if observation["probed"].any() else 0


FIRST_PROBERS = {
    "class": First,
    "partial class": functools.partial(First, element=0),
    "class with predict": FirstWithPredict,
    "class with next_probe": LikeAPolicy,
    "instance, beta": lambda instance, beta: probe_first,
    "instance, augmentation=1": lambda instance, augmentation=1: probe_first,
    "instance, beta=1, **": lambda instance, beta=1, **options: probe_first,
    "instance, *": lambda instance, *more: probe_first,
    "*, **": lambda *arguments, **options: probe_first,
    "obs": first_action,
    "obs, **": lambda obs, **options: first_action(obs),
    "obs, epsilon=0": lambda obs, epsilon=0: first_action(obs),
    "obs=None": lambda obs=None: first_action(obs),
    "*": lambda *arguments: first_action(*arguments),
    "told": agents.trained_with(lambda obs, a=0, **more: first_action(obs), observation="dict"),
}


@pytest.mark.parametrize("form", FIRST_PROBERS)
@pytest.mark.parametrize("fee", [0, 2])
def test_classes_and_functions_play_whatever_their_parameters(form, fee):
    assert paid(FIRST_PROBERS[form], fee=fee) == pytest.approx(FIRST_PROBED + fee)


@pytest.mark.parametrize(
    "function",
    [
        lambda instance, beta=1: policies.make("greedy", instance, beta),
        lambda instance, beta=1: probe_first,
        lambda instance: First(instance),
        lambda obs, mask: first_action(obs),
        lambda obs, epsilon=0, **options: 0,
    ],
)
def test_a_function_in_doubt_is_given_both_readings(function):
    with pytest.raises(InstanceError, match=BOTH_READINGS):
        paid(function)


def test_a_factory_that_is_out_of_reach_is_only_left_out():
    def hopeless(instance, beta):
        raise policies.OutOfReach("too large")

    table = agents.compare(INSTANCE, [hopeless, First])
    assert "hopeless is left out: too large." in table.attrs["notes"]


def test_a_module_with_a_predict_of_its_own_kind_is_given_both_readings():
    class Network(nn.Sequential):
        def predict(self, rows):
            return self(rows).argmax()

    network = Network(nn.Flatten(), nn.Linear(STOP * 45, STOP + 1))
    with pytest.raises(InstanceError, match=r"Sequential\(module\).*function of the observation"):
        paid(network)
    assert paid(nn.Sequential(network)) == paid(nn.Sequential(*network))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("form", [copy.copy, torch.jit.script, lambda network: (network, 2)])
def test_one_entry_needs_no_list(form):
    entry = form(nn.Sequential(nn.Flatten(), nn.Linear(STOP * 45, STOP + 1)))
    columns = ["policy", "augmentation", "objective"]
    alone, listed = (agents.compare(INSTANCE, given)[columns] for given in (entry, [entry]))
    assert alone.equals(listed)


NORMALISED = {
    "NormalizeObservation": lambda: envs_of(lambda env: wrappers.NormalizeObservation(flat(env))),
    "VecNormalize": lambda: VecNormalize(envs_of(flat)),
}


@pytest.mark.parametrize("wrapper", NORMALISED)
def test_a_normaliser_without_its_statistics_is_warned_of(wrapper, tmp_path):
    model = trained(PPO, "MlpPolicy", envs := NORMALISED[wrapper]())
    model.save(tmp_path / "model")
    with pytest.warns(UserWarning, match=f"{wrapper} has seen only 0 observations"):
        paid(PPO.load(tmp_path / "model", NORMALISED[wrapper]()))
    with warnings.catch_warnings(action="error"):
        assert paid(PPO.load(tmp_path / "model", envs)) == paid(model)


def halved(env):
    return wrappers.DtypeObservation(flat(env), np.float16)


class HalfModule(nn.Module):
    def __init__(self):
        super().__init__()
        self.layer = nn.Linear(6, 7).half()

    def forward(self, observation):
        return self.layer(observation["to_beat"])


@pytest.mark.filterwarnings("ignore:.*precision lowered")
@pytest.mark.parametrize("kind", ["model", "loaded", "module"])
def test_float16_is_warned_of_where_it_loses_values(kind, tmp_path):
    options = {"family": "tradeoff", "n": 6}
    entry = PPO("MlpPolicy", halved(gym.make(ID, **options)), seed=10**6)
    if kind == "loaded":
        entry.save(tmp_path / "model")
        entry = PPO.load(tmp_path / "model")
    elif kind == "module":
        entry = agents.trained_with(HalfModule(), observation="dict")
    with pytest.warns(UserWarning, match="reads float16"):
        agents.compare(ID, [entry], instances=1, max_value=10**12, **options)
    with warnings.catch_warnings(action="error"):
        agents.compare(ID, [entry], instances=1, **options)
