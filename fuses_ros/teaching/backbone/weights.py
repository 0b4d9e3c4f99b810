"""The weights of a DINOv2 transformer, from huggingface.co or from a folder."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._support.extras import need
from ..._support.files import read_text, require_file
from ..._support.wording import tell

DEFAULT_BACKBONE = "facebook/dinov2-small"
REVISIONS = {DEFAULT_BACKBONE: "ed25f3a31f01632728cabb09d1542f84ab7b0056"}  # that was measured
CONFIG, WEIGHTS = "config.json", "model.safetensors"
MAX_CONFIG_BYTES = 2**20
MAX_WEIGHT_BYTES = 1_500_000_000  # an ONNX file ends at 2 GB
_CONFIG_SIZES = ("hidden_size", "num_hidden_layers", "num_attention_heads", "patch_size")


@dataclass(frozen=True)
class Backbone:
    """A vision transformer, which gives `width` features for each square of `patch` pixels."""

    name: str
    path: Path  # of its weights
    width: int
    blocks: int
    heads: int
    patch: int
    epsilon: float  # of its layer norms
    tensors: dict[str, np.ndarray]

    def weight(self, name: str) -> np.ndarray:
        """A float32 tensor, by the name that the library `transformers` gives it."""
        tensor = self.tensors.get(name, self.tensors.get(f"dinov2.{name}"))
        if tensor is None:
            raise ValueError(f"{self.path}: has no tensor {name}, as DINOv2 has")
        return tensor.astype(np.float32, copy=False)


def load_backbone(name: str = DEFAULT_BACKBONE) -> Backbone:
    """`name` is a folder or, if there is none, a model on huggingface.co, which is fetched once."""
    folder = Path(name).expanduser()
    if folder.is_dir():
        config_path, path, name = folder / CONFIG, folder / WEIGHTS, folder.resolve().name
    elif re.fullmatch(r"\w[\w.-]*/\w[\w.-]*", name) and not folder.exists():
        config_path, path = _fetched(name, CONFIG), None
    else:
        raise ValueError(
            f"{name}: is neither a folder with {CONFIG} and {WEIGHTS}, "
            f"nor a model's name such as {DEFAULT_BACKBONE}"
        )
    config = _read_config(config_path)  # first, so that no wrong model's weights are fetched
    path = path or _fetched(name, WEIGHTS)
    width, blocks, heads, patch = (config[key] for key in _CONFIG_SIZES)
    epsilon = float(config.get("layer_norm_eps", 1e-6))
    return Backbone(name, path, width, blocks, heads, patch, epsilon, _read_tensors(path))


def _fetched(name: str, file: str) -> Path:
    hub = need("huggingface_hub", "teach")
    revision = REVISIONS.get(name, "main")
    if isinstance(cached := hub.try_to_load_from_cache(name, file, revision=revision), str):
        return Path(cached)
    tell(f"fetching {file} of {name}, once")
    try:
        return Path(hub.hf_hub_download(name, file, revision=revision))
    except Exception as error:  # its errors differ from one version to the next
        raise ValueError(
            f"could not fetch {name} ({_root_cause(error)}). Download {CONFIG} and {WEIGHTS} from "
            f"https://huggingface.co/{name}/tree/{revision} on any computer, put both in a folder "
            "here, and give --backbone FOLDER"
        ) from None


def _root_cause(error: BaseException) -> str:
    """The library's own message is the same for a proxy, a certificate and a missing network."""
    chain = [error]
    while (earlier := chain[-1].__cause__ or chain[-1].__context__) and earlier not in chain:
        chain.append(earlier)
    root = next((link for link in reversed(chain) if str(link).strip()), error)
    return f"{type(root).__name__}: {' '.join(str(root).split())[:300]}"


def _read_config(path: Path) -> dict[str, Any]:
    try:
        config = json.loads(read_text(path, MAX_CONFIG_BYTES))
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"{path}: is not JSON ({error})") from None
    kind = config.get("model_type") if isinstance(config, dict) else None
    if kind != "dinov2" or config.get("use_swiglu_ffn"):
        raise ValueError(
            f"{path}: describes a model of the type {kind!r}; "
            "the backbone must be DINOv2 small, base or large, without registers"
        )
    for key in _CONFIG_SIZES:
        if not isinstance(config.get(key), int) or config[key] < 1:
            raise ValueError(f"{path}: {key} must be a whole number above 0")
    if config["patch_size"] % 2:
        raise ValueError(f"{path}: patch_size must be even")
    return config


def _read_tensors(path: Path) -> dict[str, np.ndarray]:
    load_file = need("safetensors.numpy", "teach").load_file
    require_file(path)
    if path.stat().st_size > MAX_WEIGHT_BYTES:
        raise ValueError(f"{path}: is larger than the limit of {MAX_WEIGHT_BYTES} bytes")
    try:
        return load_file(path)
    except Exception as error:  # SafetensorError, or a TypeError for weights that NumPy lacks
        raise ValueError(f"{path}: is cut short, or is no safetensors file ({error})") from None
