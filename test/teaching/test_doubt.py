"""Where the ring points."""

import numpy as np

from fuses_ros.teaching.fit.doubt import Doubtable, doubtful_places

GRID = 18, 24


def frame(*doubts, marked=(), hidden=None):
    """Class 0 is sure, but for squares around (row, column) in which another class is as good."""
    logits, unmarked = np.zeros((3, *GRID), np.float32), np.ones(GRID, bool)
    logits[0] = 20
    for row, column, rival in doubts:
        logits[rival, max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2] = 20
    for patch in marked:
        unmarked[patch] = False
    return Doubtable(logits, unmarked, hidden)


def rings(frames, weights=(9, 9, 9), count=1):
    places = doubtful_places(frames, np.array(weights), count)
    return [(n, int(down * GRID[0]), int(across * GRID[1])) for n, across, down in places]


def test_it_prefers_the_class_with_few_marks():
    frames = [frame((5, 5, 1)), frame((9, 14, 2))]
    assert rings(frames, (9, 2, 9), 2) == [(0, 5, 5), (1, 9, 14)]
    assert rings(frames, (9, 9, 2), 2) == [(1, 9, 14), (0, 5, 5)]


def test_it_avoids_the_edge_the_marks_and_the_mask():
    hidden = np.zeros((180, 240), bool)
    hidden[:, 180:] = True
    edge = [(0, column, 2) for column in range(GRID[1])]
    doubtful = frame(*edge, (6, 4, 2), (9, 21, 2), (13, 12, 1), marked=[(6, 4)], hidden=hidden)
    assert rings([doubtful]) == [(0, 13, 12)]
    for _, row, column in rings([doubtful], count=50):
        assert 0 < row < 17 and 0 < column < 18 and np.hypot(row - 6, column - 4) > 2
