import gymnasium as gym
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from probe_env import Instance
from probe_env.rendering import image
from tests.marks import quick_every
from tests.samples import ENV_IDS

HOSTILE = ["\x1b[31mred", r"$\frac$", "[bold]x", "日本"]


@quick_every(3)
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_frames_change_and_are_not_blank_in_the_second_episode(env_id):
    env = gym.make(env_id, render_mode="rgb_array")
    env.reset(seed=0)
    env.step(env.action_space.n - 1)
    env.reset()
    first = env.render()
    env.step(0)
    second = env.render()
    assert (first.shape, first.dtype) == (second.shape, np.uint8) == ((544, 960, 3), np.uint8)
    assert (first < 200).any(axis=2).mean() > 0.02
    assert (first != second).any()


def test_text_shows_the_state_and_spells_out_escape_codes():
    instance = Instance.from_samples({name: [3, 8] for name in HOSTILE}, budget=1)
    env = gym.make("Probing-v0", instance=instance, render_mode="ansi")
    env.reset(options={"outcomes": [3] * 4})
    env.step(0)
    text = env.render()
    assert "\x1b" not in text
    for part in r"\x1b[31mred", "objective 3", "budget left: 0 of 1", "saw 3", "blocked", "8 (50%)":
        assert part in text


def test_names_are_drawn_as_text():
    instance = Instance.from_samples({name: [3, 8] for name in HOSTILE}, budget=1)
    env = gym.make("Probing-v0", instance=instance, render_mode="rgb_array")
    env.reset(seed=0)
    assert env.render().shape == (544, 960, 3)


def test_an_adaptive_episode_has_a_logarithmic_axis_and_no_clipped_text(monkeypatch):
    figures = []
    monkeypatch.setattr(image, "FigureCanvasAgg", lambda x: figures.append(x) or FigureCanvasAgg(x))
    env = gym.make("MinElementKnapsack-v0", track="adaptive", render_mode="rgb_array")
    env.reset(seed=1)
    env.step(39)
    env.render()
    (figure,) = figures
    axes = figure.axes[1]
    low, high = axes.transData.transform([(0, 1e3), (0, 1e6)])[:, 1]
    assert high - low > 50  # pixels
    for text in axes.yaxis.label, *axes.texts:
        assert all(figure.bbox.contains(*corner) for corner in text.get_window_extent().corners())


@pytest.mark.parametrize(
    ("augmentation", "line"),
    [(1, "probes left: 5 of 6"), (2, "probes left: 11 of 12   independent sets used: 1")],
)
def test_a_matroid_shows_the_probes_that_are_left(augmentation, line):
    env = gym.make(
        "MinKMatroid-v0", track="adaptive", augmentation=augmentation, render_mode="ansi"
    )
    env.reset(seed=1)
    env.step(3)
    lines = env.render().splitlines()
    assert lines[1] == line
    assert not any("(0%)" in one or "(100%)  " in one for one in lines)


def test_the_window_shows_each_step(monkeypatch):
    pygame = pytest.importorskip("pygame")
    shown, drawn = (gym.make("IHeads-v0", render_mode=mode) for mode in ("human", "rgb_array"))
    for env in shown, drawn:
        env.reset(seed=0)
        env.step(1)
    screen = pygame.surfarray.array3d(pygame.display.get_surface())
    assert (screen.swapaxes(0, 1) == drawn.render()).all()
    shown.close()
    assert not pygame.display.get_init()
