#!/usr/bin/env python3
"""Messages at and past the stated limits, against a daemon whose memory is capped. Needs Linux."""

import json
import resource
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from rig import Rig, generate, packaged_binary, running

CAP_MB = 512
CAP_S = 2
MIB = 1 << 20


def sized(users: int, antennas: int, paths: int) -> bytes:
    rows = [[0.1, 0.2]] * paths
    entries = [{"id": "ue1" if k == 0 else k, "aod": rows, "aoa": rows, "prm": {"diag": rows}} for k in range(users)]
    return json.dumps({"type": "fri", "bs": {"upa": {"n1": antennas, "n2": 1}}, "users": entries}).encode()


def too_much(product: bytes) -> dict[str, bytes]:
    start = b'{"type": "fri", "users": '
    return {
        "257 users": sized(257, 4, 2),
        "10¹⁸ antennas": sized(1, 10**18, 2),
        "100,000 paths": sized(1, 4, 100_000),
        "17 users × 1024 antennas × 256 paths": product,
        "64 MiB in one string": start + b'"' + b"x" * 64 * MIB + b'"}',
        "8 million numbers": start + b'{"aod": [' + b"0," * 8 * MIB + b"0]}}",
        "A million levels of nesting": start + b"[" * MIB,
    }


def crowd(rig: Rig) -> str:
    """100 connections each send 15 MiB of a message that never ends, while another says stop."""

    def hog(_: int) -> socket.socket:
        connection = rig.connect().socket
        connection.sendall(b'{"meta": "' + b"x" * 15 * MIB)
        return connection

    with ThreadPoolExecutor(100) as pool:
        hogs = pool.map(hog, range(100))
        time.sleep(1)
        started = time.monotonic()
        reply = rig.connect().ask({"type": "stop"})
        took_s = time.monotonic() - started
        held = len(list(hogs))
    return f"| `stop`, while {held} connections send 15 MiB each | `{reply['type']}` | {1e3 * took_s:.0f} ms |"


def main() -> None:
    binary = packaged_binary()
    shape = ("--users", 17, "--n1", 32, "--n2", 32, "--paths", 128, "--aoas", 256)
    product = generate(binary, *shape)[0]
    for user in product["users"]:
        user["aod"], user["aoa"], user["prm"]["diag"] = user["aod"] * 2, user["aoa"] * 2, user["prm"]["diag"] * 2
    with running(binary, 17) as rig:
        resource.prlimit(rig.daemon.pid, resource.RLIMIT_DATA, (CAP_MB * MIB, CAP_MB * MIB))
        client = rig.connect()
        print("| Sent | Reply | After |\n|---|---|---|")
        for name, message in too_much(json.dumps(product).encode()).items():
            started = time.monotonic()
            client.socket.sendall(message + b"\n")
            reply, took_s = client.read(), time.monotonic() - started
            print(f"| {name} | `{reply.get('code')}` | {1e3 * took_s:.0f} ms |")
            if reply.get("code") != "too_large" or took_s > CAP_S:
                sys.exit(f"no quick refusal: {reply}")
        print(crowd(rig))
        print(f"\nPeak resident memory: {rig.resident_mb('VmHWM'):.0f} MB, under a cap of {CAP_MB} MiB")


if __name__ == "__main__":
    main()
