"""Every setting of the pipeline and of the nodes. `files` reads them from parameter files."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .._support.declaration import Setting, setting
from .._support.limits import MAX_PIXELS

IMAGE_TOPICS = ("labels", "confidence", "color", "overlay", "network_labels")
CLOUD_TOPICS = ("points", "obstacles", "free_space")
# Those of image_transport that the node reads, besides `raw`. The usual one is first.
IMAGE_TRANSPORTS = ("compressed", "zstd")
DEPTH_TRANSPORTS = ("compressedDepth", *IMAGE_TRANSPORTS)
DEPTH_SCALE = (
    "The depth's unit in metres or, if above 1, its units in a metre: 5000 for TUM, 256 for KITTI. "
    "0: as the recording says, or else millimetres for 16 bits and metres for floats."
)
BASE_FRAME = "The robot's frame, with z up. Empty: `base_footprint`, or else `base_link`."
SOLVERS = ("fuses", "dars", "expansion", "lbp", "trws", "exact")
POTENTIALS = ("default", "open")


@dataclass(frozen=True)
class Settings:
    """Of the `Segmenter`. Lengths are in pixels of a 480x360 image, and scale with the image."""

    model: str = setting("", "An ONNX model, or its folder. Empty: the bundled starter model.")
    provider: str = setting(
        "cpu", "ONNX Runtime's execution provider.", choices=("cpu", "cuda", "tensorrt", "openvino")
    )
    threads: int = setting(0, "Threads for the network. 0: one for each usable core.", (0, 256))
    preset: str = setting(
        "default",
        "`paper` is the paper's method. It uses no past frames, no `refine` and no learned costs.",
        choices=("default", "paper"),
    )
    superpixels: int = setting(
        1000, "About how many superpixels. More follow finer edges.", (1, 100_000)
    )
    superpixel_method: str = setting(
        "auto",
        "`slic` is ours, the rest are OpenCV's and far slower. "
        "`auto`: `slic`, or `lsc` for the paper.",
        choices=("auto", "slic", "lsc", "opencv_slic", "seeds"),
    )
    solver: str = setting(
        "fuses", "The method that gives the first labels and bound.", choices=SOLVERS
    )
    budget_ms: float = setting(
        0.0, "Time for the solver, bound included. 0: no limit.", (0, 3_600_000)
    )
    refine: bool = setting(
        True, "Reduce the MRF before the solver, and tighten its labels and bound afterwards."
    )
    sharpening: float = setting(
        1.5, "Restores things that are thinner than one pixel of the network's output.", (0, 5)
    )
    smoothing: float = setting(
        2.0, "Scales the learned cost of class borders. More removes more speckle.", (0, 100)
    )
    edge_contrast: float = setting(
        30.0, "Higher values make a class border between unlike colours cost more.", (1, 500)
    )
    context: float = setting(
        3.5,
        "Higher values penalise a class that no similar-looking region has. 0: no learned costs.",
        (0, 100),
    )
    thin_protection: float = setting(
        5.0, "Higher values shield thin or rare classes from `smoothing` and `context`.", (0, 100)
    )
    temporal: bool = setting(
        True, "Mix in the scores of past frames, moved along the optical flow."
    )
    temporal_weight: float = setting(
        0.8, "How much past frames count in that mix. More is steadier.", (0, 0.98)
    )
    temporal_max_gap: float = setting(
        0.5, "Seconds between frames after which the past is dropped.", (0, 60)
    )
    deadline_ms: float = setting(
        0.0,
        "Labels are due this long after a frame arrives. If the network is late, its newest result "
        "is carried to the frame. 0: wait for the network.",
        (0, 3_600_000),
    )
    network_every: int = setting(
        1, "Run the network on one frame in so many, and carry its result between them.", (1, 250)
    )
    max_evidence_age_ms: float = setting(
        1000.0, "A result of the network that is older is not carried.", (0, 60_000)
    )
    mask: str = setting(
        "",
        "An image that is black where the camera sees the robot or nothing. Those pixels get the "
        "label 255. Empty: none.",
    )
    provider_options: tuple[str, ...] = setting(
        (),
        "Options for `provider`, each as name=value, such as `device_id=1` or "
        "`trt_fp16_enable=true`.",
        pairs=True,
    )
    potentials: str = setting(
        "default",
        "Which learned costs. `default` gains more, but is for non-commercial use. `open` is "
        "under Apache-2.0.",
        choices=POTENTIALS,
    )
    rotate: int = setting(
        0,
        "Degrees clockwise by which the camera's frame must be turned to stand upright. The "
        "outputs stay in the camera's own pixels.",
        (-270, 270),
        step=90,
    )
    student: bool = setting(
        True, "Add to carried evidence what a small student of the network sees in each frame."
    )


@dataclass(frozen=True, kw_only=True)
class SensorSettings:
    """How a camera's messages are read and its clouds are made, in the node and from a bag."""

    encoding: str = setting(
        "", "The images' true encoding, if their driver declares a wrong one. Empty: as declared."
    )
    mono16_min: int = setting(0, "The 16-bit grey value that becomes black.", (0, 65535))
    mono16_max: int = setting(
        0, "The one that becomes white. 0: both follow the images.", (0, 65535)
    )
    lens: str = setting(
        "auto",
        "Whether the image still has its distortion. `auto`: `rectified` if the topic's name has "
        "`rect` in it.",
        choices=("auto", "raw", "rectified"),
    )
    depth_tolerance_ms: float = setting(
        20.0, "The most that the stamps of an image and of its depth may differ.", (0, 10_000)
    )
    check_frame_ids: bool = setting(
        True, "Refuse depth or a CameraInfo that seems to be of another camera than the image."
    )
    obstacle_classes: tuple[str, ...] = setting(
        (), "The classes of `~/obstacles`. Empty: all but `drivable_classes` and the sky."
    )
    drivable_classes: tuple[str, ...] = setting(
        (), "The classes of `~/free_space`. What stands up from them is still an obstacle."
    )
    obstacle_spacing: float = setting(
        0.05, "The thinned clouds have one point for each cube of so many metres.", (0.005, 10)
    )
    depth_scale: float = setting(0.0, DEPTH_SCALE, (0, 1_000_000))
    camera_axes: str = setting(
        "auto",
        "Of the images' frame. `optical` has z ahead; `body` has x ahead and z up, as Gazebo's "
        "has. `auto`: as the transforms show, or else `optical`.",
        choices=("auto", "optical", "body"),
    )
    base_frame: str = setting("", BASE_FRAME)
    pitch_correction: float = setting(
        0.0,
        "For the map: degrees by which the camera looks further down than its transforms say.",
        (-20, 20),
    )


@dataclass(frozen=True)
class NodeSettings(SensorSettings):
    """Of the ROS node, besides the `Segmenter`'s."""

    autostart: bool = setting(
        True, "Configure and activate without a lifecycle manager.", live=False
    )
    image_transport: str = setting(
        "raw",
        "Any other than `raw` is added to the topic's name, as in `image/compressed`.",
        choices=("raw", *IMAGE_TRANSPORTS),
        live=False,
    )
    reliability: str = setting(
        "auto",
        "Of the subscriptions. `auto`: each follows what its publishers offer.",
        choices=("auto", "best_effort", "reliable"),
        live=False,
    )
    max_pixels: int = setting(
        MAX_PIXELS, "Larger images are rejected before they are decoded.", (1, MAX_PIXELS)
    )
    overlay_opacity: float = setting(0.5, "The labels' share of `~/overlay`.", (0, 1))
    overlay_legend: bool = setting(True, "Write class names, time, gap and bound on `~/overlay`.")
    stale_after: float = setting(
        3.0, "Seconds without an image before health is STALE.", (0.1, 3600)
    )
    warn_input_rate: float = setting(1.0, "WARN below this many images a second.", (0, 1000))
    warn_dropped: float = setting(0.75, "WARN above this share of images dropped.", (0, 1))
    warn_latency_ms: float = setting(
        500.0, "WARN above this 95th percentile of latency.", (0, 3_600_000)
    )
    error_latency_ms: float = setting(
        2000.0, "ERROR above this 95th percentile of latency.", (0, 3_600_000)
    )
    warn_over_budget: float = setting(0.25, "WARN above this share of solves cut short.", (0, 1))
    warn_gap: float = setting(
        0.5, "WARN above this mean proved gap, as a share of the energy.", (0, 1000)
    )
    warn_lost: float = setting(0.1, "WARN above this share of images that never arrive.", (0, 1))
    use_depth: bool = setting(False, "Subscribe to `depth`, and use it.", live=False)
    depth_transport: str = setting(
        "raw",
        "Any other than `raw` is added to the topic's name, as in `depth/compressedDepth`.",
        choices=("raw", *DEPTH_TRANSPORTS),
        live=False,
    )
    depth_wait_ms: float = setting(
        10.0,
        "The longest wait for an image's depth. It waits only if the last depth came so soon.",
        (0, 1000),
    )
    warn_no_depth: float = setting(0.25, "WARN above this share of frames without depth.", (0, 1))
    queue_size: int = setting(
        1,
        "Frames that may wait for their turn. Above 1, fewer are dropped and labels come later.",
        (1, 1000),
        live=False,
    )


@dataclass(frozen=True, kw_only=True)
class MapSettings:
    """Of the map, in `fuses_map` and in `fuses map`."""

    drivable_classes: tuple[str, ...] = setting(
        (), "The ground that costs 0. Empty: the segmentation node's."
    )
    ground_costs: tuple[str, ...] = setting(
        (),
        "Other ground, each as class=cost, such as `lawn=60`. A cost is from 0 to 100, which is "
        "lethal. A class that is in neither list stands up, and is lethal.",
        pairs=True,
    )
    passable_classes: tuple[str, ...] = setting(
        (), "Ground that stands but gives way, such as tall grass. A lidar does not make it lethal."
    )
    unknown_cost: int = setting(-1, "Of ground that was not seen. -1: unknown.", (-1, 100))
    resolution: float = setting(0.05, "A cell's side, in metres.", (0.01, 10), live=False)
    max_range: float = setting(
        0.0,
        "Metres within which a sensor maps. 0: twelve times a camera's height, but 4 to 20; and 20 "
        "for a lidar.",
        (0, 200),
    )
    map_frame: str = setting("odom", "The map's frame, with z up.", live=False)
    base_frame: str = setting("", BASE_FRAME)
    base_height: float = setting(0.0, "Metres by which that frame is above the ground.", (-5, 5))
    robot_radius: float = setting(
        0.15, "The ground within so many metres of that frame is never lethal.", (0, 5)
    )
    robot_height: float = setting(
        2.0, "Metres above the ground, past which a lidar's point is no obstacle.", (0.1, 50)
    )
    map_budget_ms: float = setting(
        5.0, "Time for the solver, for a frame and for a sweep. 0: no limit.", (0, 60_000)
    )


@dataclass(frozen=True, kw_only=True)
class MapNodeSettings(MapSettings):
    """Of `fuses_map`."""

    map_size: float = setting(
        40.0, "Metres across the square around the robot that is kept.", (1, 2000), live=False
    )
    cameras: tuple[str, ...] = setting(
        (),
        "The segmentation nodes that it needs, by name. Empty: all that it finds in its namespace "
        "and below.",
        live=False,
    )
    require_lidar: bool = setting(
        False,
        "Need a lidar from the start, and not only once one is found. Remapping `lidar` sets it.",
        live=False,
    )
    output: str = setting(
        "fuses_map", "The folder for `~/save`. If it is taken, a number is added."
    )


def ground_costs(pairs: tuple[str, ...]) -> dict[str, int]:
    """That setting, by class."""
    costs: dict[str, Any] = {}
    for name, _, text in (pair.partition("=") for pair in pairs):
        cost = Setting(f"the cost of {name} in ground_costs", 0, "", (0, 100), (), True)
        costs[name] = cost.check(text)
    return costs


@dataclass(frozen=True)
class CameraSettings:
    """Of the camera node, which reads them at its start."""

    source: str = setting(
        "synthetic", "A video, folder or bag, a webcam's number, or `synthetic`.", live=False
    )
    topic: str = setting("", "Which of a bag's image topics, if it has several.", live=False)
    rate: float = setting(
        0.0, "Frames a second. 0: the source's own, or 15 for a folder.", (0, 1000), live=False
    )
    speed: float = setting(
        1.0, "Multiplies that rate, as `ros2 bag play --rate` does.", (0.001, 1000), live=False
    )
    loop: bool = setting(False, "Start again at the end, rather than exit.", live=False)
    clock: bool = setting(False, "Publish the recording's time on `/clock`.", live=False)
    frame_id: str = setting("camera", "For frames that have no header of their own.", live=False)
    max_frames: int = setting(
        0, "Exit after this many frames. 0: no limit.", (0, 10**9), live=False
    )
    wait_for_subscribers: int = setting(0, "Start only once so many listen.", (0, 100), live=False)
    depth_scale: float = setting(0.0, DEPTH_SCALE, (0, 1_000_000), live=False)
