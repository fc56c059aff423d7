"""Small drawn sections, whose shape and place are known exactly."""

from pathlib import Path

import numpy as np
import pytest

from rodentspm.sections.pictures.files import Picture
from rodentspm.sections.section import Pose, Section

SIZE = 64


def _draw(pose=None, width=1.0):
    """Draw a smooth, lopsided section on a canvas, on which the stack's point z lies at `pose` of z."""
    x, y = np.indices((SIZE, SIZE)) - (SIZE - 1) / 2
    back = (pose or Pose()).inverse()
    points = (back.a * (x + 1j * y) + back.b) / width
    outline = (22 * (1 - np.hypot(points.real / 22, points.imag / 15)) / 2).clip(0, 1)
    nuclei = [(-10 + 4j, 0.8), (8 + 7j, 0.6), (3 - 7j, -0.6)]
    anatomy = 1 + sum(level * np.exp(-(np.abs(points - centre) ** 2) / 18) for centre, level in nuclei)
    return np.float32(outline * anatomy)


@pytest.fixture
def draw():
    return _draw


@pytest.fixture
def as_sections():
    """Make consecutive sections of canvases, with nothing but what alignment reads."""

    def make(canvases):
        return [
            Section(
                Picture(Path(f"s{number}.png")), number, None, None, None, canvas, canvas > 0.3, np.eye(3)
            )
            for number, canvas in enumerate(canvases, 1)
        ]

    return make
