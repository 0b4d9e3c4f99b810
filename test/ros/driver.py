"""A camera driver in a process of its own: python driver.py RELIABILITY WIDTH HEIGHT FRAMES."""

import array
import sys
import time

import rclpy
from rcl_interfaces.srv import ListParameters
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Image

width, height, count = map(int, sys.argv[2:5])
rclpy.init()
node = rclpy.create_node("driver")
publisher = node.create_publisher(
    Image, "image", 10 if sys.argv[1] == "reliable" else qos_profile_sensor_data
)
message = Image(width=width, height=height, encoding="rgb8", step=3 * width)
message.data = array.array("B", bytes(3 * width * height))
while not publisher.get_subscription_count():
    time.sleep(0.01)
# Endpoints are discovered in order, so a reply shows that the node knows the publisher.
client = node.create_client(ListParameters, "/fuses/list_parameters")
client.wait_for_service()
while True:
    reply = client.call_async(ListParameters.Request())
    rclpy.spin_until_future_complete(node, reply, timeout_sec=0.2)
    if reply.done():
        break
for _ in range(count):
    message.header.stamp = node.get_clock().now().to_msg()
    publisher.publish(message)
    time.sleep(0.2)
time.sleep(3)
