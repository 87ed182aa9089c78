"""`ExpectedPPO`, as a Stable-Baselines3 algorithm. `rollouts.py` has the method."""

from collections import defaultdict
from typing import Any, Self, cast

import numpy as np
import torch
from gymnasium.vector import VectorEnv
from sb3_contrib import MaskablePPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.type_aliases import MaybeCallback, Schedule
from stable_baselines3.common.utils import FloatSchedule
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor, nn

from agents.integrations.joined import MixedVecEnv
from agents.integrations.sb3 import NativeVecEnv, make_vec_env
from agents.learning.element_policy import ElementPolicy
from agents.learning.expectation import present, run
from agents.learning.muon import Muon
from agents.learning.objective_network import WIDTH
from agents.learning.rollouts import Rollout, roll_out
from agents.task import env_within
from probe_env import InstanceError, States
from probe_env.compiled.numeric import Indices
from probe_env.envs.states import seen_through
from probe_env.envs.vector import ProbingVectorEnv
from probe_env.errors import amount, whole_number

LANES = 512  # for an env id or a single env
RATE, ENTROPY, BATCH = 3e-3, 0.2, 128
FULL_BATCH = 0.7  # with a smaller share of `batch_size`, a batch takes in another env's steps
OF_SB3 = {"seed", "device", "tensorboard_log", "verbose", "_init_setup_model"}
MOST_ADVANTAGE, HUBER_BEND = 2.0, 0.2  # in the logarithm of the objective


def rate_share(left: float) -> float:
    """The share of the peak learning rate to use while this share of the run is left.

    It rises briefly, holds, and falls from half-way on.
    """
    return max(min((1 - left) / 0.03, 1.0, 2 * left), 0.02)


def default_rate(left: float) -> float:
    return RATE * rate_share(left)


def default_entropy(left: float) -> float:
    return ENTROPY * max(left, 0.0)


class ExpectedPPO(MaskablePPO):
    """PPO on the logarithm of the objective, with the expectation over each probe's outcomes.

    It is model-based: it takes the outcomes and their chances from the env's `states()`. It reads
    the plain state and the objective, and has no use for the env's reward. A rollout is one whole
    episode in each lane, and a step is one decision.

    Args:
        policy: `agents.ElementPolicy`.
        env: What `make_vec_env` returns; 512 lanes suit it. A single env or an id gets that many.
        learning_rate: A number or an SB3 schedule. By default it peaks at 0.003, and ends near 0.
        batch_size: Steps per gradient step.
        n_epochs: Passes over each rollout.
        gae_lambda: How much of a step's error counts for the step before it.
        clip_range: PPO's limit on the change in an action's chance.
        ent_coef: The entropy's weight, a number or a schedule. By default it falls from 0.2 to 0.
        vf_coef: The weight of the critic's loss.
        max_grad_norm: Gradients are clipped to it.
        policy_kwargs: For `ElementPolicy`: `width` and `blocks`, or your own `network`. The
            optimiser is Muon, unless they name an `optimizer_class`.
        options: SB3's `seed`, `device`, `tensorboard_log` and `verbose`.
    """

    policy: ElementPolicy

    def __init__(
        self,
        policy: Any,
        env: Any,
        learning_rate: float | Schedule = default_rate,
        *,
        batch_size: int = BATCH,
        n_epochs: int = 1,
        gae_lambda: float = 0.3,
        clip_range: float | Schedule = 0.2,
        ent_coef: float | Schedule = default_entropy,
        vf_coef: float = 4.0,
        max_grad_norm: float = 1.0,
        policy_kwargs: dict[str, Any] | None = None,
        **options: Any,
    ) -> None:
        for name in options.keys() - OF_SB3:
            raise InstanceError(
                f"ExpectedPPO has no {name}: each rollout is one whole episode per lane, "
                "undiscounted. See help(agents.ExpectedPPO) for its settings"
            )
        if not (isinstance(policy, type) and issubclass(policy, ElementPolicy)):
            raise InstanceError(
                f"ExpectedPPO needs agents.ElementPolicy, not {policy!r}; to use a torch module "
                'of your own, add policy_kwargs={"network": YourModule}'
            )
        if amount("gae_lambda", gae_lambda) > 1:
            raise InstanceError(f"gae_lambda must be from 0 to 1, not {gae_lambda}")
        given = policy_kwargs or {}
        usual = {"optimizer_class": Muon} | ({} if given.get("network") else {"width": WIDTH})
        super().__init__(
            policy,
            cast(VecEnv, env if env is None else self._wrap_env(env)),
            learning_rate,
            n_steps=1,  # SB3's buffer is not used
            batch_size=whole_number("batch_size", batch_size, 1),
            n_epochs=whole_number("n_epochs", n_epochs, 1),
            gamma=1.0,
            gae_lambda=gae_lambda,
            clip_range=clip_range,
            ent_coef=cast(float, ent_coef),
            vf_coef=vf_coef,
            max_grad_norm=max_grad_norm,
            policy_kwargs=usual | given | {"critic": "objective"},
            **options,
        )
        self._rollouts: list[Rollout] = []
        self._uncounted = 0  # steps that callbacks have not been told of

    @staticmethod
    def _wrap_env(env: Any, verbose: int = 0, monitor_wrapper: bool = True) -> VecEnv:
        """Turn any env that SB3 takes into our vector env. Wrappers are refused, as none runs."""
        if not isinstance(env, NativeVecEnv | MixedVecEnv):
            env = make_vec_env(env, None if isinstance(env, VecEnv | VectorEnv) else LANES)
        for native in _natives(env):
            require_learnable(native)
        return cast(VecEnv, env)

    def _setup_model(self) -> None:
        if self.policy_kwargs.get("critic") != "objective":
            raise InstanceError("this model is another algorithm's; load it with that one's class")
        if self.env is not None:  # after `load`, its limit may differ from the saved one
            self.action_space = self.env.action_space
        super()._setup_model()

    def set_env(self, env: Any, force_reset: bool = True) -> None:
        super().set_env(env, force_reset)
        self.action_space = cast(VecEnv, self.env).action_space  # it records the env's limit
        self.policy.action_space = self.policy.features_extractor.action_space = self.action_space  # type: ignore[assignment]

    def learn(  # type: ignore[override]
        self,
        total_timesteps: int,
        callback: MaybeCallback = None,
        log_interval: int = 1,
        tb_log_name: str = "ExpectedPPO",
        reset_num_timesteps: bool = True,
        progress_bar: bool = False,
    ) -> Self:
        """Train, as SB3's `learn` does.

        Args:
            total_timesteps: How many decisions to learn from, rounded up to whole rollouts.
            callback: It is called once for every `n_envs` steps, as in SB3.
            log_interval: Rollouts between two logs.
            tb_log_name: The run's name in TensorBoard.
            reset_num_timesteps: If False, the count of steps and the curves go on.
            progress_bar: Whether to show one.

        Returns:
            The model.
        """
        self._uncounted = 0
        options = callback, log_interval, tb_log_name, reset_num_timesteps
        return super().learn(total_timesteps, *options, progress_bar=progress_bar)

    def collect_rollouts(self, env: VecEnv, callback: BaseCallback, *unused: Any) -> bool:
        """Play an episode in each lane. Returns False if a callback stops the training."""
        self.policy.set_training_mode(False)
        callback.on_rollout_start()
        starts = [self._fresh_states(native) for native in _natives(env)]
        self._rollouts = [roll_out(self.policy.network, one, self.gae_lambda) for one in starts]
        steps = sum(len(rollout.actions) for rollout in self._rollouts)
        self._log_episodes(starts, steps)
        calls, self._uncounted = divmod(self._uncounted + steps, env.num_envs)
        for _ in range(calls):
            self.num_timesteps += env.num_envs
            callback.update_locals(locals())
            if not callback.on_step():
                return False
        callback.on_rollout_end()
        return True

    def _fresh_states(self, native: ProbingVectorEnv) -> States:
        native.restart(np.ones(native.num_envs, np.bool_))
        return seen_through(native.states(), self.policy.view or native.view)

    def _log_episodes(self, starts: list[States], steps: int) -> None:
        logs = [
            np.log(present(states)) + (rollout.estimates + rollout.errors)[: len(states)]
            for states, rollout in zip(starts, self._rollouts, strict=True)
        ]
        self.logger.record("rollout/log_objective", np.concatenate(logs).mean())
        self.logger.record("rollout/ep_len_mean", steps / self.n_envs)

    def train(self) -> None:
        """Fit the policy and the critic to the latest rollouts."""
        self.policy.set_training_mode(True)
        self._update_learning_rate(self.policy.optimizer)
        left, logs = self._current_progress_remaining, defaultdict(list)
        weights = {"policy_gradient_loss": 1.0, "value_loss": self.vf_coef}
        weights["entropy_loss"] = FloatSchedule(self.ent_coef)(left)
        for _ in range(self.n_epochs):
            for batch in self._batches():
                self.policy.optimizer.zero_grad()
                size = sum(len(rows) for _, rows in batch)
                for rollout, rows in batch:
                    losses = _losses(self.policy.network, rollout, rows, self.clip_range(left))  # type: ignore[operator]
                    total = torch.stack([weights[name] * losses[name] for name in weights]).sum()
                    (total * len(rows) / size).backward()  # type: ignore[no-untyped-call]
                    for name, loss in losses.items():
                        logs[name].append(loss.item())
                nn.utils.clip_grad_norm_(self.policy.parameters(), self.max_grad_norm, foreach=True)
                self.policy.optimizer.step()
            self._n_updates += 1
        for name, figures in logs.items():
            self.logger.record(f"train/{name}", np.mean(figures))

    def _batches(self) -> list[list[tuple[Rollout, Indices]]]:
        """Shuffle the steps into batches. A batch has a part for each env that it draws on."""
        parts, size = [], cast(int, self.batch_size)
        for rollout in self._rollouts:
            order = torch.randperm(len(rollout.actions)).numpy()
            count = max(round(len(order) / size), 1)
            parts += [(rollout, rows) for rows in np.array_split(order, count)]
        batches: list[list[tuple[Rollout, Indices]]] = []
        for place in torch.randperm(len(parts)):
            if not batches or sum(len(rows) for _, rows in batches[-1]) >= FULL_BATCH * size:
                batches.append([])
            batches[-1].append(parts[place])
        return batches

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_rollouts"]


def require_learnable(env: ProbingVectorEnv) -> None:
    """Refuse an env whose rules `ExpectedPPO` would ignore, or whose model is not known."""
    if env.setup.options.observation != "dict":
        raise InstanceError("ExpectedPPO reads the plain state; drop the env's preset")
    if env.setup.options.price or env.max_episode_steps:
        raise InstanceError(
            "ExpectedPPO learns from the objective alone, in which neither a price nor "
            "max_episode_steps counts; to make probes cost something, give the env a fee"
        )
    env.setup.require_model()


def _natives(env: Any) -> list[ProbingVectorEnv]:
    return [cast(ProbingVectorEnv, env_within(part)) for part in getattr(env, "parts", [env])]


def _losses(network: nn.Module, rollout: Rollout, rows: Indices, clip: float) -> dict[str, Tensor]:
    """Compute PPO's policy, value and entropy losses on some steps of a rollout."""
    policy, critic = run(network, rollout.states[rows])
    advantages = -rollout.errors.clip(-MOST_ADVANTAGE, MOST_ADVANTAGE)
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    advantage, before, target = (
        torch.from_numpy(column[rows]).to(policy)
        for column in (advantages, rollout.log_chances, rollout.estimates + rollout.errors)
    )
    ratio = (policy[np.arange(len(rows)), rollout.actions[rows]] - before).exp()
    gain = torch.minimum(ratio * advantage, ratio.clamp(1 - clip, 1 + clip) * advantage)
    return {
        "policy_gradient_loss": -gain.mean(),
        "value_loss": nn.functional.smooth_l1_loss(critic, target, beta=HUBER_BEND),
        "entropy_loss": (policy.exp() * policy).sum(1).mean(),
    }
