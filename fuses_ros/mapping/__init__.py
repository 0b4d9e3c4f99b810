"""From labels to what a planner reads. `maker` makes a camera's `clouds`, frame by frame.

It finds the `ground`, gives each pixel one of the `roles`, follows `rays` over the ground to see
how far the way is free, and leaves one point in each cube by `thinning`. It imports `vision`,
`geometry`, `mrf` and the helpers, and no ROS.
"""
