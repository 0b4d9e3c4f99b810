"""One calibration, as programs write it and as people type it."""

import pytest

from fuses_ros.intrinsics import Intrinsics, from_camera_info
from fuses_ros.media.depth.calibration import read_calibration

K, D = "[560, 0, 319.5, 0, 561, 239.5, 0, 0, 1]", "[-0.2, 0.05, 0.001, 0.002, 0]"
USUAL = f"""image_width: 640
image_height: 480
camera_name: front
camera_matrix: {{rows: 3, cols: 3, data: {K}}}
distortion_model: plumb_bob
distortion_coefficients: {{rows: 1, cols: 5, data: {D}}}
"""
KALIBR = """cam0:
  camera_model: pinhole
  intrinsics: [560, 561, 319.5, 239.5]
  distortion_model: radtan
  distortion_coeffs: [-0.2, 0.05, 0.001, 0.002]
  resolution: [640, 480]
"""
ECHO = f"header:\n  frame_id: cam\nheight: 480\nwidth: 640\nd: {D}\nk: {K}\nbinning_x: 0\n---\n"
SINGLES = {"fx": 560, "fy": 561, "cx": 319.5, "cy": 239.5, "width": 640, "height": 480}
SINGLES |= {"k1": -0.2, "k2": 0.05, "p1": 0.001, "p2": 0.002, "fps": 30}


def read(tmp_path, text):
    (tmp_path / "camera_info.yaml").write_text(text)
    return read_calibration(tmp_path / "camera_info.yaml")


@pytest.mark.parametrize(
    "text",
    [
        USUAL,
        USUAL.replace("image_", ""),
        USUAL.replace("distortion_coefficients", "dist_coeff"),
        USUAL.replace(
            f"{{rows: 3, cols: 3, data: {K}}}", "[[560, 0, 319.5], [0, 561, 239.5], [0, 0, 1]]"
        ),
        "%YAML:1.0\n---\n" + USUAL.replace(": {", ": !!opencv-matrix {"),
        USUAL + "height: 0.45\ndistance_to_ground: 0.4\nresolution: 1x1",
        "resolution: 640x480\nlens: {k1: -0.2, k2: 0.05, p1: 0.001, p2: 0.002, k4: 0}\n"
        "camera: {intrinsics: {fx: 560, fy: 561, cx: 319.5, cy: 239.5}}",
        ECHO * 2,
        KALIBR,
        "".join(f"Camera.{key}: {value}\n" for key, value in SINGLES.items()),
    ],
)
def test_it_keeps_its_size_and_distortion(tmp_path, text):
    halved = Intrinsics(280, 280.5, 159.5, 119.5, (-0.2, 0.05, 0.001, 0.002, 0))
    found = from_camera_info(read(tmp_path, text), 320, 240)
    assert found[:4] == halved[:4] and (*found.distortion, 0)[:5] == halved.distortion


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (USUAL.replace(K, "[560, 0, 0, 0, 561, 0, 319.5, 239.5, 1]"), "is transposed"),
        (USUAL.replace("coefficients", "coeficients"), "distortion_coeficients is no known key"),
        (USUAL.replace("image_width", "image_widht"), "image_widht is no known key"),
        (USUAL.replace("image_height: 480\n", ""), "only one of"),
        (USUAL.replace("distortion_coefficients", "lens_distortion"), "is no known key"),
        (USUAL + "roi: {width: [a]}", "roi's width"),
        (KALIBR + KALIBR.replace("cam0", "cam1"), "several cameras, cam0, cam1"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, text, words):
    with pytest.raises(ValueError, match=f"camera_info.yaml: .*{words}"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("lens", "model", "distortion"),
    [
        ("k1: 1, k2: 2, k3: 3, k4: 4", "equidistant", [1, 2, 3, 4]),
        ("fisheye_model: 1, D: [1, 2, 3, 4]", "equidistant", [1, 2, 3, 4]),
        ("k1: 1, k2: 2, k3: 5, k4: 6, k5: 7, k6: 8, p1: 3, p2: 4", "", [1, 2, 3, 4, 5, 6, 7, 8]),
    ],
)
def test_the_lens_is_told_by_its_coefficients(tmp_path, lens, model, distortion):
    info = read(tmp_path, f"{{K: {K}, {lens}}}")
    assert (info.distortion_model, info.d) == (model, distortion)
