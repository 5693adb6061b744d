"""Relays on loopback that hold every byte back for a while. A node advertises one."""

import selectors
import socket
import threading
import time
from collections import deque
from contextlib import suppress

_IDLE_S = 0.1


class Delays:
    """One thread serves them all. It shares the cores with the mesh, so it does without asyncio."""

    def __init__(self, delay_s: float) -> None:
        self._delay_s = delay_s
        self._selector = selectors.DefaultSelector()
        self._held: deque[tuple[float, socket.socket, bytes]] = deque()
        threading.Thread(target=self._relay, daemon=True).start()

    def before(self, port: int) -> int:
        """The port of a new relay to this one."""
        listener = socket.create_server(("127.0.0.1", 0))
        self._selector.register(listener, selectors.EVENT_READ, port)
        return listener.getsockname()[1]

    def _relay(self) -> None:
        held = self._held
        while True:
            for key, _ in self._selector.select(held[0][0] - time.monotonic() if held else _IDLE_S):
                if isinstance(key.data, int):
                    self._connect(key.fileobj.accept()[0], key.data)
                else:
                    self._hold(key.fileobj, key.data)
            while held and held[0][0] <= time.monotonic():
                _, target, data = held.popleft()
                with suppress(OSError):
                    target.sendall(data) if data else target.shutdown(socket.SHUT_WR)

    def _connect(self, near: socket.socket, port: int) -> None:
        try:
            far = socket.create_connection(("127.0.0.1", port))
        except OSError:
            near.close()
            return
        for source, target in (near, far), (far, near):
            source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._selector.register(source, selectors.EVENT_READ, target)

    def _hold(self, source: socket.socket, target: socket.socket) -> None:
        try:
            data = source.recv(1 << 16)
        except OSError:
            data = b""
        if not data:
            self._selector.unregister(source)
        self._held.append((time.monotonic() + self._delay_s, target, data))
