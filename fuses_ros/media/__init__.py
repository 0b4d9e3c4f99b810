"""Images in and out: encodings, video, folders, bags and the rendered demo drive."""

from pathlib import Path

__path__.append(str(Path(__file__).with_name("moved")))  # old module names stay importable
