"""Compile kernels on two cores. Test processes would ask for the same one, and wait for each other.

A kernel has one form without matroids and one with them. `make test` needs the second only of the
env and the solver. `python -m tests.warm_up all` compiles the rest too.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import gymnasium as gym

import agents
import policies
from probe_env.compiled import interpreting

PLAIN, MATROID = "MinKKnapsack-v0", "MinKMatroid-v0"


def step(env_id, **options):
    env = gym.make(env_id, n=6, **options)
    env.reset(seed=0)
    env.step(0)
    return env.unwrapped.instance


def ladder(env_id):
    step(env_id, preset="learning")


def solver(env_id):
    instance = step(env_id)
    policies.optimal_value(instance)
    policies.lower_bound(instance)


def planners(env_id):
    agents.compare(env_id, ["metamin_budgeted", "lookahead"], instances=1, n=6)


def ladder_agent(env_id):
    agents.load("pretrained-ladder").policy(step(env_id)).next_probe({})


def plan_features(env_id):
    agents.load("pretrained").policy(step(env_id)).next_probe({})


def compile_for(job, env_id):
    interpreting.ALLOWANCE = 0
    job(env_id)


# The forms of a kernel share a lock, so they are kept apart here.
QUICK = [
    (solver, PLAIN),
    (plan_features, PLAIN),
    (solver, MATROID),
    (ladder, PLAIN),
    (ladder_agent, PLAIN),
    (planners, PLAIN),
]
REST = [(job, MATROID) for job in (plan_features, ladder, ladder_agent, planners)]

if __name__ == "__main__":
    jobs = QUICK + REST if sys.argv[1:] == ["all"] else QUICK
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(compile_for, *zip(*jobs, strict=True)))
