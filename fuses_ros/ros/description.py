"""What a segmentation node tells `fuses_map` of itself, as JSON on a latched topic.

The topic is private to the two. It needs no package that a robot may lack, as `~/label_info` does.
"""

from __future__ import annotations

import json
from typing import Any, NamedTuple

from rclpy.qos import DurabilityPolicy, QoSProfile

from .._support.declaration import checked, declared
from ..mapping.grid.camera import MapCamera
from ..settings import NodeSettings, SensorSettings

TOPIC = "description"
DEPTH = "_depth"  # each frame's, as it was used; hidden, so that a bag does not hold it twice
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Description(NamedTuple):
    camera: MapCamera
    image_topic: str
    use_depth: bool


def describe(segmenter: Any, options: NodeSettings, image_topic: str) -> str:
    return json.dumps(
        {
            "classes": segmenter.classes,
            "colors": segmenter.colors.tolist(),
            "rotate": segmenter.settings.rotate,
            "sensor": {name: getattr(options, name) for name in declared(SensorSettings)},
            "image_topic": image_topic,
            "use_depth": options.use_depth,
        }
    )


def read_description(node: str, text: str) -> Description:
    """Raises a ValueError for text that is none."""
    try:
        found = json.loads(text)
        known = {k: v for k, v in found["sensor"].items() if k in declared(SensorSettings)}
        sensor = SensorSettings(**checked(SensorSettings, known))
        classes, colors = tuple(map(str, found["classes"])), tuple(map(tuple, found["colors"]))
        camera = MapCamera(node, classes, colors, int(found["rotate"]), sensor)
        return Description(camera, str(found["image_topic"]), bool(found["use_depth"]))
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"{node}/{TOPIC} is no segmentation node's ({error!r})") from None
