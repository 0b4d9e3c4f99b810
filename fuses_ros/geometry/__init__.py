"""Where things are: `transforms` in time, a camera's `mount`, `projection` and `registration`.

It imports only the helpers.
"""
