"""From bytes to pixels: ROS's `encodings` and 16-bit `levels`, video `packets` and `containers`,
`rvl` for depth, and a lidar's `clouds`.

It imports only `geometry`, `settings` and the helpers.
"""
