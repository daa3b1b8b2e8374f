#!/usr/bin/env python3
"""The daemon's latency, memory and endurance, measured on the `dist` binary. Needs Linux."""

import argparse
import itertools
import random
import statistics
import sys
import threading
import time
from collections import Counter
from pathlib import Path

from rig import Connection, Message, Rig, eventually, generate, packaged_binary, running

RATE_HZ = 100


def spread(seconds: list[float]) -> str:
    ordered = sorted(1e3 * value for value in seconds)
    median, most = statistics.median(ordered), ordered[len(ordered) * 95 // 100]
    return f"median {median:.2f} ms, 95 % {most:.2f}, worst {ordered[-1]:.2f}"


def times_since(slides: list[Message], key: str, since: float) -> list[float]:
    return [slide[key] / 1e6 for slide in slides if (slide[key] or 0) / 1e6 > since]


class Stream:
    """A base station that sends 100 updates a second: a drifting channel, and a new one each second."""

    def __init__(self, binary: Path, rig: Rig, users: int) -> None:
        side = 4 if users <= 12 else 16
        shape = ("--users", users, "--n1", side, "--n2", side, "--aoas", max(20, 3 * users))
        self.messages = [
            fri for seed in range(4) for fri in generate(binary, *shape, "--drift", "--count", RATE_HZ, "--seed", seed)
        ]
        self.connection = rig.connect()
        self.unanswered: set[int] = set()
        self.finals: Counter[str] = Counter()
        self.settled_at = [time.monotonic()]
        self.sent = 0
        self.ending = threading.Event()
        self.sender = threading.Thread(target=self.send)
        self.sender.start()
        threading.Thread(target=self.read, daemon=True).start()

    def send(self) -> None:
        started = time.monotonic()
        for seq, fri in enumerate(itertools.cycle(self.messages)):
            if self.ending.wait(started + seq / RATE_HZ - time.monotonic()):
                return
            self.unanswered.add(seq)
            self.connection.send(fri | {"seq": seq})
            self.sent += 1

    def read(self) -> None:
        while self.connection.lines.peek(1):
            reply = self.connection.read()
            if reply["type"] != "plan":
                kind: str = reply["code"] if reply["type"] == "error" else reply["type"]
                self.finals[kind if reply["seq"] in self.unanswered else "twice"] += 1
                self.unanswered.discard(reply["seq"])
            if reply["type"] == "settled":
                self.settled_at.append(time.monotonic())

    def end(self) -> None:
        self.ending.set()
        self.sender.join()
        eventually(lambda: not self.unanswered, 180)


def latency(binary: Path) -> None:
    with running(binary, 12) as rig:
        client = rig.connect()
        client.wait_until_ready()
        first, last, settling = [], [], []
        for fri in generate(binary, "--count", 60):
            sent = client.send(fri)
            plan, _ = client.read(), client.lines.readline()
            settled = time.time()
            slides = rig.tell("truth all")
            # The plan cannot have been ready before this, so the delay is overstated by the parsing.
            planned = sent + plan["solve_ms"] / 1e3
            moves = times_since(slides, "move_received_us", sent)
            first.append(min(moves) - planned)
            last.append(max(moves) - planned)
            settling.append(settled - max(times_since(slides, "came_to_rest_us", sent)))
        cpu_s = rig.cpu_s()
        time.sleep(30)
        print("| Measure | Result |\n|---|---|")
        print(f"| Plan to first serial byte | {spread(first)} |")
        print(f"| Plan to the twelfth slide's first byte | {spread(last)} |")
        print(f"| Last arrival to `settled` | {spread(settling)} |")
        print(f"| Peak resident memory | {rig.resident_mb('VmHWM'):.1f} MB |")
        print(f"| Idle CPU | {100 * (rig.cpu_s() - cpu_s) / 30:.2f} % of a core |")

        stream, stops, ports = Stream(binary, rig, 12), [], 0
        for _ in range(60):
            time.sleep(random.uniform(0.3, 0.8))
            moving = {slide["user"] for slide in rig.tell("truth all") if slide["moving"]}
            sent = client.send({"type": "stop"})
            client.read()
            time.sleep(0.1)
            slides = rig.tell("truth all")
            # Slides that were already braking for a refresh are not counted.
            heard = times_since(slides, "first_stop_received_us", sent)
            deaf = [
                slide
                for slide in slides
                if slide["user"] in moving
                and slide["moving"]
                and not times_since([slide], "stop_received_us", sent - 0.2)
            ]
            if deaf:
                sys.exit(f"a moving slide got no stop: {deaf}")
            stops += [max(heard) - sent] if heard else []
            ports += len(heard)
            client.ask({"type": "resume"})
        stream.end()
        print(f"| `stop` to the last port, under load | {spread(stops)} ({ports / len(stops):.1f} ports a stop) |")


def recover(rig: Rig, operator: Connection) -> bool:
    rig.tell("heal all")
    waiting = [user for user, state in operator.states().items() if state not in ("ready", "moving", "homing")]
    for user in waiting:
        operator.ask({"type": "home", "user": user})
    return set(operator.states().values()) == {"ready"}


def soak(binary: Path, slides: int, minutes: float) -> None:
    chance = random.Random(1)
    with running(binary, slides, "journal = { path = 'journal.jsonl', keep = 1 }") as rig:
        operator, homer = rig.connect(), rig.connect()
        operator.wait_until_ready()
        stream, faults, broken, samples = Stream(binary, rig, slides), 0, list[str](), []
        end = time.monotonic() + 60 * minutes
        while time.monotonic() < end:
            broken.append(f"ue{chance.randint(1, slides)}")
            rig.tell(f"random {broken[-1]} {chance.getrandbits(32)}")
            faults += 1
            time.sleep(2)
            if len(broken) > 1:
                rig.tell(f"heal {broken.pop(0)}")
            for user, state in operator.states().items():
                if state in ("limit", "homing_failed", "alarm", "hold", "move_failed") and user not in broken:
                    homer.send({"type": "home", "user": user})
            samples.append((rig.resident_mb(), rig.descriptors()))
        stream.end()
        eventually(lambda: recover(rig, operator), 120)
        settled = operator.ask(stream.messages[0])
        truth = {slide["user"]: slide for slide in rig.tell("truth all")}

    print(f"{slides} slides, {minutes:g} minutes, {stream.sent} updates, {faults} faults")
    print(f"Final replies: {dict(stream.finals)}")
    print(f"Longest wait for a settled: {max(b - a for a, b in itertools.pairwise(stream.settled_at)):.1f} s")
    print("| Fifth of the run | Most resident MB | Most descriptors |\n|---|---|---|")
    for fifth in range(5):
        part = samples[fifth * len(samples) // 5 : (fifth + 1) * len(samples) // 5]
        print(f"| {fifth + 1} | {max(mb for mb, _ in part):.1f} | {max(count for _, count in part)} |")
    errors_mm = [
        abs(1e3 * m - mm)
        for user in settled["users"]
        for m, mm in zip(user["position_m"], truth[user["id"]]["position_mm"])
    ]
    blind = sum(slide["blind_moves"] for slide in truth.values())
    print(f"Afterwards {len(settled['users'])} users are served, at most {max(errors_mm):.4f} mm from the truth")
    print(f"Moves from an unknown position: {blind}")
    if stream.finals["twice"] or blind or len(settled["users"]) < slides or max(errors_mm) > 0.003:
        sys.exit("the soak failed")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["latency", "soak"])
    parser.add_argument("--slides", type=int, default=12, help="for the soak")
    parser.add_argument("--minutes", type=float, default=10, help="for the soak")
    args = parser.parse_args()
    if args.what == "latency":
        latency(packaged_binary())
    else:
        soak(packaged_binary(), args.slides, args.minutes)


if __name__ == "__main__":
    main()
