"""What the daemon puts out, read by the programs that it is meant for."""

import json
import shutil
import subprocess
import urllib.request

import jsonschema
import pandas
import pytest
from playwright.sync_api import expect, sync_playwright
from rig import ROOT, eventually, generate, running

HOSTILE = '<img src=x onerror="document.title=1">\\'
CHROMIUM_FLAGS = ["--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture
def served(binary):
    """Three slides that have settled, the first for a user with an awkward name."""
    with running(binary, 3, rename=('user = "ue1"', f"user = {json.dumps(HOSTILE)}")) as rig:
        fri = generate(binary, "--users", 3)[0]
        fri["users"][0]["id"] = HOSTILE
        yield rig, rig.connect().ask(fri)


def test_promtool_accepts_the_metrics(served):
    rig, _ = served
    metrics = eventually(
        lambda: (text := urllib.request.urlopen(f"http://{rig.http}/metrics").read()).count(b"user_power") and text
    )
    subprocess.run(["promtool", "check", "metrics"], input=metrics, check=True)


def test_the_page_in_chromium(served):
    rig, settled = served
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=CHROMIUM_FLAGS)
        page, errors, requests = browser.new_page(), [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        expect.set_options(timeout=30_000)
        page.goto(f"http://{rig.http}/")
        expect(page.locator("#total")).to_have_text(f"{settled['total_power_dbm']:.1f} dBm")
        expect(page.locator("article h3")).to_have_text([HOSTILE, "ue2", "ue3"])
        expect(page.locator("article .high").nth(1)).to_contain_text("dBm at z")
        page.select_option("#kind", "map")
        expect(page.locator("article .high").nth(1)).to_contain_text("dB gain at z")
        colours = (
            "c => new Set(new Uint32Array(c.getContext('2d').getImageData(0, 0, c.width, c.height).data.buffer)).size"
        )
        assert page.locator("article canvas").nth(1).evaluate(colours) > 300
        page.select_option("#plane", "yz")
        expect(page.locator("article .high").nth(1)).to_contain_text("dB gain at x")
        rig.tell("limit ue3")
        expect(page.locator("article.fault .advice")).to_contain_text("movant home ue3")
        rig.daemon.terminate()
        expect(page.locator("#banner")).to_contain_text("does not answer")
        assert (page.title(), errors) == ("movant", [])
        assert all(url.startswith(f"http://{rig.http}/") for url in requests)


def test_the_schema_fits_real_traffic_and_pandas_reads_the_journal(binary, rig):
    schema = jsonschema.Draft202012Validator(json.loads((ROOT / "docs/messages.schema.json").read_text()))
    schema.check_schema(schema.schema)
    fri = json.loads((ROOT / "tests/data/raytraced/canyon_28.fri.json").read_text())
    requests = [{"type": "subscribe"}, fri, *generate(binary), {"type": "move", "user": "ue1", "position_m": [0, 0, 0]}]
    requests += [{"type": "home", "user": 7}, *({"type": kind} for kind in ("status", "stop", "resume"))]
    client, kinds = rig.connect(), set()
    for request in requests:
        schema.validate(request)
        client.send(request)
        while True:
            schema.validate(reply := client.read())
            kinds.add(reply["type"])
            if reply["type"] != "plan" and not reply.get("event"):
                break
    assert kinds >= {"plan", "settled", "slide", "moved", "error", "status", "stopped"}
    assert not schema.is_valid(fri | {"noise": -80}) and not schema.is_valid({"type": "move", "user": "ue1"})

    rig.daemon.terminate()
    rig.daemon.wait()
    journal = pandas.read_json(rig.directory / "journal.jsonl", lines=True)
    assert set(journal["record"]) >= {"settings", "fri", "plan", "settled", "slide", "stop"}
    assert journal.query("record == 'settled'")["total_power_dbm"].between(0, 120).all()
