"""The render modes. Matplotlib and pygame are imported only for the modes that need them."""

from typing import Any

from gymnasium.error import DependencyNotInstalled

from probe_env.errors import one_of
from probe_env.rendering import text
from probe_env.rules.history import History

METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array", "human"], "render_fps": 2}


def checked_mode(mode: str | None) -> str | None:
    return None if mode is None else one_of("render_mode", mode, METADATA["render_modes"])


class Viewer:
    """Renders episodes in any mode, and owns the window of the mode "human"."""

    def __init__(self) -> None:
        self._clock: Any = None  # it paces the window's frames, once that is open

    def render(self, history: History, mode: str | None) -> Any:
        if checked_mode(mode) is None:
            return None
        if mode == "ansi":
            return text.describe(history)
        from probe_env.rendering import image

        frame = image.draw(history)
        if mode == "rgb_array":
            return frame
        self._show(frame)
        return None

    def _show(self, frame: Any) -> None:
        try:
            import pygame
        except ImportError:
            raise DependencyNotInstalled(
                'render_mode="human" needs pygame: pip install "probe-env[human]"'
            ) from None
        pygame.display.init()
        screen = pygame.display.get_surface() or pygame.display.set_mode(frame.shape[1::-1])
        pygame.display.set_caption("probe-env")
        pygame.surfarray.blit_array(screen, frame.swapaxes(0, 1))
        pygame.event.pump()
        pygame.display.flip()
        self._clock = self._clock or pygame.time.Clock()
        self._clock.tick(METADATA["render_fps"])

    def close(self) -> None:
        if self._clock is not None:
            import pygame

            pygame.display.quit()
            self._clock = None

    def __getstate__(self) -> dict[str, Any]:
        return {"_clock": None}  # a copy opens a window of its own
