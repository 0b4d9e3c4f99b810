"""Add tf2_msgs/msg/TFMessage to a ROS 2 that came from wheels, among which there is no tf2_msgs.

usage: PYTHON tools/tf2_msgs_wheel.py

The wheels bring ROS's generators and headers, so this needs only a C++ compiler and downloads
nothing. It does nothing if PYTHON has tf2_msgs already, or has no rclpy from wheels.
"""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from contextlib import redirect_stdout
from importlib import import_module
from importlib.util import find_spec
from io import StringIO
from pathlib import Path

DEFINITION = "geometry_msgs/TransformStamped[] transforms\n"
SUPPORTS = ["rosidl_typesupport_fastrtps_c", "rosidl_typesupport_introspection_c"]
MODULE = "tf2_msgs_s__rosidl_typesupport_c"  # the name under which rclpy imports the C code


def generate(prefix: Path, package: Path) -> None:
    """Write the message's Python and C. This calls the generators as ROS's CMake files would."""
    message = Path("msg/TFMessage.msg")
    (package / "msg").mkdir(parents=True)
    (package / message).write_text(DEFINITION)
    adapter = import_module("rosidl_adapter.msg")
    adapter.convert_msg_to_idl(package, "tf2_msgs", message, package / "msg")

    def run(generator: str, function: str, *arguments: object) -> None:
        templates = prefix / "share" / generator / "resource"
        settings = {
            "package_name": "tf2_msgs",
            "output_dir": str(package),
            "template_dir": str(templates),
            "idl_tuples": [f"{package}:msg/TFMessage.idl"],
            "ros_interface_files": [str(package / message)],
            "type_description_tuples": [f"msg/TFMessage.idl:{package}/msg/TFMessage.json"],
            "include_paths": [f"geometry_msgs:{prefix}/share/geometry_msgs"],
            "target_dependencies": [],
        }
        file = package.with_name("settings.json")
        file.write_text(json.dumps(settings))
        getattr(import_module(generator), function)(str(file), *arguments)
        for header in templates.glob("*.h.in"):
            text = header.read_text().replace("@PROJECT_NAME@", "tf2_msgs")
            text = text.replace("@PROJECT_NAME_UPPER@", "TF2_MSGS")
            (package / "msg" / header.stem).write_text(text)

    run("rosidl_generator_type_description", "generate_type_hash")
    run("rosidl_generator_c", "generate_c")
    run("rosidl_typesupport_fastrtps_c", "generate_typesupport_fastrtps_c")
    run("rosidl_typesupport_introspection_c", "generate_c")
    run("rosidl_typesupport_c", "generate_c", SUPPORTS)
    run("rosidl_generator_py", "generate_py", ["rosidl_typesupport_c"])
    (package / "__init__.py").touch()


def build(compiler: str, prefix: Path, package: Path) -> None:
    """Compile all that was generated into one library."""
    includes = [package.parent, sysconfig.get_path("include"), import_module("numpy").get_include()]
    includes += [prefix / "include", *(prefix / "include").glob("*/")]
    generated = ["rosidl_generator_c", "rosidl_generator_py", *SUPPORTS]
    libraries = [f"geometry_msgs__{name}" for name in generated]
    libraries += [*SUPPORTS, "rosidl_typesupport_c", "rosidl_runtime_c", "rcutils", "fastcdr"]
    command = [compiler, "-shared", "-fPIC", "-O1", "-w", "-o", package / f"{MODULE}.so"]
    command += [f"-I{folder}" for folder in includes]
    command += [*package.rglob("*.cpp")]
    for source in package.rglob("*.c"):
        command += ["-xc", source]
    command += [f"-L{prefix}/lib", *(f"-l{name}" for name in libraries)]
    if subprocess.run(list(map(str, command))).returncode:
        sys.exit("fuses_ros: tf2_msgs did not compile; the compiler's messages are above")


def main() -> None:
    rclpy = find_spec("rclpy")
    if find_spec("tf2_msgs") or not rclpy or not rclpy.origin:
        return
    site = Path(rclpy.origin).parents[1]
    if not any(site.glob("ros_rclpy-*.dist-info")):
        return
    compiler = next(filter(shutil.which, [os.getenv("CXX", "c++"), "g++", "clang++"]), None)
    if not compiler:
        sys.exit("fuses_ros: building tf2_msgs needs a C++ compiler; install g++")
    prefix = site.parents[2]
    # Built beside its place and then renamed, so that a failure leaves no half of a package.
    with tempfile.TemporaryDirectory(dir=site) as scratch:
        package = Path(scratch, "tf2_msgs")
        with redirect_stdout(StringIO()):
            generate(prefix, package)
        build(compiler, prefix, package)
        for support in SUPPORTS:  # ROS opens each by name, among the wheels' own libraries
            link = prefix / "lib" / f"libtf2_msgs__{support}.so"
            link.unlink(missing_ok=True)
            link.symlink_to(os.path.relpath(site / "tf2_msgs" / f"{MODULE}.so", link.parent))
        package.rename(site / "tf2_msgs")


if __name__ == "__main__":
    main()
