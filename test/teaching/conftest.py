import json
import os
import re
import time
from http.client import HTTPConnection
from urllib.parse import urlsplit

import numpy as np
import pytest

from .. import forks
from ..cli.conftest import FUSES, fuses  # noqa: F401
from ..media.recordings import write_bag
from .browser import browse  # noqa: F401
from .scenes import NAMES, clicks, garden

WIDTH, BLOCKS, HEADS, PATCH, TABLE = 24, 4, 2, 14, 5


@pytest.fixture(scope="session")
def tiny_backbone(tmp_path_factory):
    """A folder with a DINOv2 of random weights. With it, a model goes by little but colour."""
    save_file = pytest.importorskip("safetensors.numpy").save_file
    folder, random = tmp_path_factory.mktemp("backbone"), np.random.default_rng(0)
    layers = {"embeddings.patch_embeddings.projection": (WIDTH, 3, PATCH, PATCH)}
    layers["layernorm"] = (WIDTH,)
    shapes = {"embeddings.cls_token": (1, 1, WIDTH)}
    shapes["embeddings.position_embeddings"] = (1, 1 + TABLE**2, WIDTH)
    for block in (f"encoder.layer.{n}" for n in range(BLOCKS)):
        for part in ("attention.query", "attention.key", "attention.value", "output.dense"):
            layers[f"{block}.attention.{part}"] = (WIDTH, WIDTH)
        layers[f"{block}.mlp.fc1"], layers[f"{block}.mlp.fc2"] = (96, WIDTH), (WIDTH, 96)
        for n in (1, 2):
            layers[f"{block}.norm{n}"] = shapes[f"{block}.layer_scale{n}.lambda1"] = (WIDTH,)
    for name, shape in layers.items():
        shapes |= {f"{name}.weight": shape, f"{name}.bias": shape[:1]}
    tensors = {
        name: random.normal(0, 0.5 / np.sqrt(np.prod(shape[1:])), shape).astype(np.float32)
        for name, shape in shapes.items()
    }
    save_file(tensors, folder / "model.safetensors")
    sizes = {"hidden_size": WIDTH, "num_hidden_layers": BLOCKS, "num_attention_heads": HEADS}
    config = {"model_type": "dinov2", "patch_size": PATCH, **sizes}
    (folder / "config.json").write_text(json.dumps(config))
    return folder


@pytest.fixture(scope="session")
def real_backbone():
    """The default, which is fetched once."""
    pytest.importorskip("huggingface_hub")
    from fuses_ros.teaching.backbone.weights import load_backbone

    try:
        return load_backbone()
    except ValueError as error:
        if "could not fetch" not in str(error) or os.environ.get("FUSES_REQUIRE_TEACHING"):
            raise
        pytest.skip(str(error))


class Teacher:
    """A running `fuses teach`, and a plain client of its page."""

    def __init__(self, command, folder, fresh=False):
        self._log = folder / f"teach{time.monotonic_ns()}.log"
        environment = {k: v for k, v in os.environ.items() if "DISPLAY" not in k}
        self.popen = forks.start(command, self._log, environment, folder, fresh)

    def wait_for_address(self):
        while not (found := re.search(r"Open (\S+)\n", self.log)):
            assert self.popen.poll() is None, self.log
            time.sleep(0.05)
        self.url = found[1]

    @property
    def log(self):
        return self._log.read_text()

    def ask(self, path, body=None, status=200, **headers):
        """Posts `body` if there is one. A path that starts with a slash leaves the token out."""
        address = urlsplit(self.url)
        connection = HTTPConnection(address.hostname, address.port, timeout=120)
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        connection.request(
            "GET" if body is None else "POST",
            path if path.startswith("/") else address.path + path,
            body if body is None or isinstance(body, bytes) else json.dumps(body),
            {"Content-Type": "application/json", **headers},
        )
        response = connection.getresponse()
        content = response.read()
        connection.close()
        assert response.status == status, content
        return json.loads(content) if "json" in response.getheader("Content-Type") else content

    def edit(self, edit, **keys):
        return self.ask("edits", {"edit": edit, **keys})

    def mark_garden(self, frame=0):
        for name in NAMES:
            self.edit("class", name=name)
        for value, x, y in clicks():
            self.edit("stroke", frame=frame, class_id=value, radius=3, points=[[x, y]])

    def counts(self):
        return [frame["strokes"] for frame in self.ask("project")["frames"]]

    def finish(self):
        result = self.ask("finish", {})["finished"]
        assert self.popen.wait(30) == 0
        return result

    def kill(self):
        self.popen.kill()
        self.popen.wait()


@pytest.fixture
def teach(tmp_path, _starter):
    """Starts the command in `tmp_path`, and returns once its page is up."""
    pytest.importorskip("flask")
    started = []

    def start(*arguments, fresh=False):
        started.append(Teacher([FUSES, "teach", *map(str, arguments)], tmp_path, fresh))
        started[-1].wait_for_address()
        return started[-1]

    yield start
    for teacher in started:
        teacher.kill()
        assert "Traceback" not in teacher.log, teacher.log


@pytest.fixture
def quick(tiny_backbone):
    """The flags for a model in `out` that is soon made."""
    return "-o", "out", "--backbone", tiny_backbone, "--size", "fast"


@pytest.fixture
def gardener(teach, quick, tmp_path):
    """A teacher with three frames, from `bag`."""
    write_bag(tmp_path / "bag", [garden(seed)[0] for seed in range(3)])
    return teach("bag", *quick)
