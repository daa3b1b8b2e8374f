"""A socket to a daemon: requests out, and their own replies back."""

import itertools
import json
import socket
from collections.abc import Iterator
from dataclasses import dataclass, field

from ._replies import check
from ._tls import open_tls
from ._wire import FilePath, Message, number, to_line

_CONNECT_TIMEOUT_S = 10
# The replies after which more of the same request's will come.
_INTERIM = ("plan", "measure", "recalled")


@dataclass(frozen=True)
class Endpoint:
    address: str
    token: str | None = field(repr=False)
    tls_ca: FilePath | None


class Connection:
    def __init__(self, endpoint: Endpoint, timeout_s: float | None) -> None:
        self._seqs = itertools.count(1)
        self._received = bytearray()
        address = endpoint.address
        host, _, port = address.rpartition(":")
        if not host or not port.isdigit():
            raise ValueError(f"address is {address!r}: give host:port, such as '127.0.0.1:7710'")
        host = host.strip("[]")

        def dial() -> socket.socket:
            try:
                return socket.create_connection((host, int(port)), timeout=_CONNECT_TIMEOUT_S)
            except OSError as error:
                raise ConnectionError(f"cannot reach a daemon at {address}: start one with `movant run`") from error

        self._socket = open_tls(dial, host, endpoint.tls_ca) if endpoint.tls_ca else dial()
        try:
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if endpoint.token is not None:
                list(self.replies({"type": "auth", "token": endpoint.token}))
            self._socket.settimeout(None if timeout_s is None else number("timeout_s", timeout_s))
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._socket.close()

    def send(self, message: Message) -> None:
        self._socket.sendall(to_line(message))

    def replies(self, request: Message) -> Iterator[Message]:
        """Sends a request, and gives its replies as they come, the final one last. A refusal raises."""
        seq = next(self._seqs)
        self.send(request | {"seq": seq})
        while True:
            reply = self.read()
            # A full daemon says so at once and with no seq, but still obeys a stop. Replies with
            # another seq belong to a call that timed out or was interrupted.
            if reply.get("seq", seq if reply["type"] == "error" and request.get("type") != "stop" else None) != seq:
                continue
            yield check(reply)
            if reply["type"] not in _INTERIM:
                return

    def read(self) -> Message:
        searched = 0
        while (end := self._received.find(b"\n", searched)) < 0:
            searched = len(self._received)
            chunk = self._socket.recv(1 << 16)
            if not chunk:
                raise ConnectionError("the daemon closed the connection: if it speaks TLS, give tls_ca")
            self._received += chunk
        line = self._received[:end]
        del self._received[: end + 1]
        reply: Message = json.loads(line)
        return reply
