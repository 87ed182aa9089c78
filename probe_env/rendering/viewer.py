"""The render modes. Matplotlib and pygame are imported only for the modes that need them."""

from typing import Any

from probe_env.errors import one_of
from probe_env.rendering import text
from probe_env.rules.history import History

METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array", "human"], "render_fps": 2}


def checked_mode(mode: str | None) -> str | None:
    return None if mode is None else one_of("render_mode", mode, METADATA["render_modes"])


class Viewer:
    def __init__(self) -> None:
        self._window: Any = None

    def render(self, history: History, mode: str | None) -> Any:
        if checked_mode(mode) is None:
            return None
        if mode == "ansi":
            return text.describe(history)
        from probe_env.rendering import image, window

        frame = image.draw(history)
        if mode == "rgb_array":
            return frame
        self._window = self._window or window.Window(METADATA["render_fps"])
        self._window.show(frame)
        return None

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None

    def __getstate__(self) -> dict[str, Any]:
        return {"_window": None}  # a copy opens a window of its own
