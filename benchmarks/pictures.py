"""Draw the envs for the manual: `python -m benchmarks.pictures`."""

from pathlib import Path

import gymnasium as gym
from PIL import Image

import agents
from benchmarks.stepping import ENV_IDS

IMAGES = Path(__file__).parents[1] / "docs" / "images"
SEED = 6
COLOURS = 128  # a small palette keeps the files small
MILLISECONDS, PAUSE = 1100, 2600


def frames_of(env_id: str) -> list[Image.Image]:
    """An episode of the optimal policy."""
    env = gym.make(env_id, family="heavy_tail", render_mode="rgb_array")
    agent, (observation, _), ended = (
        agents.ScriptedAgent("optimal", env),
        env.reset(seed=SEED),
        False,
    )
    frames = [env.render()]
    while not ended:
        action = agent.predict(observation)[0]
        observation, _, ended, _, _ = env.step(action)
        frames.append(env.render())
    images = [Image.fromarray(frame) for frame in frames]  # type: ignore[arg-type]
    return [image.quantize(COLOURS, Image.Quantize.FASTOCTREE) for image in images]


def main() -> None:
    IMAGES.mkdir(exist_ok=True)
    for env_id in ENV_IDS:
        first, *rest = frames = frames_of(env_id)
        frames[len(frames) // 2].save(IMAGES / f"{env_id.removesuffix('-v0')}.png", optimize=True)
        if env_id == ENV_IDS[0]:
            durations = [MILLISECONDS] * len(rest) + [PAUSE]
            first.save(
                IMAGES / "episode.gif",
                save_all=True,
                append_images=rest,
                duration=durations,
                loop=0,
            )


if __name__ == "__main__":
    main()
