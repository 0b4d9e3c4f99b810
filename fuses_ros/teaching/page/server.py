"""The page's web server. It answers on loopback alone, and only under a secret path."""

from __future__ import annotations

import errno
import secrets
import socket
import threading
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from flask import Flask, Response, abort, jsonify, request, send_from_directory
from werkzeug.exceptions import HTTPException
from werkzeug.serving import WSGIRequestHandler, make_server

from . import pictures
from .session import Session

LOOPBACK, USUAL_PORT = "127.0.0.1", 8642
HOSTS = (LOOPBACK, "localhost", "::1")  # with any port, since ssh may forward from another
PAGE = Path(__file__).with_name("static")
MAX_REQUEST_BYTES = 2**20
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


def listen(port: int | None) -> socket.socket:
    """On this port or, given none, on the usual one if it is free and else on any."""
    try:
        return socket.create_server((LOOPBACK, USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None and error.errno == errno.EADDRINUSE:
            return listen(0)
        cause = "it is in use" if error.errno == errno.EADDRINUSE else error.strerror
        raise ValueError(f"cannot listen on port {port or USUAL_PORT}: {cause}") from None


class PageServer:
    """Serves a session from a thread of its own, until it is closed.

    Attributes:
        url: The page's address, with its token.
        finished: Set once the model is written and the page has been told.
    """

    def __init__(self, session: Session, listener: socket.socket):
        token, self.port = secrets.token_hex(16), listener.getsockname()[1]
        self.url, self.finished = f"http://{LOOPBACK}:{self.port}/{token}/", threading.Event()
        app = Flask(__name__, static_folder=None)
        app.config["MAX_CONTENT_LENGTH"] = MAX_REQUEST_BYTES
        _add_guards(app, token)
        _add_routes(app, f"/{token}", session, self.finished)
        self._server = make_server(LOOPBACK, self.port, app, True, 1, _Quiet, fd=listener.fileno())
        threading.Thread(target=self._server.serve_forever, args=[0.1], daemon=True).start()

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
    def failed(error: Exception) -> Response:
        text = str(error).encode(errors="replace")
        return Response(text, 400 if isinstance(error, ValueError) else 500, mimetype="text/plain")


def _add_routes(app: Flask, root: str, session: Session, finished: threading.Event) -> None:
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

    @app.get(f"{root}/project")
    def project() -> Response:
        return jsonify(session.summary())

    @app.post(f"{root}/edits")
    def edit() -> Response:
        try:
            session.edit(request.get_json())
        except RecursionError:
            abort(400, "that is no edit")
        return project()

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
        added = session.add_frame(recording, position)
        return jsonify(session.summary() | {"added": added})

    @app.post(f"{root}/finish")
    def finish() -> Response:
        response = jsonify(commands=session.finish())
        response.call_on_close(finished.set)
        return response
