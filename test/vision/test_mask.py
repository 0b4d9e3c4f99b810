"""The mask for the robot's own body."""

import cv2
import numpy as np
import pytest
from PIL import Image

from fuses_ros import Segmenter
from fuses_ros.mapping.clouds import obstacle_cloud
from fuses_ros.settings import NodeSettings
from fuses_ros.vision.mask import read_mask
from fuses_ros.vision.render.outputs import output_image

from ..graphs import pixel_classifier
from ..media.images import blobs

HIDDEN = np.hypot(*np.ogrid[-60:60, -80:80]) > 70


@pytest.fixture
def mask(tmp_path):
    cv2.imwrite(str(tmp_path / "mask.png"), np.uint8(~HIDDEN) * 255)
    return tmp_path / "mask.png"


@pytest.mark.parametrize("settings", [{}, {"network_every": 2}, {"preset": "paper"}])
def test_what_is_hidden_has_no_say_and_is_no_obstacle(tmp_path, mask, settings):
    model, results = pixel_classifier(tmp_path / "m.onnx", size=(160, 120)), []
    for paint, near in (0, 300), ((0, 0, 255), 900):
        segmenter = Segmenter(model, mask=mask, superpixel_method="slic", **settings)
        bgr, depth = blobs(160, 120), np.where(HIDDEN, near, 2000).astype(np.uint16)
        bgr[HIDDEN] = paint
        results += [[segmenter(bgr, t, None, depth, (99, 99, 80, 60)) for t in (0, 0.1)][-1]]
    result = results[0]
    np.testing.assert_array_equal(result.labels, results[1].labels)
    np.testing.assert_array_equal(result.labels == 255, HIDDEN)
    np.testing.assert_array_equal(np.isnan(result.points[..., 2]), HIDDEN)
    assert result.regions.area.sum() == np.count_nonzero(~HIDDEN)
    assert set(obstacle_cloud(result, segmenter.colors, np.ones(3, bool), 0.1)["z"]) == {2.0}
    for topic in ("confidence", "color"):
        image = output_image(topic, bgr, result, segmenter, NodeSettings())[0]
        assert not image[HIDDEN].any() and image[~HIDDEN].any()


def test_a_mask_serves_any_size_of_its_proportions(segmenter, mask):
    masked = segmenter.with_settings(mask=str(mask))
    masked.warm_up()
    labels = masked(blobs(1600, 1200), 0.0).labels
    assert (labels[HIDDEN.repeat(10, 0).repeat(10, 1)] == 255).all()
    assert np.mean(labels == 255) == pytest.approx(HIDDEN.mean(), abs=0.005)
    with pytest.raises(ValueError, match=r"mask\.png is 160x120, but the image is 160x90"):
        masked(blobs(160, 90))


def test_masks_as_people_save_them(tmp_path):
    seen, black = np.uint8(~HIDDEN), np.zeros((120, 160, 3), np.uint8)
    images = {
        "ones.png": seen,
        "bits.png": ~HIDDEN,
        "deep.png": seen.astype(np.uint16) * 65535,
        "lossy.jpg": seen * 255,
        "erased.png": np.dstack([black + 200, seen * 255]),
        "painted.png": np.dstack([black, 255 - seen * 255]),
    }
    for name, pixels in images.items():
        Image.fromarray(pixels).save(tmp_path / name)
        np.testing.assert_array_equal(read_mask(str(tmp_path / name)).hidden((120, 160)), HIDDEN)
    Image.fromarray(black).save(tmp_path / "black.png")
    (tmp_path / "text.png").write_text("no image")
    for name, cause in ("black", "hide everything"), ("text", "not an image"), ("no", "no such"):
        with pytest.raises(ValueError, match=cause):
            read_mask(str(tmp_path / f"{name}.png"))
