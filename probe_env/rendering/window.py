"""Frames in a window."""

import numpy as np
from gymnasium.error import DependencyNotInstalled
from numpy.typing import NDArray


class Window:
    def __init__(self, frames_per_second: int) -> None:
        try:
            import pygame
        except ImportError:
            raise DependencyNotInstalled(
                'render_mode="human" needs pygame: pip install "probe-env[human]"'
            ) from None
        self._pygame, self._clock, self._rate = pygame, pygame.time.Clock(), frames_per_second

    def show(self, frame: NDArray[np.uint8]) -> None:
        pygame = self._pygame
        pygame.display.init()
        screen = pygame.display.get_surface() or pygame.display.set_mode(frame.shape[1::-1])
        pygame.display.set_caption("probe-env")
        pygame.surfarray.blit_array(screen, frame.swapaxes(0, 1))
        pygame.event.pump()
        pygame.display.flip()
        self._clock.tick(self._rate)

    def close(self) -> None:
        self._pygame.display.quit()
