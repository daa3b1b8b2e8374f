"""Runs the code on a page of the manual, top to bottom, as a reader would.

- `python` blocks share a namespace, and so do `matlab` blocks. `Givens` has the names that they may take as given.
- An indented block or an `sh` block holds commands. Those that install or build are left to the rest of `.ci/run`.
  `movant emulate` and `movant run` stay in the background, and later snippets talk to that daemon.
- `json` and `toml` blocks must parse, and an `fri` must solve. Any other fenced block is output.
- `<!-- file: NAME -->` above a block saves it, and `<!-- not run: WHY -->` skips it.

The daemon's address comes from the environment, so a snippet can never reach a real one on the default port.
"""

import ast
import json
import os
import re
import subprocess
import warnings
from dataclasses import dataclass

import movant
import tomllib
from octave import octave
from rig import Connection, eventually

FENCED = r"^(?P<indent> *)```(?P<language>\w*)\n(?P<fenced>(?:.*\n)*?) *```$"
INDENTED = r"(?:(?<=\n\n)|(?<=-->\n))(?P<indented>(?:    .*\n)+)"
BLOCK = re.compile(rf"(?:<!-- (?P<note>file|not run): (?P<detail>.+?) -->\n+)?(?:{FENCED}|{INDENTED})", re.MULTILINE)
INSTALLS = re.compile(r"(cargo|pip|git clone|cd|sudo) |\.ci/")
PATIENCE_S = 600


@dataclass
class Snippet:
    language: str
    code: str
    line: int
    file: str | None


def snippets(text):
    for block in BLOCK.finditer(text):
        group = "indented" if block["indented"] else "fenced"
        code = re.sub(rf"(?m)^{'    ' if block['indented'] else block['indent']}", "", block[group])
        if block["note"] != "not run":
            language = "sh" if block["indented"] else block["language"]
            yield Snippet(language, code, text.count("\n", 0, block.start(group)) + 1, block["detail"])


class Reader:
    """Works in the current directory and environment. `stack` ends what it starts."""

    def __init__(self, page, givens, stack, monkeypatch):
        self.page, self.givens, self.stack, self.monkeypatch = page, givens, stack, monkeypatch
        self.namespace, self.matlab_blocks = {"__name__": "__main__"}, []

    def read(self):
        """Gives the number of snippets that it ran."""
        runners = {"python": self.python, "matlab": self.matlab, "json": self.json, "toml": self.toml}
        runners |= {"sh": self.shell, "bash": self.shell}
        count = 0
        for snippet in snippets(self.page.read_text()):
            place = f"{self.page.name}:{snippet.line}"
            assert snippet.language in (*runners, "", "text") or snippet.file, f"{place}: cannot run {snippet.language}"
            if snippet.file:
                with open(snippet.file, "w") as file:
                    file.write(snippet.code)
            elif snippet.language in runners:
                is_data = snippet.language in ("json", "toml")
                assert is_data or not re.search(r"(?m)^[^#%]*:771[01]\b", snippet.code), f"{place} names a default port"
                print(f"-- {place}")
                runners[snippet.language](snippet)
                count += 1
        if self.matlab_blocks:
            octave(
                os.getcwd(), "\n".join([self.givens.MATLAB, *self.matlab_blocks, "out = 0"]), **self.givens.for_matlab()
            )
        return count

    def python(self, snippet):
        tree = ast.parse("\n" * (snippet.line - 1) + snippet.code)
        names = [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
        assigned = {node.id for node in names if isinstance(node.ctx, ast.Store)}
        for name in {node.id for node in names} - assigned - set(self.namespace):
            if name in self.givens.NAMES:
                self.namespace[name] = getattr(self.givens, name)
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)
            exec(compile(tree, self.page, "exec"), self.namespace)
        for value in self.namespace.values():
            if isinstance(value, movant.Client):
                self.stack.callback(value.close)

    def matlab(self, snippet):
        self.matlab_blocks.append(snippet.code)

    def toml(self, snippet):
        tomllib.loads(snippet.code)

    def json(self, snippet):
        rest = snippet.code.strip()
        while rest:
            message, end = json.JSONDecoder().raw_decode(rest)
            rest = rest[end:].lstrip()
            if message.get("type") == "fri":
                movant.solve(message)

    def shell(self, snippet):
        for line in snippet.code.replace("\\\n", " ").splitlines():
            command = re.sub(r"^cargo run (--release )?-- ", "movant ", line.strip())
            if command.startswith(("movant emulate", "movant run")):
                self.start(re.sub(r"\s+#.*|\s*&\s*$", "", command).rstrip(" &"))
            elif not INSTALLS.match(command):
                subprocess.run(["bash", "-eo", "pipefail", "-c", command], check=True, timeout=PATIENCE_S)

    def start(self, command):
        log = self.stack.enter_context(open(f"{command.split()[1]}.log", "w+"))
        pipes = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
        process = self.stack.enter_context(subprocess.Popen(["bash", "-c", f"exec {command}"], **pipes))
        self.stack.callback(process.terminate)

        def first_line():
            with open(log.name) as lines:
                assert process.poll() is None, lines.read()
                return (line := lines.readline()).endswith("\n") and line

        line = eventually(first_line)
        if command.startswith("movant run"):
            self.monkeypatch.setenv("MOVANT_ADDRESS", address := json.loads(line)["address"])
            Connection(address).wait_until_ready()
