"""Where things are: `transforms` in time, a camera's `mount`, `projection`, `registration`, and a
lidar's `sweep`.

It imports only the helpers.
"""
