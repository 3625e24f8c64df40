"""A bad link: a TCP proxy on loopback whose sockets can be cut, or made to lose what they carry."""

import socket
import threading
from contextlib import suppress
from urllib.parse import urlsplit


class Proxy:
    """`address` is the given one, through the proxy. While `refusing`, every new connection is closed at once.

    Without `upgrades` only websockets are, and `refused` counts them.
    """

    def __init__(self, address):
        self._port = urlsplit(address).port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = address.replace(f":{self._port}", f":{self._listener.getsockname()[1]}", 1)
        self.refusing, self.upgrades, self.refused = False, True, 0
        self._websockets, self._others, self._losing = [], [], set()
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.cut(refuse=True)
        _close(self._listener)

    def lose(self, *, up=False, down=False):
        """From now on the open websockets swallow what goes up to the kernel, or comes down from it."""
        for near, far in self._websockets:
            self._losing |= {end for end, lost in ((near, up), (far, down)) if lost}

    def cut(self, *, refuse=False):
        self.refusing = refuse
        for pair in self._websockets + (self._others if refuse else []):
            _close(*pair)

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                if self.refusing:
                    _close(near)
                    continue
                far = socket.create_connection(("127.0.0.1", self._port))
                self._others.append((near, far))
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, sink):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                if not self.upgrades and b"upgrade: websocket" in data.lower():
                    self.refused += 1
                    break
                if data.startswith(b"HTTP/1.1 101"):
                    self._websockets.append((sink, source))
                if source not in self._losing:
                    sink.sendall(data)
        if source not in self._losing:
            _close(source, sink)


def _close(*sockets):
    for end in sockets:
        with suppress(OSError):
            end.shutdown(socket.SHUT_RDWR)
        end.close()
