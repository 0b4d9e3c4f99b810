"""Show how a model is understood, as a YAML description to start from.

example: fuses model net.onnx > draft.yaml    (check it, then name it net.yaml)
"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import yaml

from .arguments import add_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, nargs="?", help="An ONNX model (default: the bundled one)."
    )
    add_settings(parser, only=["provider"])


def run(args: argparse.Namespace) -> None:
    from ..vision.network import Network

    network = Network(args.file, args.provider or "cpu")
    given, steps, form = network.description, network.preprocess, network.preprocess.form
    size = given.size or form.size
    channels, height, width = network.output_shape
    described, sides = network.description_path, "x".join(str(side or "any") for side in size)
    findings = [
        f"{network.path.name}, with {described.name if described else 'no description'}",
        f"input {form.name}: {form.dtype.__name__}, {form.channels} channels, {sides}",
        f"output {network.output}: {network.kind}, {channels} channels, {width}x{height} on trial",
        "A graph does not say how it was trained: check color, scale, mean, std and classes.",
    ]
    print("\n".join(f"# {' '.join(line.splitlines())}" for line in findings))
    description: dict[str, Any] = {
        "color": given.color,
        "scale": steps.scale,
        "mean": steps.mean.tolist(),
        "std": steps.std.tolist(),
        "size": list(size) if all(size) else None,
        "layout": f"n{form.layout}",
        "output": network.output,
        "output_layout": f"n{network.output_layout}",
        "scores": network.kind,
        "classes": network.classes,
        "colors": [list(color) for color in given.colors or ()],
        "ignore": list(given.ignore),
    }
    description = {key: value for key, value in description.items() if value}
    print(
        yaml.safe_dump(
            description, sort_keys=False, default_flow_style=None, allow_unicode=True, width=100
        ),
        end="",
    )
