"""Every contender is played as it was trained, or refused with the reason."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import DQN, PPO
from stable_baselines3.common import vec_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy

import agents
from agents.entries import line_up
from policies.measure.evaluation import draw_outcomes, play
from probe_env import InstanceError
from probe_env.ladder.columns import COLUMNS
from tests.marks import quick_every, slow, slow_with_matroids
from tests.samples import ENV_IDS, MATROIDS, PROBLEM_IDS, build

ID = "MinElementKnapsack-v0"
INSTANCE = build([({1 + i: 0.3, 40 - 3 * i: 0.4, 90: 0.3}, 1 + i / 10) for i in range(7)], budget=5)
PRESET = {"preset": "learning"}
QUICK = {"n_steps": 16, "batch_size": 16, "n_epochs": 1, "seed": 10**6}
flat = wrappers.FlattenObservation


def only_even(env):
    return env.unwrapped.action_masks() & (np.arange(8) % 2 == 0) | (np.arange(8) == 7)


def envs_of(wrap=None, **options):
    return make_vec_env(
        "Probing-v0", env_kwargs={"instance": INSTANCE, **options}, wrapper_class=wrap
    )


def trained(kind, policy, envs):
    """With weights so large that the choices depend on what is seen, and never stop at once."""
    settings = {"seed": 10**6, "buffer_size": 99} if kind is DQN else QUICK
    model = kind(policy, envs, **settings).learn(16)
    with torch.no_grad():
        for name, weights in model.policy.named_parameters():
            weights.normal_(0, 0.5)
            if name.endswith(("action_net.bias", "q_net.4.bias")):
                weights[-1] = -99
    return model


CONTEXTS = {
    "dict": (MaskablePPO, "MultiInputPolicy", envs_of),
    "two budgets": (MaskablePPO, "MultiInputPolicy", lambda: envs_of(augmentation=2)),
    "flat": (MaskablePPO, "MlpPolicy", lambda: envs_of(flat)),
    "next": (PPO, "MultiInputPolicy", lambda: envs_of(on_invalid="next")),
    "VecNormalize": (MaskablePPO, "MlpPolicy", lambda: vec_env.VecNormalize(envs_of(flat))),
    "VecNormalize of keys": (
        MaskablePPO,
        "MultiInputPolicy",
        lambda: vec_env.VecNormalize(envs_of(), norm_obs_keys=["to_beat", "slots"]),
    ),
    "NormalizeObservation": (
        MaskablePPO,
        "MlpPolicy",
        lambda: envs_of(lambda env: wrappers.NormalizeObservation(flat(env))),
    ),
    "filtered": (
        MaskablePPO,
        "MultiInputPolicy",
        lambda: envs_of(lambda env: wrappers.FilterObservation(env, ["probed", "outcomes"])),
    ),
    "stacked": (
        MaskablePPO,
        "MlpPolicy",
        lambda: envs_of(lambda env: wrappers.FrameStackObservation(flat(env), 3)),
    ),
    "time limit": (
        MaskablePPO,
        "MultiInputPolicy",
        lambda: envs_of(lambda env: wrappers.TimeLimit(env, 2)),
    ),
    "time limit, native": (
        MaskablePPO,
        agents.ElementPolicy,
        lambda: agents.make_vec_env(INSTANCE, max_episode_steps=1, **PRESET),
    ),
    "masker": (
        MaskablePPO,
        "MultiInputPolicy",
        lambda: envs_of(lambda env: ActionMasker(env, only_even)),
    ),
    "delayed": (
        MaskablePPO,
        "MlpPolicy",
        lambda: envs_of(lambda env: wrappers.DelayObservation(flat(env), 1)),
    ),
    "recurrent": (RecurrentPPO, "MlpLstmPolicy", lambda: envs_of(flat, on_invalid="next")),
    "ladder": (MaskablePPO, agents.ElementPolicy, lambda: envs_of(**PRESET)),
    "ladder, native": (MaskablePPO, "MlpPolicy", lambda: agents.make_vec_env(INSTANCE, **PRESET)),
    "ladder, no masks": (DQN, "MlpPolicy", lambda: envs_of(**PRESET)),
    "ladder alone": (PPO, "MlpPolicy", lambda: envs_of(observation="ladder")),
    "ladder, flat": (PPO, "MlpPolicy", lambda: envs_of(flat, **PRESET)),
    "ladder, normalised": (PPO, "MlpPolicy", lambda: vec_env.VecNormalize(envs_of(**PRESET))),
}


def in_its_env(model, outcomes):
    """The objective and the spend of one episode in the model's own env."""
    envs, state, masks = model.get_env(), None, {}
    envs.set_options({"outcomes": outcomes})
    observation = envs.reset()
    while True:
        if isinstance(model, MaskablePPO):
            masks = {"action_masks": np.stack(envs.env_method("action_masks"))}
        action, state = model.predict(observation, state, deterministic=True, **masks)
        observation, _, (ended,), (info,) = envs.step(action)
        if ended:
            return info["objective"], info["spend"]


def as_contender(entry):
    setup = gym.make("Probing-v0", instance=INSTANCE).setup
    return line_up([entry], None, setup.constraint_type, setup.shape)[0].policy(INSTANCE)


@quick_every(3)
@pytest.mark.parametrize("context", CONTEXTS)
def test_a_model_plays_each_episode_as_in_its_own_env(context):
    kind, policy, make = CONTEXTS[context]
    model = trained(kind, policy, make())
    played = as_contender(model)
    if context == "NormalizeObservation":
        model.get_env().envs[0].set_wrapper_attr("update_running_mean", False)
    if model.get_vec_normalize_env():
        model.get_vec_normalize_env().training = False
    for outcomes in draw_outcomes(INSTANCE, 8, np.random.default_rng(0)):
        history = play(played, outcomes)
        assert history.seen
        assert (history.objective, history.spend) == pytest.approx(in_its_env(model, outcomes))


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: vec_env.VecFrameStack(envs_of(flat), 2), "VecFrameStack"),
        (lambda: envs_of(lambda env: wrappers.StickyAction(flat(env), 0.5)), "StickyAction"),
        (
            lambda: envs_of(lambda env: wrappers.TransformAction(flat(env), lambda a: 7 - a, None)),
            "TransformAction",
        ),
    ],
)
def test_what_cannot_be_repeated_is_refused_by_name(make, reason):
    model = trained(PPO, "MlpPolicy", make())
    with pytest.raises(InstanceError, match=f"cannot be played as it was trained.*{reason}"):
        agents.compare(INSTANCE, [model])


def test_wrappers_in_another_process_are_known_by_name():
    for wrap in flat, lambda env: wrappers.NormalizeObservation(flat(env)):
        envs = make_vec_env(
            "Probing-v0",
            env_kwargs={"instance": INSTANCE, "augmentation": 2},
            wrapper_class=wrap,
            vec_env_cls=vec_env.SubprocVecEnv,
            vec_env_kwargs={"start_method": "fork"},
        )
        model = trained(MaskablePPO, "MlpPolicy", envs)
        if wrap is flat:
            assert agents.compare(INSTANCE, [model])["augmentation"][0] == 2
        else:
            with pytest.raises(InstanceError, match="NormalizeObservation in another process"):
                agents.compare(INSTANCE, [model])
        envs.close()


@pytest.mark.parametrize(
    "context",
    ["VecNormalize", "VecNormalize of keys", "NormalizeObservation", "ladder, normalised"],
)
def test_a_saved_model_that_has_lost_its_normaliser_is_refused(context, tmp_path):
    kind, policy, make = CONTEXTS[context]
    trained(kind, policy, make()).save(tmp_path / "model")
    with pytest.raises(InstanceError, match="load it with its wrapped env"):
        agents.compare(INSTANCE, [kind.load(tmp_path / "model")])


def test_a_model_that_trained_on_the_test_instances_is_flagged():
    envs = agents.make_vec_env(ID, 4, seed=2, n=5, **PRESET)
    model = MaskablePPO(agents.ElementPolicy, envs, **QUICK | {"seed": None}).learn(16)
    with pytest.warns(UserWarning, match="seeds of 3 of the 5 test instances"):
        agents.compare(ID, [model], instances=5, n=5)
    assert not agents.compare(ID, [model], instances=5, n=9, seed=1).attrs["notes"]


def test_a_function_can_ask_for_the_ladder():
    @agents.on_ladder
    def densest(rows):
        return rows[:, COLUMNS.index("density_now")].argmax()

    table = agents.compare("MinKKnapsack-v0", [densest, "greedy"], instances=3, n=6, budget=3)
    assert table["policy"][0] == "densest"
    assert table["objective"][0] == pytest.approx(table["objective"][1])


@pytest.mark.parametrize("options", [{}, PRESET])
@pytest.mark.parametrize("other", [{"seed": 5}, {"augmentation": 2}, {"budget": 3}])
def test_a_scripted_agent_refuses_another_envs_observations(options, other):
    own = agents.make_vec_env(ID, 2, seed=0, **options)
    own.reset()
    another = agents.make_vec_env(ID, 2, **{"seed": 0, **options, **other})
    with pytest.raises(InstanceError, match="not of the env"):
        evaluate_policy(agents.ScriptedAgent("greedy", own), another, 4, warn=False)


def players(env):
    scripted = ["optimal", "lookahead", "greedy", "metamin", "random", "metamin_budgeted"]
    scripted += ["joint", "index", "fixed_set"]
    shipped = ["pretrained-ladder"]
    shipped += ["pretrained-state", "pretrained"] * (env.setup.options.observation == "dict")
    return [agents.ScriptedAgent(name, env) for name in scripted] + list(map(agents.load, shipped))


@slow_with_matroids
@pytest.mark.parametrize("env_id", PROBLEM_IDS)
@pytest.mark.parametrize("options", [{}, PRESET])
def test_predict_obeys_a_narrower_mask(env_id, options):
    env = gym.make(env_id, n=6, budget=3, **options)
    observation, _ = env.reset(seed=1)
    for agent in players(env):
        mask = env.action_masks()
        while mask.any():
            action = agent.predict(observation, action_masks=mask)[0]
            assert mask[action]
            mask[action] = False
        with pytest.raises(InstanceError, match="allows no action"):
            agent.predict(observation, action_masks=mask)


@slow
def test_predict_takes_torch_batches_and_names_what_it_cannot_take():
    envs = gym.make_vec("MinKMatroid-v0", 3, n=6)
    started = envs.reset(seed=0)
    batch = started[0]
    for agent in players(envs)[2::2] + players(envs)[-1:]:
        tensors = {key: torch.from_numpy(array).float() for key, array in batch.items()}
        assert batch["action_mask"][range(3), agent.predict(tensors)[0]].all()
        for given, message in (
            (started, "tuple"),
            (np.zeros(200, np.float32), "neither flattened"),
            ({"probed": batch["probed"]}, "lacks 'support'"),
            ({**batch, "costs": batch["costs"][:, :3]}, "'costs' does not have the shape"),
            (None, "array of numbers"),
        ):
            with pytest.raises(InstanceError, match=message):
                agent.predict(given)


def damaged(observation, rng):
    """A few entries replaced by another entry, or by something wild."""
    observation = {key: array.copy() for key, array in observation.items()}
    matroids = [key for key in observation if key.startswith(("objective", "constraint"))]
    for key in rng.choice([*observation, *matroids, *matroids], rng.integers(1, 3)):
        array = observation[key] = observation[key].astype(np.float64)
        wild = [0, 1, -1, 2, 7, 0.5, 1e-30, 2**31 - 1, np.nan, rng.choice(array.ravel())]
        array.flat[rng.integers(array.size, size=2)] = rng.choice(wild)
    return observation


@slow_with_matroids
@pytest.mark.parametrize(
    ("env_id", "options"),
    [(env_id, {}) for env_id in ENV_IDS]
    + [
        (env_id, {"matroid": kind, "augmentation": 2})
        for env_id in PROBLEM_IDS[2:]
        for kind in MATROIDS
    ]
    + [(ID, PRESET), (ID, {"fee": 1})],
)
def test_no_observation_crashes_an_agent(env_id, options):
    env, rng, answered = gym.make(env_id, n=7, **options), np.random.default_rng(0), 0
    env.observation_space.seed(0)
    chosen = players(env)
    for seed in range(25):
        observation, _ = env.reset(seed=seed)
        for _ in range(seed % 3):
            if not env.action_masks()[:-1].any():
                break
            observation, *_ = env.step(env.action_masks().argmax())
        harmed = damaged(observation, rng) if isinstance(observation, dict) else observation[::-1]
        for agent in chosen[2], *chosen[6:]:
            for given in harmed, *[env.observation_space.sample()] * (seed < 5):
                try:
                    assert agent.predict(given)[0] in env.action_space
                    answered += 1
                except InstanceError:
                    pass
    assert answered > 0


class Counting(MaskablePPO.policy_aliases["MultiInputPolicy"]):
    """Probes the elements in order, by counting its calls."""

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        count = 0 if state is None else state + 1
        return np.array(count), count


def test_a_policy_that_overrides_predict_keeps_its_memory():
    options = {"n": 6, "budget": 3}
    model = MaskablePPO(Counting, agents.make_vec_env("MinBasisCardinality-v0", **options))

    def in_order(instance, augmentation):
        return lambda seen: len(seen) if len(seen) < 3 else None

    table = agents.compare("MinBasisCardinality-v0", [model, in_order], instances=2, **options)
    assert table["objective"][0] == pytest.approx(table["objective"][1])


def test_an_agent_of_ours_knows_its_options():
    entry = agents.trained_with(agents.load("pretrained-ladder"), augmentation=2)
    with pytest.raises(InstanceError, match="knows its options"):
        agents.compare("MinElementKnapsack-v0", [entry], instances=1)
