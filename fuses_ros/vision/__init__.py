"""From a camera image to labels: network, superpixels, potentials, time and drawing."""

from pathlib import Path

__path__.append(str(Path(__file__).with_name("moved")))  # old module names stay importable
