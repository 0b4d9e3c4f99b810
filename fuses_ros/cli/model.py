"""Show how a model is understood, as a YAML description to start from.

example: fuses model net.onnx > draft.yaml    (check it, then name it net.yaml)
"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import yaml

from .arguments import add_settings, tell_guesses


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        type=Path,
        nargs="?",
        help="An ONNX model, or its folder (default: the bundled one).",
    )
    add_settings(parser, only=["provider", "provider_options"])


def run(args: argparse.Namespace) -> None:
    from ..vision.network import Network

    network = Network(args.file, args.provider or "cpu", 0, args.provider_options or ())
    given, steps, form = network.description, network.preprocess, network.preprocess.form
    size = given.size or form.size
    channels, height, width = network.output_shape
    sources, sides = network.sources.names, "x".join(str(side or "any") for side in size)
    findings = [
        f"{network.path.name}, with {' and '.join(sources) or 'no description'}",
        f"input {form.name}: {form.dtype.__name__}, {form.channels} channels, {sides}",
        f"output {network.output}: {network.kind}, {channels} channels, {width}x{height} on trial",
    ]
    if network.trimmed:
        findings.append("It is stopped before its last resize or argmax.")
    findings.append(
        "A graph does not say how it was trained: check color, scale, mean, std and classes."
    )
    tell_guesses(network)
    print("\n".join(f"# {' '.join(line.splitlines())}" for line in findings))
    dense = network.kind not in ("instances", "queries")  # the others are known by their shapes
    scores = "sigmoids" if network.sigmoids and channels > 1 else network.kind
    description: dict[str, Any] = {
        "color": given.color,
        "scale": steps.scale,
        "mean": steps.mean.tolist(),
        "std": steps.std.tolist(),
        "size": list(size) if all(size) else None,
        "resize": given.resize,
        "interpolation": given.interpolation,
        "layout": f"n{form.layout}",
        "output": network.output if dense else None,
        "output_layout": f"n{network.output_layout}" if dense else None,
        "scores": scores if dense else None,
        "alignment": network.alignment,
        "threshold": given.threshold,
        "trim": None if given.trim else False,
        "classes": network.classes[network.kind == "instances" :],  # without the added background
        "colors": network.colors.tolist() if given.colors else None,
        "ignore": [
            name if network.classes.count(name) == 1 else label
            for label, name in enumerate(network.classes)
            if label not in network.allowed
        ],
    }
    description = {key: value for key, value in description.items() if value not in (None, [])}
    print(
        yaml.safe_dump(
            description, sort_keys=False, default_flow_style=None, allow_unicode=True, width=100
        ),
        end="",
    )
