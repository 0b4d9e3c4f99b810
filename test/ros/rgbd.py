"""A depth camera that shows ray-traced scenes to a real node, with the launch files' defaults."""

import array

import numpy as np

from ..conftest import ROOT
from ..graphs import RAW, pixel_classifier
from ..media.depths import camera_info, raw_depth
from ..media.images import encode
from ..scenes import SIZE, Camera, painted

CLASSES = RAW + "classes: [path, lawn, person]"


class Rig:
    def __init__(self, world, folder, *arguments, **parameters):
        from sensor_msgs.msg import CameraInfo, Image

        model = pixel_classifier(folder / "m.onnx", size=(160, 120), description=CLASSES)
        defaults = "--params-file", str(ROOT / "config/fuses.yaml")
        usual = {"model": model, "use_depth": True, "drivable_classes": "[path]"}
        self.process, self.world = world.start(*defaults, *arguments, **usual | parameters), world
        self._kinds = {"camera_info": CameraInfo, "depth/camera_info": CameraInfo}
        self._kinds |= {"depth": Image, "image": Image}
        self._topics = {n: world.node.create_publisher(k, n, 10) for n, k in self._kinds.items()}
        self.show(*Camera().view())

    def show(self, labels, metres, intrinsics=None, **more):
        """What `send` sends from now on."""
        self.contents = {
            "camera_info": camera_info(*labels.shape[::-1], *intrinsics or Camera().intrinsics),
            **more,
            "depth": raw_depth(np.uint16(np.nan_to_num(metres) * 1000)),
            "image": encode(painted(labels), "bgr8")[0],
        }

    def send(self, stamp=None, pause=0.07):
        stamp = stamp or self.world.node.get_clock().now().to_msg()
        for name, content in self.contents.items():
            fields = {k: v for k, v in vars(content).items() if k != "roi"}
            fields |= {"data": array.array("B", content.data)} if "data" in fields else {}
            message = self._kinds[name](**fields)
            message.header.stamp, message.header.frame_id = stamp, "optical"
            self._topics[name].publish(message)
        self.world.pause(pause)

    def until(self, condition, **options):
        return self.world.until(lambda: self.send(**options) or condition())


WHOLE_INFO = camera_info(*SIZE, *Camera().intrinsics)
