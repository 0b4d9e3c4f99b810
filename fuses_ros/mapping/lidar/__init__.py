"""A lidar beside the cameras. `labeller` gives a sweep's points their classes, and `feed` puts
them in the map.

`pairing` finds a sweep's images, and `placing` where they and the lidar were. `terrain` tells the
ground from what stands, `sight` what a camera sees, and `cubes` is the MRF. In the map, `hits`
remembers what stands, less the robot's own `body`, until its `clearing`. `cover` is what that hides
from a camera.
"""
