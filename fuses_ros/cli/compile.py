"""Compile the kernels now, so that the node's first start does not have to.

`make workspace` does this. Do it too when you build a container image.

example: fuses compile
"""

from __future__ import annotations

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has none."""


def run(args: argparse.Namespace) -> None:
    from ..geometry import registration
    from ..mapping.grid.warming import warm_up_map
    from ..mapping.maker import warm_up_clouds
    from ..media.codecs import clouds, rvl
    from ..vision.precompile import compile_kernels

    warm_up_clouds(compile_kernels())
    warm_up_map()
    clouds.warm_up_sweeps()
    rvl.warm_up()
    registration.warm_up()
    print("The kernels are compiled and cached.")
