"""Our projection, against OpenCV's."""

import cv2
import numpy as np
import pytest

from fuses_ros.geometry.projection import lens_of, project
from fuses_ros.intrinsics import Intrinsics, checked_intrinsics, pixel_rays

project = project.py_func
LENSES = [
    ("plumb_bob", ()),
    ("plumb_bob", (-0.3, 0.1, 0.002, -0.001, 0.0)),
    ("rational_polynomial", (0.5, -0.1, 0.001, 0.0, 0.02, 0.8, 0.01, 0.0)),
    ("plumb_bob", (-0.1, 0, 0, 0, 0, 0, 0, 0, 0.01, 0.002, -0.01, 0.003, 0.02, -0.03)),
    ("equidistant", (-0.04, 0.01, 0.002, -0.001)),
]


@pytest.mark.parametrize(("model", "terms"), LENSES)
def test_points_land_where_opencv_puts_them(model, terms):
    camera = checked_intrinsics(Intrinsics(300, 310, 158, 121, terms, model))
    rays = pixel_rays(camera, 320, 240)[:, ::17, ::23].reshape(2, -1).T
    points = np.column_stack([rays, np.ones(len(rays))]) * 2.5
    matrix, none = np.array([[300, 0, 158], [0, 310, 121], [0, 0, 1.0]]), np.zeros(3)
    theirs = cv2.fisheye.projectPoints if model == "equidistant" else cv2.projectPoints
    expected = theirs(points[:, None], none, none, matrix, np.array(terms or [0.0] * 4))[0]
    ours = [project(lens_of(camera, 320, 240), *point) for point in points]
    np.testing.assert_allclose(ours, expected[:, 0], atol=1e-6)


def test_what_is_behind_or_far_outside_is_not_folded_into_the_image():
    lens = lens_of(Intrinsics(300, 300, 160, 120, (-0.3, 0, 0, 0)), 320, 240)
    assert np.isnan([project(lens, 1.7, 0, 1), project(lens, 0, 0, -1)]).all()
