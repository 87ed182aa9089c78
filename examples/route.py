"""Your own objective: `python examples/route.py [STEPS]`.

Cross a 3 × 3 grid from corner to corner by the shortest route, after probing 6 of its 12 links. A
link that works costs 1 to 9. One that fails, or that is not probed, costs 100.
"""

import heapq
import sys

import numpy as np
import pandas as pd

import agents
from probe_env import Instance

LINKS = [(node, node + 1) for node in range(9) if node % 3 < 2] + [(n, n + 3) for n in range(6)]
EXITS = [  # for each node, its links and where they lead
    [(link, sum(ends) - node) for link, ends in enumerate(LINKS) if node in ends]
    for node in range(9)
]
FAILED = 100
STEPS = 300_000


def length(seen: dict[int, float]) -> float:
    """Of the shortest route from node 0 to node 8, by Dijkstra's algorithm."""
    frontier, reached = [(0.0, 0)], {}
    while 8 not in reached:
        distance, node = heapq.heappop(frontier)
        if node not in reached:
            reached[node] = distance
            for link, neighbour in EXITS[node]:
                heapq.heappush(frontier, (distance + seen.get(link, FAILED), neighbour))
    return reached[8]


def grid(rng: np.random.Generator, probes: int = 6) -> Instance:
    costs, chances = rng.integers(1, 10, len(LINKS)), rng.uniform(0.55, 0.9, len(LINKS))
    links = [
        {"name": f"{one}-{other}", "values": [cost, FAILED], "probs": [works, 1 - works]}
        for (one, other), cost, works in zip(LINKS, costs, chances, strict=True)
    ]
    limit = {"type": "cardinality", "budget": probes}
    return Instance.from_dict({"objective": length, "constraint": limit, "elements": links})


instance = grid(np.random.default_rng(0))  # on the command line, this is route:instance


def main(steps: int = STEPS, problem: Instance = instance) -> pd.DataFrame:
    from sb3_contrib import MaskablePPO

    envs = agents.make_vec_env("Probing-v0", 64, instance=problem, reward="expected")
    model = MaskablePPO(
        "MultiInputPolicy",
        envs,
        learning_rate=3e-3,
        n_steps=32,
        batch_size=256,
        n_epochs=4,
        gamma=1,
        gae_lambda=0.5,
        ent_coef=0.05,
        seed=0,
    )
    rivals = ["greedy", "fixed_set", "metamin", "metamin@inf", "optimal"]
    table = agents.compare(problem, [model.learn(steps), *rivals])
    print(table[["policy", "augmentation", "objective", "ratio", "spend"]].round(2))
    return table


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else STEPS)
