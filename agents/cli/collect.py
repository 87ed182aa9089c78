"""Record a policy's episodes as a Minari dataset."""

from argparse import ArgumentParser, Namespace

from agents.cli import options
from probe_env import InstanceError


def configure(parser: ArgumentParser) -> None:
    options.add_problem(parser)
    options.add_output(parser, "the root folder of datasets (default: Minari's own)")
    options.add_augmentation(parser)
    options.add_fee(parser)
    parser.add_argument(
        "--policy", default="optimal", help="a policy, a shipped agent or a run folder"
    )
    parser.add_argument("--episodes", type=int, default=1000, help="how many (default 1000)")
    parser.add_argument("--seed", type=int, default=0, help="picks the instances and the draws")
    parser.add_argument("--preset", help="learning: its observation, reward, masks and draws")
    parser.add_argument("--reward", help="dense, sparse, expected or scaled")
    parser.add_argument("--price", type=float, help="what one budget of spend costs (default 0)")
    parser.add_argument("--dataset-id", help="default: probe-env/ENV/POLICY-v0")
    parser.add_argument(
        "--action-values", action="store_true", help="store each action's optimal value in infos"
    )


def run(arguments: Namespace) -> None:
    from agents.entries import line_up
    from agents.integrations.minari import collect
    from agents.support.tables import to_json
    from agents.task import Task

    env_options = options.given(arguments, "augmentation", "fee", "preset", "reward", "price")
    task = Task.of(arguments.problem, **options.problem_options(arguments), **env_options)
    setup, limit = task.setup, task.setup.options.augmentation
    (contender,) = line_up([arguments.policy], limit, setup.constraint_type, setup.shape)
    if contender.augmentation > limit:
        raise InstanceError(
            f"{arguments.policy} would overspend in this env; pass --augmentation instead"
        )
    made = collect(
        task,
        contender.name,
        contender.policy,
        arguments.episodes,
        arguments.seed,
        arguments.dataset_id,
        arguments.out,
        arguments.action_values,
    )
    line = "wrote {dataset_id} to {path}: {episodes} episodes, {steps} steps".format(**made)
    print(to_json(made).rstrip() if arguments.json else line)
