"""`--serve`: the live page and its addresses, read-only and in threads of their own."""

import json
import logging
import socket
import sys
import threading
from collections.abc import Iterable
from http import HTTPStatus
from urllib.parse import urlsplit
from wsgiref.types import StartResponse, WSGIEnvironment

import numpy as np
import waitress
from waitress import wasyncore

from coordinator.report.answers import title
from coordinator.report.board import Board, Standing
from coordinator.report.live_page import LivePage
from coordinator.report.markup import Html, tag
from coordinator.report.metrics import metrics_of
from coordinator.report.page import document
from coordinator.results import RunRecorder
from node_agent.epochs.entries import as_line
from node_agent.errors import InputError
from node_agent.network.endpoint import Endpoint, is_address, is_loopback

Reply = tuple[HTTPStatus, str, str | bytes]
_TEXT, _JSON = "text/plain; charset=utf-8", "application/json"
_HEADERS = [
    ("Cache-Control", "no-store"),
    ("Cross-Origin-Resource-Policy", "same-origin"),
    ("X-Content-Type-Options", "nosniff"),
    ("X-Frame-Options", "DENY"),
]
_PRIVATE_DOMAINS = (".localhost", ".local", ".lan", ".internal", ".home.arpa")
_LIMITS = {
    "threads": 2,
    "connection_limit": 100,
    "channel_timeout": 30,
    "max_request_header_size": 16_384,
    "max_request_body_size": 1024,
}


class PageServer:
    def __init__(self, record: RunRecorder) -> None:
        settings = record.settings
        wanted = Endpoint.of_page(settings.serve or "")
        if not (is_loopback(wanted.host) or settings.insecure):
            raise InputError(
                "the page has no password, so serving it beyond loopback needs --insecure"
            )
        try:
            family = socket.AF_INET6 if ":" in wanted.host else socket.AF_INET
            listener = socket.create_server((wanted.host, wanted.port), family=family)
        except OSError as error:
            raise InputError(
                f"cannot serve on {settings.serve}: {error.strerror or error}"
            ) from None
        self._names = {wanted.host.lower(), socket.gethostname().lower()}
        self._board, self._page, self._drawing = Board(record), LivePage(), threading.Lock()
        self.look_at = self._board.look_at
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # Requests may well queue.
        self._channels: dict[int, object] = {}
        self._server = waitress.create_server(
            self._answer, self._channels, sockets=[listener], asyncore_use_poll=True, **_LIMITS
        )
        threading.Thread(target=self._server.run, name="beliefmesh-page", daemon=True).start()
        address = str(Endpoint(wanted.host, listener.getsockname()[1])).replace("tcp", "http", 1)
        print(f"the live page is at {address}/", file=sys.stderr, flush=True)

    def close(self) -> None:
        self._server.task_dispatcher.shutdown(timeout=1)
        self._server.trigger.pull_trigger(lambda: wasyncore.close_all(self._channels))

    def _answer(self, request: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        method = request["REQUEST_METHOD"]
        if not self._is_ours(request.get("HTTP_HOST", "")):
            reply: Reply = (
                HTTPStatus.FORBIDDEN,
                _TEXT,
                "use this host's address, or the name given to --serve\n",
            )
        elif method not in ("GET", "HEAD"):
            reply = HTTPStatus.METHOD_NOT_ALLOWED, _TEXT, "this server is read-only\n"
        else:
            reply = self._reply(request["PATH_INFO"], self._board.standing)
        status, kind, content = reply
        body = content.encode() if isinstance(content, str) else content
        start(
            f"{status.value} {status.phrase}",
            [("Content-Type", kind), ("Content-Length", str(len(body))), *_HEADERS],
        )
        return [b"" if method == "HEAD" else body]

    def _is_ours(self, host: str) -> bool:
        """Say whether a request's Host header names this machine.

        Without this test, another site could point its own name at this address and read the page.
        """
        try:
            name = (urlsplit(f"//{host}").hostname or "").rstrip(".")
        except ValueError:
            return False
        return (
            is_address(name)
            or "." not in name
            or name in self._names
            or name.endswith(_PRIVATE_DOMAINS)
        )

    def _reply(self, path: str, now: Standing) -> Reply:
        stale = f"This is stale: no epoch has ended for {now.age_s:,.0f} s." if now.is_stale else ""
        tab = "Stale · beliefmesh live" if stale else title("beliefmesh live", now.entry)
        match path:
            case "/":
                alarm = tag(
                    "p.troubles.stale",
                    stale,
                    id="alarm",
                    role="alert",
                    hidden=None if stale else "",
                )
                body = alarm, tag("main", self._content(now), id="now")
                return (
                    HTTPStatus.OK,
                    "text/html; charset=utf-8",
                    document(tab, body, "live.js", now.inputs, "'self'"),
                )
            case "/now":
                return (
                    HTTPStatus.OK,
                    _JSON,
                    json.dumps({"html": self._content(now), "stale": stale, "title": tab}),
                )
            case "/metrics":
                return HTTPStatus.OK, "text/plain; version=0.0.4; charset=utf-8", metrics_of(now)
            case "/latest" if now.entry:
                return HTTPStatus.OK, _JSON, f"{as_line(now.entry)}\n"
            case "/healthz" if now.entry and not stale:
                return HTTPStatus.OK, _TEXT, "ok\n"
            case "/latest" | "/healthz":
                return (
                    HTTPStatus.SERVICE_UNAVAILABLE,
                    _TEXT,
                    f"{stale or 'No epoch has ended yet.'}\n",
                )
        return HTTPStatus.NOT_FOUND, _TEXT, "there are /, /latest, /metrics and /healthz\n"

    def _content(self, now: Standing) -> Html:
        with self._drawing, np.errstate(all="ignore"):
            return self._page.content(now)
