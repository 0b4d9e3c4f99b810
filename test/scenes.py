"""Ray-traced scenes for a low, tilted depth camera. The world has x ahead, y left and z up."""

from typing import NamedTuple

import numpy as np

from fuses_ros.mapping.maker import CloudMaker

PATH, LAWN, THING = range(3)  # `pixel_classifier` gives these to red, green and blue
SIZE = 320, 240


class Camera(NamedTuple):
    x: float = 0.0
    height: float = 0.5
    tilt: float = 17.0  # degrees down
    roll: float = 0.0
    intrinsics: tuple = (280.0, 280.0, 159.5, 119.5)
    yaw: float = 0.0  # degrees to the left

    @property
    def axes(self):
        """The optical frame's, as columns."""
        (ct, cr), (st, sr) = (f(np.radians([self.tilt, self.roll])) for f in (np.cos, np.sin))
        tilted = np.array([[0, -st, ct], [-1, 0, 0], [0, -ct, -st]])
        cy, sy = np.cos(np.radians(self.yaw)), np.sin(np.radians(self.yaw))
        return (
            np.array([[cy, -sy, 0], [sy, cy, 0], [0, 0, 1]])
            @ tilted
            @ np.array([[cr, -sr, 0], [sr, cr, 0], [0, 0, 1]])
        )

    @property
    def origin(self):
        return np.array([self.x, 0.0, self.height])

    def in_world(self, cloud):
        return np.column_stack([cloud[axis].ravel() for axis in "xyz"]) @ self.axes.T + self.origin

    def view(self, boxes=(), lawn=lambda x, y: False, ramp=None):
        """Labels, and depth in metres. A box is two corners; a ramp its foot, end and degrees."""
        (fx, fy, cx, cy), (v, u) = self.intrinsics, np.indices(SIZE[::-1])
        rays = np.dstack([(u - cx) / fx, (v - cy) / fy, np.ones(u.shape)]) @ self.axes.T + 1e-12
        foot, end, degrees = ramp or (1e9, 2e9, 0)
        slope, depth = np.tan(np.radians(degrees)), np.full(u.shape, np.inf)
        pieces = (-1e9, foot, 0, 0), (foot, end, slope, -slope * foot)
        for first, last, rise, base in (*pieces, (end, 3e9, 0, slope * (end - foot))):
            t = (rise * self.x + base - self.height) / (rays[..., 2] - rise * rays[..., 0])
            x = self.x + t * rays[..., 0]
            depth = np.where((t > 0) & (first <= x) & (x <= last), np.minimum(t, depth), depth)
        points = self.origin + np.minimum(depth, 99)[..., None] * rays
        labels = np.where(lawn(points[..., 0], points[..., 1]), LAWN, np.full(u.shape, PATH))
        labels[depth > 12] = THING
        for corners in boxes:
            one, other = ((np.array(corner) - self.origin) / rays for corner in corners)
            near, far = np.minimum(one, other).max(2), np.maximum(one, other).min(2)
            hit = (near > 0) & (near < far) & (near < depth)
            depth[hit], labels[hit] = near[hit], THING
        return labels.astype(np.uint8), np.float32(np.where(depth > 12, np.nan, depth))


def painted(labels):
    """The BGR image that `pixel_classifier` gives these labels."""
    return np.uint8(40 + 190 * np.eye(3)[::-1])[labels]


def cloud_of(topic, result, segmenter, settings):
    """One cloud of a frame that has no past."""
    return CloudMaker()(result, segmenter, settings, [topic]).by_topic[topic]
