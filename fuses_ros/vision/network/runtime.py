"""ONNX Runtime sessions: quiet, without telemetry, and on the provider that was asked for."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

from ...cores import usable_cores
from ...files import require_file

PROVIDERS = {
    "cpu": ["CPUExecutionProvider"],
    "cuda": ["CUDAExecutionProvider"],
    "tensorrt": ["TensorrtExecutionProvider", "CUDAExecutionProvider"],
    "openvino": ["OpenVINOExecutionProvider"],
}


def open_session(path: Path, provider: str, threads: int, content: bytes | None = None) -> Any:
    """`content` is a changed copy of the model at `path`, to run in its place."""
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # read when the library is loaded
    import onnxruntime

    require_file(path)
    wanted, available = PROVIDERS[provider], onnxruntime.get_available_providers()
    if wanted[0] not in available:
        usable = ", ".join(name for name, needs in PROVIDERS.items() if needs[0] in available)
        raise ValueError(
            f"provider {provider}: this ONNX Runtime has no {wanted[0]}; it has {usable}"
        )
    options = onnxruntime.SessionOptions()
    options.log_severity_level = 4  # failures come as exceptions, and old models flood the log
    # Left to itself, it pins a thread to each of the machine's cores, whatever `taskset` said.
    options.intra_op_num_threads = threads or usable_cores()
    # Idle threads would otherwise spin, and starve the other stages.
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    try:
        session = onnxruntime.InferenceSession(
            content or str(path),
            options,
            [name for name in wanted if name in available],
            enable_fallback=0,
        )
    except Exception as error:  # its exceptions share no base class
        raise ValueError(f"{path}: {_load_failure(error)}") from None
    session.disable_fallback()
    if session.get_providers()[0] != wanted[0]:
        raise ValueError(
            f"provider {provider}: {wanted[0]} did not start; check its drivers and libraries"
        )
    return session


def one_line(error: Exception) -> str:
    """ONNX Runtime's message without its error codes and source locations."""
    text = re.sub(r"\[ONNXRuntimeError\] : \d+ : \w+ : ", "", " ".join(str(error).split()))
    return re.sub(r"\S+\.(cc|h):\d+ .*?\)( const)?( \[with.*?\])? ", "", text)[:400]


def _load_failure(error: Exception) -> str:
    text = str(error).casefold()
    if "protobuf" in text or "does not have a graph" in text:
        return "is truncated, or is not an ONNX model"
    if any(word in text for word in ("external", "file_size", "file size", "getfilelength")):
        return f"its external weight file must be whole and beside it ({one_line(error)})"
    return f"ONNX Runtime cannot load it ({one_line(error)})"
