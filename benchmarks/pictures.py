"""Draw the envs and docs/figures/ for the manual: `python -m benchmarks.pictures`."""

import gymnasium as gym
import pandas as pd
from PIL import Image

import agents
from agents.plots.style import Plot, log_scale, tidy
from benchmarks.results.bench import DOCS
from benchmarks.stepping import ENV_IDS

IMAGES = DOCS / "images"
SEED = 6
COLOURS = 128  # a small palette keeps the files small
MILLISECONDS, PAUSE = 1100, 2600


def frames_of(env_id: str) -> list[Image.Image]:
    """Render an episode of the optimal policy, frame by frame."""
    env = gym.make(env_id, family="heavy_tail", render_mode="rgb_array")
    agent = agents.ScriptedAgent("optimal", env)
    observation, _ = env.reset(seed=SEED)
    frames, ended = [env.render()], False
    while not ended:
        action = agent.predict(observation)[0]
        observation, _, ended, _, _ = env.step(action)
        frames.append(env.render())
    images = [Image.fromarray(frame) for frame in frames]  # type: ignore[arg-type]
    return [image.quantize(COLOURS, Image.Quantize.FASTOCTREE) for image in images]


def learners() -> Plot:
    """Plot each training seed's distance from the optimum on Min-Element, with its interval."""
    alone, others, ablation = (
        pd.read_csv(DOCS / "figures" / f"{part}.csv") for part in ("alone", "others", "ablation")
    )
    ours = alone[(alone["case"] == ENV_IDS[0]) & alone["policy"].str.startswith("seed")]
    panels = {
        "Learner": pd.concat([ours.assign(case="MaskablePPO, ElementPolicy"), others]),
        "Taken away": ablation,
    }
    figure = Plot(8, 5)
    for axes, (title, rows) in zip(figure.subplots(2, sharex=True), panels.items(), strict=True):
        places, cases = pd.factorize(rows["case"])
        seeds = rows.groupby("case").cumcount()
        heights, excess = places + 0.2 * (seeds - seeds.mean()), 100 * (rows["ratio"] - 1)
        axes.errorbar(excess, heights, xerr=100 * rows["margin"], fmt="o", markersize=4)
        tidy(axes).set_yticks(range(len(cases)), cases)
        axes.set_title(title, loc="left")
        axes.invert_yaxis()
    log_scale(axes, "x")
    axes.set_xlabel("% above the optimum")
    return figure


def main() -> None:
    learners().savefig(IMAGES / "learners.png", dpi=90)
    for env_id in ENV_IDS:
        first, *rest = frames = frames_of(env_id)
        frames[len(frames) // 2].save(IMAGES / f"{env_id.removesuffix('-v0')}.png", optimize=True)
        if env_id == ENV_IDS[0]:
            durations = [MILLISECONDS] * len(rest) + [PAUSE]
            path = IMAGES / "episode.gif"
            first.save(path, save_all=True, append_images=rest, duration=durations, loop=0)


if __name__ == "__main__":
    main()
