"""The connection to a daemon."""

import itertools
import json
import os
import socket
import ssl
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._fri import Fri, Message, plain
from ._replies import MovantError, Placement, Slide, Superseded, Update, reasons

FilePath = str | os.PathLike[str]


def connect(
    address: str | None = None,
    *,
    token: str | None = None,
    token_file: FilePath | None = None,
    tls_ca: FilePath | None = None,
    timeout_s: float | None = 300,
) -> "Client":
    """Connects to `host:port`. `tls_ca` turns on TLS, and is the certificate to trust.

    As for the commands, the defaults are `MOVANT_ADDRESS` (or else 127.0.0.1:7710), `MOVANT_TOKEN_FILE`
    and `MOVANT_TLS_CA`. `timeout_s` bounds the wait for each reply.
    """
    token_file = token_file or os.environ.get("MOVANT_TOKEN_FILE")
    if token is None and token_file:
        raw = Path(token_file).read_bytes()
        token = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig").strip()
    address = address or os.environ.get("MOVANT_ADDRESS", "127.0.0.1:7710")
    return Client(address, token, tls_ca or os.environ.get("MOVANT_TLS_CA"), timeout_s)


class Client:
    """One connection, for one thread at a time. Make it with `connect`."""

    def __init__(self, address: str, token: str | None, tls_ca: FilePath | None, timeout_s: float | None) -> None:
        self._endpoint = (address, token, tls_ca)
        self._seqs = itertools.count(1)
        self._received = bytearray()
        host, _, port = address.rpartition(":")
        if not host or not port.isdigit():
            raise ValueError(f"address is {address!r}: give host:port, such as '127.0.0.1:7710'")
        try:
            self._socket = socket.create_connection((host.strip("[]"), int(port)), timeout=10)
        except OSError as error:
            raise ConnectionError(f"cannot reach a daemon at {address}: start one with `movant run`") from error
        try:
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if tls_ca:
                context = ssl.create_default_context(cafile=tls_ca)
                self._socket = context.wrap_socket(self._socket, server_hostname=host.strip("[]"))
            if token is not None:
                self._ask({"type": "auth", "token": token})
            self._socket.settimeout(timeout_s)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._socket.close()

    def update(self, fri: Fri | Message) -> Update:
        """Sends FRI and waits until the slides have settled. A message as a dict will do too."""
        *plans, settled = self._ask(fri.to_message() if isinstance(fri, Fri) else fri)
        return Update(Placement.from_reply(plans[-1]), Placement.from_reply(settled))

    def move(self, user: str | int, position_m: ArrayLike) -> NDArray[np.float64]:
        """Moves a slide as near as its travel allows, holds it until `resume`, and gives the position read back."""
        moved = self._ask(plain({"type": "move", "user": user, "position_m": position_m}))[-1]
        return np.array(moved["position_m"], float)

    def home(self, user: str | int | None = None) -> None:
        """Homes one slide or all of them, and waits for it."""
        self._ask(plain({"type": "home", "user": user}))

    def stop(self) -> None:
        """Halts every slide. Nothing moves until `resume`."""
        self._ask({"type": "stop"})

    def resume(self) -> None:
        """Lifts a stop and every hold. The antennas go back to their places for the last FRI."""
        self._ask({"type": "resume"})

    def status(self) -> dict[str, Slide]:
        """Each user's slide."""
        return {slide["user"]: Slide.from_reply(slide) for slide in self._ask({"type": "status"})[-1]["slides"]}

    def subscribe(self, timeout_s: float | None = None) -> Iterator[Placement | Slide]:
        """Every plan, `settled`, arrival and fault from now on, over a connection of its own."""
        listener = Client(*self._endpoint, timeout_s)

        def events() -> Iterator[Placement | Slide]:
            with listener:
                while True:
                    event = listener._read()
                    if event["type"] in ("plan", "settled"):
                        yield Placement.from_reply(event)
                    elif event["type"] == "slide":
                        yield Slide.from_reply(event)

        listener._ask({"type": "subscribe"})
        return events()

    def _ask(self, request: Message) -> list[Message]:
        """The replies to a request, the final one last."""
        seq = next(self._seqs)
        # NaN goes out as it is, so that the daemon's error can name the field.
        self._socket.sendall(json.dumps(request | {"seq": seq}).encode() + b"\n")
        replies = []
        while True:
            reply = self._read()
            is_error = reply["type"] == "error"
            # A full daemon says so at once and with no seq, but still obeys a stop. Replies with
            # another seq belong to a call that timed out or was interrupted.
            if reply.get("seq", seq if is_error and request.get("type") != "stop" else None) != seq:
                continue
            if is_error:
                raise MovantError(reply["code"], reply["message"], reasons(reply))
            if reply["type"] == "superseded":
                raise Superseded("superseded", "a newer request took over")
            replies.append(reply)
            if reply["type"] != "plan":
                return replies

    def _read(self) -> Message:
        while (end := self._received.find(b"\n")) < 0:
            chunk = self._socket.recv(1 << 16)
            if not chunk:
                raise ConnectionError("the daemon closed the connection: if it speaks TLS, give tls_ca")
            self._received += chunk
        line = self._received[:end]
        del self._received[: end + 1]
        reply: Message = json.loads(line)
        return reply
