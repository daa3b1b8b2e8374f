"""The stage's end of the generic protocol, over TCP. It uses nothing that Windows lacks."""

import hmac
import ipaddress
import re
import socket
import threading
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from ._stage_worker import StageWorker, in_3d

_TOKEN = re.compile(r"[A-Za-z0-9+/=._-]{8,128}")
_NAME = re.compile(r"[A-Za-z0-9._-]{1,80}")
# An id, a request and its arguments. TCP does not garble, so the checksum is passed over.
_REQUEST = re.compile(rb"(\d{1,9}) +([a-z]+)((?: +[!-)+-~]+)*)(?: +\*\w{4})?\s*")
_LONGEST_LINE = 256
# The daemon reads lines of up to 512 bytes.
_LONGEST_ERROR_BYTES = 400
_MOST_CONNECTIONS = 16
# A daemon asks at least every 4 s, so one that has been quiet for this long has gone.
_SILENCE_S = 10
# A daemon that reconnects may be here before the end of its old connection.
_HANDOVER_S = 1
_WAKE_S = 0.1


class StageServer:
    """Listens, on threads of its own, until its `with` block ends."""

    def __init__(
        self, worker: StageWorker, address: str, token: str | None, name: str | None, patience_s: float | None = None
    ) -> None:
        """`patience_s` is how long the daemon is to wait for an answer, if longer than usual."""
        if token is not None and not _TOKEN.fullmatch(token := token.strip()):
            raise ValueError("token must be 8 to 128 letters, digits or `-_+/=.`: make one with secrets.token_hex()")
        if name is not None and not _NAME.fullmatch(name):
            raise ValueError(f"name is {name!r}: give up to 80 letters, digits, `-`, `_` or `.`")
        self._worker, self._token, self._name, self._patience_s = worker, token, name, patience_s
        self._listener = _listen(address, has_token=token is not None)
        host, port = self._listener.getsockname()[:2]
        self.address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        self._control = threading.Lock()
        self._connections: set[socket.socket] = set()
        self._closed = threading.Event()
        self._acceptor = threading.Thread(target=self._accept, daemon=True)

    def __enter__(self) -> "StageServer":
        self._acceptor.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        self._worker.close()
        self._acceptor.join()
        for connection in self._connections.copy():
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def _accept(self) -> None:
        with self._listener:
            self._listener.settimeout(_WAKE_S)
            while not self._closed.is_set():
                try:
                    connection, _ = self._listener.accept()
                except TimeoutError:
                    continue
                except OSError:
                    self._closed.wait(_WAKE_S)
                    continue
                if len(self._connections) >= _MOST_CONNECTIONS:
                    connection.close()
                else:
                    self._connections.add(connection)
                    threading.Thread(target=self._converse, args=(connection,), daemon=True).start()

    def _converse(self, connection: socket.socket) -> None:
        has_control = False
        try:
            connection.settimeout(_SILENCE_S)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for request_id, verb, arguments in _requests(connection):
                if verb == "hello" and self._admits(arguments):
                    if not (has_control := has_control or self._control.acquire(timeout=_HANDOVER_S)):
                        # The daemon knows these words of ser2net's, and calls the port busy.
                        return connection.sendall(b"Port already in use\n")
                    answer = self._greeting()
                else:
                    answer = self._obey(verb, arguments) if has_control else "denied"
                connection.sendall(f"{request_id} {answer}\n".encode())
        except OSError:
            pass
        finally:
            if has_control:
                self._worker.halt()
                self._control.release()
            self._connections.discard(connection)
            connection.close()

    def _admits(self, arguments: list[str]) -> bool:
        return self._token is None or hmac.compare_digest(" ".join(arguments), self._token)

    def _greeting(self) -> str:
        stage = self._worker.stage
        words = ["stage min", _mm(in_3d(stage.min_m)), "max", _mm(in_3d(stage.max_m))]
        words += ["tolerance", _mm([stage.tolerance_m])]
        options: dict[str, object] = {
            "stop": stage.stop,
            "home": stage.home,
            f"timeout {stage.timeout_s}": stage.timeout_s,
        }
        options |= {f"patience {self._patience_s}": self._patience_s, f"name {self._name}": self._name}
        return " ".join(words + [option for option, given in options.items() if given is not None])

    def _obey(self, verb: str, arguments: list[str]) -> str:
        if verb == "move" and len(arguments) == 4:
            try:
                target_mm = np.array(arguments[:3], float)
            except ValueError:
                return "error a move needs numbers"
            self._worker.move(target_mm / 1e3)
        elif verb == "home":
            self._worker.home()
        elif verb == "stop":
            self._worker.halt()
        elif verb != "status":
            return "error that is no request"
        state, detail = self._worker.state()
        if detail is None:
            return state
        return f"{state} {_one_line(detail) if isinstance(detail, str) else _mm(detail)}"


def _listen(address: str, has_token: bool) -> socket.socket:
    host, _, port = address.removeprefix("tcp://").rpartition(":")
    if not host or not port.isdecimal() or int(port) > 65535:
        raise ValueError(f"address is {address!r}: give host:port, such as '127.0.0.1:7720'")
    family, *_, place = socket.getaddrinfo(host.strip("[]"), int(port), type=socket.SOCK_STREAM)[0]
    if not has_token and not ipaddress.ip_address(place[0]).is_loopback:
        raise ValueError(f"address is {address}, where other machines could move the stage: give a token")
    return socket.create_server(place, family=family)


def _requests(connection: socket.socket) -> Iterator[tuple[int, str, list[str]]]:
    """They end at the first line that is none, so that a web page cannot slip one in behind its headers."""
    with connection.makefile("rb") as lines:
        while (line := lines.readline(_LONGEST_LINE)).endswith(b"\n") and (match := _REQUEST.fullmatch(line)):
            yield int(match[1]), match[2].decode(), match[3].decode().split()


def _mm(lengths_m: Iterable[float]) -> str:
    return " ".join(f"{1e3 * length:.6f}" for length in lengths_m)


def _one_line(text: str) -> str:
    return " ".join(text.split()).encode(errors="replace")[:_LONGEST_ERROR_BYTES].decode(errors="ignore")
