"""ONNX Runtime sessions: quiet, without telemetry, and on the provider that was asked for."""

from __future__ import annotations

import ctypes
import os
import re
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..._support.cores import usable_cores
from ..._support.files import require_file
from .fallback import RECORD_ASSIGNMENT
from .providers import PROVIDERS, options_by_provider

_OUT_OF_MEMORY = re.compile(
    r"out.?of.?memory|failed to allocate|alloc\w*.failed|bad.?alloc|(not enough|insufficient) "
    r"(\w+ )?memory|available memory of|cannot allocate|out_of_resources",
    re.IGNORECASE,
)
_SESSIONS: weakref.WeakSet[Any] = weakref.WeakSet()


def require_provider(provider: str) -> Any:
    """Load ONNX Runtime and return it, or raise a ValueError if it lacks this provider."""
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # read when the library is loaded
    import onnxruntime

    wanted, available = PROVIDERS[provider][0], onnxruntime.get_available_providers()
    if wanted not in available:
        usable = ", ".join(name for name, needs in PROVIDERS.items() if needs[0] in available)
        raise ValueError(f"provider {provider}: this ONNX Runtime has no {wanted}; it has {usable}")
    return onnxruntime


def open_session(
    path: Path,
    provider: str,
    threads: int,
    content: bytes | None = None,
    provider_options: Mapping[str, str] | None = None,
) -> Any:
    """`content` is a changed copy of the model at `path`, to run in its place."""
    require_file(path)
    onnxruntime, given = require_provider(provider), provider_options or {}
    if provider in ("cuda", "tensorrt") and hasattr(onnxruntime, "preload_dlls"):
        onnxruntime.preload_dlls()  # pip's CUDA and cuDNN lie where the loader does not look
    by_provider = options_by_provider(provider, given, path, content, onnxruntime.__version__)
    available = onnxruntime.get_available_providers()
    wanted = [name for name in by_provider if name in available]
    suspects = "its drivers and libraries" + (", and provider_options" if given else "")
    suspects += "; TensorRT must be version 10" if provider == "tensorrt" else ""
    options = onnxruntime.SessionOptions()
    options.log_severity_level = 4  # failures come as exceptions, and old models flood the log
    # Left to itself, it pins a thread to each of the machine's cores, whatever `taskset` said.
    options.intra_op_num_threads = threads or usable_cores()
    # Idle threads would otherwise spin, and starve the other stages.
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    if provider != "cpu":
        options.add_session_config_entry(RECORD_ASSIGNMENT, "1")
    try:
        session = onnxruntime.InferenceSession(
            content or str(path),
            options,
            wanted,
            [by_provider[name] for name in wanted],
            enable_fallback=0,
        )
    except Exception as error:  # its exceptions share no base class
        advice = "" if provider == "cpu" else f"; with provider {provider}, check {suspects}"
        raise ValueError(f"{path}: {_load_failure(error)}{advice}") from None
    session.disable_fallback()
    if session.get_providers()[0] != wanted[0]:
        raise ValueError(f"provider {provider}: {wanted[0]} did not start; check {suspects}")
    _SESSIONS.add(session)
    return session


def is_out_of_memory(error: Exception) -> bool:
    """Judged by the words of ONNX Runtime, CUDA, cuDNN, TensorRT and OpenVINO."""
    return isinstance(error, MemoryError) or bool(_OUT_OF_MEMORY.search(str(error)))


def one_line(error: Exception) -> str:
    """ONNX Runtime's message without its error codes and source locations."""
    text = re.sub(r"\[ONNXRuntimeError\] : \d+ : \w+ : ", "", " ".join(str(error).split()))
    return re.sub(r"\S+\.(cc|h):\d+ .*?\)( const)?( \[with.*?\])? ", "", text)[:400]


def _load_failure(error: Exception) -> str:
    text = str(error).casefold()
    if is_out_of_memory(error):
        return f"ran out of memory while it was loaded ({one_line(error)})"
    if "protobuf" in text or "does not have a graph" in text:
        return "is truncated, or is not an ONNX model"
    if any(word in text for word in ("external", "file_size", "file size", "getfilelength")):
        return f"its external weight file must be whole and beside it ({one_line(error)})"
    return f"ONNX Runtime cannot load it ({one_line(error)})"


def _keep_inherited_sessions() -> None:
    """Freeing a session waits for its threads, which a forked child does not have."""
    for session in _SESSIONS:
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(session))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_keep_inherited_sessions)
