"""The page's web server. It answers on loopback alone, and only under a secret path."""

from __future__ import annotations

import errno
import math
import secrets
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from flask import Flask, Response, abort, jsonify, request, send_from_directory
from werkzeug.exceptions import HTTPException
from werkzeug.serving import WSGIRequestHandler, make_server

from . import pictures
from .session import Ended, Session

LOOPBACK, USUAL_PORT = "127.0.0.1", 8642
HOSTS = (LOOPBACK, "localhost", "::1")  # with any port, since ssh may forward from another
PAGE = Path(__file__).with_name("static")
MAX_REQUEST_BYTES = 2**20
KEY_HEADER = "Idempotency-Key"
PORT_FILE = ".port"  # in a project's folder, until its model is written
TAB_SECONDS = 5.0  # a tab that has not asked for so long is taken to be closed
THUMBNAIL_HEIGHT = 144
TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' blob:; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def listen(port: int | None, folder: Path | None = None) -> socket.socket:
    """On this port or, given none, on the first that is free of the folder's last, the usual, any.

    A browser keeps unsaved edits for the port that they were made on.
    """
    wanted = [USUAL_PORT, 0] if port is None else [port]
    if port is None and folder:
        with suppress(OSError, ValueError):
            wanted.insert(0, int((folder / PORT_FILE).read_bytes()) % 2**16)
    for candidate in wanted:
        try:
            return socket.create_server((LOOPBACK, candidate))
        except OSError as error:
            cause = "it is in use" if error.errno == errno.EADDRINUSE else error.strerror
    raise ValueError(f"cannot listen on port {port or USUAL_PORT}: {cause}")


class PageServer:
    """Serves a session from a thread of its own, until it is closed.

    Attributes:
        url: The page's address, with its token.
    """

    def __init__(self, session: Session, listener: socket.socket, folder: Path):
        """`folder` is the project's."""
        token, self.port = secrets.token_hex(16), listener.getsockname()[1]
        self.url, self._port_file = f"http://{LOOPBACK}:{self.port}/{token}/", folder / PORT_FILE
        self._port_file.write_bytes(b"%d" % self.port)
        self._session = session
        self._uninformed: dict[str, float] = {}  # when each tab last heard of an unfinished project
        app = Flask(__name__, static_folder=None)
        app.config["MAX_CONTENT_LENGTH"] = MAX_REQUEST_BYTES
        _add_guards(app, token)
        _add_routes(app, f"/{token}", session, self._uninformed)
        self._server = make_server(LOOPBACK, self.port, app, True, 1, _Quiet, fd=listener.fileno())
        threading.Thread(target=self._server.serve_forever, args=[0.1], daemon=True).start()

    def wait(self) -> None:
        """Until the model is written, and every open tab has heard of it."""
        while not self._session.result:
            time.sleep(0.1)
        self._port_file.unlink(missing_ok=True)
        end = time.monotonic() + TAB_SECONDS
        while (now := time.monotonic()) < end and any(
            now - asked < TAB_SECONDS for asked in list(self._uninformed.values())
        ):
            time.sleep(0.1)

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()


class _Quiet(WSGIRequestHandler):
    def log(self, *_: Any) -> None:
        """A line for each request would bury the address, and copy the token into logs."""


def _add_guards(app: Flask, token: str) -> None:
    @app.before_request
    def refuse_others() -> None:
        host, header = request.headers.get("Host", ""), request.headers.get
        # Another name that resolves to this machine would let its site read our answers.
        if urlsplit(f"//{host}").hostname not in HOSTS or "@" in host:
            abort(403, f"this page is served only as {LOOPBACK} or localhost")
        # A link to the page may be followed from anywhere, as from a terminal in a browser.
        opened = request.method == "GET" and header("Sec-Fetch-Dest") == "document"
        foreign = header("Sec-Fetch-Site", "none") not in ("none", "same-origin") and not opened
        if foreign or header("Origin", f"http://{host}") != f"http://{host}":
            abort(403, "requests from other sites are refused")
        given = request.path.split("/")[1].encode(errors="replace")
        if not secrets.compare_digest(given, token.encode()):
            abort(403, "open the whole address that `fuses teach` printed; it is new at each start")

    @app.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update(HEADERS)
        return response

    @app.errorhandler(HTTPException)
    def refused(error: HTTPException) -> Response:
        return Response(error.description, error.code, mimetype="text/plain")

    @app.errorhandler(ValueError)
    @app.errorhandler(OSError)
    @app.errorhandler(Ended)
    def failed(error: Exception) -> Response:
        text = str(error).encode(errors="replace")
        status = 400 if isinstance(error, ValueError) else 503  # after which the page tries again
        return Response(text, status, mimetype="text/plain")


def _add_routes(app: Flask, root: str, session: Session, uninformed: dict[str, float]) -> None:
    frame, place = f"{root}/frames/<int:frame>", f"{root}/recordings/<int:recording>/<int:position>"

    @app.before_request
    def refuse_unknown_ids() -> None:
        for kind, id in (request.view_args or {}).items():
            if kind in ("frame", "recording") and not session.has(kind, id):
                abort(404, f"there is no {kind} with the id {id}")

    @app.get(f"{root}/")
    @app.get(f"{root}/page/<name>")
    def page(name: str = "index.html") -> Response:
        return send_from_directory(PAGE, name, mimetype=TYPES.get(Path(name).suffix))

    def summary(**answer: Any) -> Response:
        tab, content = request.headers.get("Tab", "")[:40], session.summary()
        response = jsonify(content | {"answer": answer} if answer else content)
        if content["finished"]:
            response.call_on_close(lambda: uninformed.pop(tab, None))
        elif tab:
            uninformed[tab] = time.monotonic()
        return response

    @app.get(f"{root}/project")
    def project() -> Response:
        return summary()

    @app.post(f"{root}/edits")
    def edit() -> Response:
        try:
            return summary(**session.edit(request.get_json(), request.headers.get(KEY_HEADER)))
        except RecursionError:
            abort(400, "that is no edit")

    @app.get(f"{root}/advice")
    def advice() -> Response:
        return jsonify(session.advice())

    @app.get(f"{frame}/image")
    def image(frame: int) -> Response:
        height = THUMBNAIL_HEIGHT if "thumbnail" in request.args else 0
        return Response(pictures.photo(session.image(frame), height), mimetype="image/jpeg")

    @app.get(f"{frame}/marks")
    def marks(frame: int) -> Response:
        return Response(session.marks(frame), mimetype="image/png")

    @app.get(f"{frame}/overlay")
    def overlay(frame: int) -> Response:
        return Response(session.overlay(frame), mimetype="image/png")

    @app.get(f"{root}/recordings/<int:recording>")
    def length(recording: int) -> Response:
        return jsonify(count=session.frame_count(recording))

    @app.get(f"{place}/image")
    def preview_image(recording: int, position: int) -> Response:
        bgr = session.preview_image(recording, position)
        return Response(pictures.photo(bgr), mimetype="image/jpeg")

    @app.get(f"{place}/overlay")
    def preview_overlay(recording: int, position: int) -> Response:
        return Response(session.preview_overlay(recording, position), mimetype="image/png")

    @app.post(f"{place}/add")
    def add_frame(recording: int, position: int) -> Response:
        return summary(**session.add_frame(recording, position, request.headers.get(KEY_HEADER)))

    @app.post(f"{root}/finish")
    def finish() -> Response:
        tab = request.headers.get("Tab", "")[:40]
        uninformed[tab] = math.inf  # however long it takes
        try:
            session.finish()
        except BaseException:
            uninformed.pop(tab, None)
            raise
        return summary()
