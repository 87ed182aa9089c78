"""The policies and the agents that ship with the package."""

from agents.learning.plan.agent import PlanAlone
from benchmarks.markdown import Row, print_table
from benchmarks.results.bench import Bench, ratios, show
from benchmarks.stepping import ENV_IDS
from probe_env.envs.families import FAMILIES

RIVALS = [
    *("metamin_budgeted", "fixed_set", "submodular", "greedy"),
    *("threshold", "metamin", "random", "metamin@inf"),
]
LARGE_INSTANCES, LARGE_EPISODES = 50, 32


def defaults(bench: Bench) -> None:
    for env_id in ENV_IDS:
        best = ("optimal", "lookahead", "pretrained-ladder", "pretrained")
        contenders = {name: name for name in best} | {"plan alone": PlanAlone}
        contenders |= {name.replace("@inf", " as published"): name for name in RIVALS}
        show(env_id, bench.compare(env_id, contenders, baseline="metamin_budgeted"))


def families(bench: Bench) -> None:
    names = ["pretrained-ladder", "pretrained", "lookahead", "fixed_set", "greedy"]
    rows: list[Row] = [
        {"family": family, **ratios(bench.compare(ENV_IDS[0], names, family=family))}
        for family in FAMILIES[:-1]
    ]
    print_table("families", rows)


def large(bench: Bench) -> None:
    names = ["lookahead", "pretrained-ladder", "pretrained", "metamin_budgeted", "greedy"]
    sizes = {"instances": LARGE_INSTANCES, "episodes": LARGE_INSTANCES * LARGE_EPISODES}
    for env_id in ENV_IDS:
        table = bench.compare(env_id, names, n=100, exact_decisions=LARGE_EPISODES, **sizes)
        show(f"{env_id}, n = 100", table)
