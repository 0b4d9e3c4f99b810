"""The rendered garden as a camera's images and a robot's transforms."""

from types import SimpleNamespace

import cv2
import numpy as np
import yaml

from corpus import garden, lidar, maps
from fuses_ros.mapping.grid.tiles import Window

from .graphs import RAW, pixel_classifier
from .media.depths import CLOUD, IMAGE, INFO, SCAN, TF, camera_info, raw_depth
from .media.images import encode
from .scenes import painted

RIG = garden.Rig(size=(192, 144))
LIDAR, SCANNER = garden.Lidar(columns=720), garden.Lidar(0.2, 1, columns=360)
SETTINGS = {"drivable_classes": ["path"], "ground_costs": ["lawn=60"]}


def garden_model(folder):
    return pixel_classifier(
        folder / "m.onnx", size=RIG.size, description=RAW + "classes: [path, lawn, thing]"
    )


def garden_messages(base, boxes=(), with_depth=False, rig=RIG):
    """By topic, the fields of what a driver sends. The sky is painted as a thing."""
    labels, depth = garden.view(rig, base, boxes)
    return {
        "camera_info": camera_info(*rig.size, *rig.intrinsics[:4]),
        **({"depth": raw_depth(np.uint16(np.nan_to_num(depth) * 1000))} if with_depth else {}),
        "image": encode(painted(np.minimum(labels, garden.THING)), "bgr8")[0],
    }


def garden_records(poses, boxes=(), with_depth=False, odometry=lambda number, base: base):
    """For `write_messages`, at 10 Hz. Each pose is recorded after its frame."""
    mount = SimpleNamespace(links=[("base_link", "optical", RIG.mount)])
    records = [("/tf_static", TF, 1, 0, "", mount)]
    for number, base in enumerate(poses):
        time = (100 + number) * 10**8
        for name, message in garden_messages(base, boxes, with_depth).items():
            kind = INFO if name == "camera_info" else IMAGE
            records.append((f"/cam/{name}", kind, time, time, "optical", message))
        link = SimpleNamespace(links=[("odom", "base_link", odometry(number, base))])
        records.append(("/tf", TF, time + 10**8, time, "", link))
    return records


def scan_fields(ranges, stamp_ns, time_increment=0.0):
    """Of a LaserScan that goes once round."""
    stamp = SimpleNamespace(sec=stamp_ns // 10**9, nanosec=stamp_ns % 10**9)
    return SimpleNamespace(
        header=SimpleNamespace(stamp=stamp, frame_id="lidar"),
        angle_min=-np.pi,
        angle_max=np.pi,
        angle_increment=2 * np.pi / len(ranges),
        time_increment=time_increment,
        scan_time=0.1,
        range_min=0.1,
        range_max=30.0,
        ranges=np.array(ranges, np.float32),
        intensities=np.zeros(0, np.float32),
    )


def lidar_message(base, boxes, driver, stamp_ns):
    """The fields of what one of `lidar.DRIVERS` sends, or a `scan`."""
    xyz = (SCANNER if driver == "scan" else LIDAR).sweep(base, boxes)[0]
    if driver == "scan":
        return scan_fields(np.nan_to_num(np.linalg.norm(xyz[0], axis=1), nan=np.inf), stamp_ns)
    seconds = np.broadcast_to(np.linspace(0, 0.002, xyz.shape[1]), xyz.shape[:2])
    return lidar.cloud_fields(lidar.as_driver(driver, xyz, seconds, stamp_ns), stamp_ns)


def lidar_records(poses, boxes, driver, clock_ns=0):
    """To go with `garden_records`. Each sweep is recorded before its frame."""
    mount = (SCANNER if driver == "scan" else LIDAR).mount
    records = [("/tf_static", TF, 1, 0, "", SimpleNamespace(links=[("base_link", "lidar", mount)]))]
    for number, base in enumerate(poses):
        time, kind = (100 + number) * 10**8, SCAN if driver == "scan" else CLOUD
        message = lidar_message(base, boxes, driver, time + clock_ns)
        records.append(("/points", kind, time - 1, time + clock_ns, "lidar", message))
    return records


def read_map(folder):
    """As the map server's documentation has it."""
    about = yaml.safe_load((folder / "map.yaml").read_text())
    assert about["mode"] == "raw" and about["origin"][2] == 0
    costs = cv2.imread(str(folder / about["image"]), cv2.IMREAD_UNCHANGED)[::-1].view(np.int8)
    column, row = (round(part / about["resolution"]) for part in about["origin"][:2])
    return maps.Grid(costs, Window(column, row, *costs.shape[::-1]), about["resolution"])


def grid_of(message):
    info = message.info
    corner = (
        round(part / info.resolution) for part in (info.origin.position.x, info.origin.position.y)
    )
    costs = np.array(message.data, np.int8).reshape(info.height, info.width)
    return maps.Grid(costs, Window(*corner, info.width, info.height), info.resolution)


def cost_at(grid, x, y):
    return grid.on(Window(int(x // grid.resolution), int(y // grid.resolution), 1, 1)).item()
