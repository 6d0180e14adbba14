"""The QAM constellations of STANAG 4539 (110B tables C-V to C-VII), as points by label.

They fit inside the unit circle, and are not on a square grid.
"""

import numpy as np

from ...conventions import Array


def _mirrored(quadrant: Array, labels: Array, left_bit: int, lower_bit: int) -> Array:
    """All four quadrants, where one bit of the label mirrors a point to the left and another
    mirrors it down. `labels` are those of the points in `quadrant`."""
    points = np.empty(4 * len(quadrant), complex)
    points[labels] = quadrant
    points[labels | left_bit] = -quadrant.conj()
    points[labels | lower_bit] = quadrant.conj()
    points[labels | left_bit | lower_bit] = -quadrant
    return points


def qam16() -> Array:
    """(16,) points: twelve on the unit circle and four inside. The two highest bits of a label
    choose the quadrant."""
    inner = 0.258819 + 0.258819j
    outer_degrees = [[30, 60, 0], [120, 90, 150], [-60, -90, -30], [-150, -120, 180]]
    outer = np.exp(1j * np.radians(outer_degrees))
    return np.column_stack([outer, inner * np.array([1, 1j, -1j, -1])]).ravel()


def qam32() -> Array:
    """(32,) points: sixteen on the unit circle, around a square of sixteen."""
    near, far = 0.173415, 0.520246
    rim = [0.866380 + 0.499386j, 0.984849 + near * 1j, 0.499386 + 0.866380j, near + 0.984849j]
    square = [complex(real, imaginary) for real in (far, near) for imaginary in (far, near)]
    return _mirrored(np.array(rim + square), np.arange(8), 0b01000, 0b10000)


def qam64() -> Array:
    """(64,) points: twenty-eight on or near the unit circle, around a square of thirty-six."""
    # Two bits of the label choose the column and two the row, each from these levels or the rim.
    levels = (0.588429, 0.117686, 0.353057)
    rim = np.array([0.822878 + 0.568218j, 0.821137 + 0.152996j, 0.932897 + 0.360142j])
    quadrant = np.ones((4, 4), complex)
    quadrant[0, 1:] = rim
    quadrant[1:, 0] = 1j * rim.conj()
    quadrant[1:, 1:] = np.add.outer(levels, 1j * np.array(levels))
    labels = np.add.outer(8 * np.arange(4), np.arange(4))
    points = _mirrored(quadrant.ravel(), labels.ravel(), 0b100000, 0b000100)
    # The four points on the axes are no mirror images of each other.
    points[[0, 4, 32, 36]] = 1, -1j, 1j, -1
    return points
