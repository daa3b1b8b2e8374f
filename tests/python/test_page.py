"""The live page in Chromium, when things go wrong."""

import itertools
import re
import shutil
import subprocess
from contextlib import contextmanager

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright
from radio import Radio
from rig import eventually, generate, running
from test_array_on_slides import SETTINGS, draw
from test_outputs import CHROMIUM_FLAGS, HOSTILE

PHONE = {"width": 390, "height": 660}
# Keeps on each canvas what has been drawn on it since it was last cleared, which `scale` follows.
RECORDER = """
const pen = CanvasRenderingContext2D.prototype;
const note = (name, record) => {
  const real = pen[name];
  pen[name] = function (...values) { record(this, ...values); return real.apply(this, values); };
};
note("scale", ({ canvas }) => (canvas.drawn = { labels: [], maps: [], lines: 0 }));
note("lineTo", ({ canvas }) => canvas.drawn.lines++);
note("drawImage", ({ canvas }, ...values) => canvas.drawn.maps.push(values.slice(-2)));
note("fillText", (pen, text, x, y) => {
  const size = pen.measureText(text), { clientWidth, clientHeight } = pen.canvas;
  const [left, right] = [x - size.actualBoundingBoxLeft, x + size.actualBoundingBoxRight];
  const [top, bottom] = [y - size.actualBoundingBoxAscent, y + size.actualBoundingBoxDescent];
  const isWhole = left > -1 && top > -1 && right < clientWidth + 1 && bottom < clientHeight + 1;
  pen.canvas.drawn.labels.push({ text, isWhole, left, right, top, bottom });
});
"""


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=CHROMIUM_FLAGS)


@pytest.fixture
def page(browser):
    page, errors = browser.new_page(), []
    page.on("pageerror", lambda error: errors.append(error))
    page.add_init_script(RECORDER)
    yield page
    page.close()
    assert errors == []


@pytest.fixture
def fri(binary):
    return generate(binary, "--users", 3)[0]


@pytest.fixture
def cell(binary, page, fri):
    """Three slides that have settled, on an open page."""
    with running(binary, 3) as rig:
        client = rig.connect()
        assert client.ask(fri)["type"] == "settled"
        page.goto(f"http://{rig.http}/")
        expect(page.locator("article.ready")).to_have_count(3)
        yield rig, client


@contextmanager
def started(binary, config):
    with subprocess.Popen([binary, "run", "--config", config], stderr=subprocess.PIPE) as daemon:
        try:
            assert b"listening" in daemon.stderr.readline()
            yield daemon
        finally:
            daemon.terminate()


def drawn(canvas):
    return canvas.evaluate("canvas => canvas.drawn") or {"labels": [], "maps": [], "lines": 0}


def labels(canvas):
    return [label["text"] for label in drawn(canvas)["labels"]]


def measure(client, steps, **keys):
    """Starts a survey, and answers so many steps. Gives the next reply."""
    radio, users = Radio(3), [{"id": f"ue{k}", "rate_bps_hz": 3} | keys for k in (1, 2, 3)]
    reply = client.ask({"type": "survey", "seq": 7, "carrier_hz": 28e9, "noise_dbm": -80, "users": users})
    assert reply["type"] == "measure"
    while reply["type"] == "measure" and reply["step"] < steps:
        h = radio.measure(np.array([user["position_m"] for user in reply["users"]]))
        users = [{"id": f"ue{k + 1}", "h": np.c_[own.real, own.imag].tolist()} for k, own in enumerate(h.T)]
        reply = client.ask({"type": "measurement", "step": reply["step"], "users": users})
    return reply


def free_and_home(rig, user):
    rig.tell(f"heal {user}")
    assert rig.connect().ask({"type": "home", "user": user})["type"] == "homed"


def test_it_recovers_whole_from_restarts_with_other_slides(binary, page, cell, fri):
    rig, _ = cell
    config = rig.directory / "movant.toml"
    text = config.read_text().replace("127.0.0.1:0", rig.address, 1).replace("127.0.0.1:0", rig.http, 1)
    # The daemon ends while a map is on its way.
    held = []
    page.route("**/page/map/0/*", lambda route: held.append(route), times=1)
    page.select_option("#kind", "map")
    eventually(lambda: page.wait_for_timeout(20) or held)
    rig.daemon.terminate()
    rig.daemon.wait()
    expect(page.locator("#banner")).to_contain_text("does not answer")
    held[0].abort()
    for slides in (2, 3):
        config.write_text("[[slide]]".join(text.split("[[slide]]")[: slides + 1]))
        with started(binary, config):
            expect(page.locator("article .low")).to_have_text(["no FRI"] * slides)
            settled = rig.connect().ask(fri | {"users": fri["users"][:slides]})
            expect(page.locator("article .high")).to_contain_text(["dB gain"] * slides)
            expect(page.locator("#total")).to_have_text(f"{settled['total_power_dbm']:.1f} dBm")
            expect(page.locator("#restarted")).to_be_visible()
            expect(page.locator("#banner")).to_be_hidden()


def test_an_infeasible_fri_voids_the_figures_and_a_bad_message_does_not(page, cell, fri):
    _, client = cell
    refusal = client.ask({"type": "move", "seq": 5, "user": HOSTILE, "position_m": [0, 0, 0]})
    expect(page.locator("#refused")).to_contain_text(refusal["message"])
    assert page.locator("img").count() == 0 and page.locator("article.ready").count() == 3

    refusal = client.ask(fri | {"users": [user | {"max_power_dbm": -60} for user in fri["users"]]})
    assert refusal["code"] == "infeasible"
    expect(page.locator("#failure")).to_contain_text(f"infeasible: {refusal['message']}")
    expect(page.locator("#total, #saved")).to_have_text(["–", "–"])
    expect(page.locator("article.failing .advice")).to_contain_text([user["reason"] for user in refusal["unserved"]])
    assert page.locator("article.ready").count() == 0 and "failed" in labels(page.locator("#history"))

    client.ask(fri)
    expect(page.locator("article.ready")).to_have_count(3)
    expect(page.locator("#failure")).to_be_hidden()


def test_each_end_of_a_survey_is_stated(page, cell, fri):
    rig, client = cell
    end = page.locator("#survey-end")
    measure(client, 2)
    expect(page.locator("#survey")).to_contain_text("step 3")
    client.socket.shutdown(2)
    expect(page.locator("#failure")).to_contain_text("after 2 steps, with unanswered: the survey's client has closed")
    expect(page.locator("#total")).to_have_text("–")
    assert page.locator("article.ready").count() == 0

    measure(client := rig.connect(), 1)
    rig.connect().ask(fri)
    expect(end).to_contain_text("gave way to a newer request")
    measure(client := rig.connect(), 1)
    rig.connect().ask({"type": "stop"})
    expect(end).to_contain_text("was stopped")
    rig.connect().ask({"type": "resume"})

    settled = measure(rig.connect(), 100, region_m={"min": [-0.005, -0.01, 0], "max": [0.005, 0.01, 0]})
    expect(end).to_contain_text(f"after {settled['iterations']} steps.")
    expect(end).to_contain_text("finished")
    expect(page.locator("#served")).to_have_text("3 of 3")
    expect(page.locator("article .high").first).to_contain_text("dBm")
    assert np.divide(*drawn(page.locator("article canvas").first)["maps"][0]) == pytest.approx(0.5)


def test_a_long_solve_shows_its_time_until_it_is_stopped(binary, page):
    with running(binary, 32, "solver.effort = 1000") as rig:
        page.goto(f"http://{rig.http}/")
        (client := rig.connect()).wait_until_ready()
        client.send(generate(binary, "--users", 32, "--n1", 8, "--n2", 8)[0])
        expect(page.locator("#solve")).to_contain_text("s so far")
        rig.connect().ask({"type": "stop"})
        expect(page.locator("#solve")).to_have_text("–")


def test_a_fit_that_a_survey_waits_for_is_shown(page, cell):
    def fitting(route):
        state = route.fetch().json()
        assert state["survey"]["fitted"] is None
        route.fulfill(json=state | {"survey": state["survey"] | {"fitted": 0.428}})

    measure(cell[1], 2)
    page.route("**/page/state", fitting)
    expect(page.locator("#survey")).to_contain_text("; fitting, 43 %")
    page.unroute_all(behavior="ignoreErrors")


def test_a_survey_that_a_slide_ends_loses_its_advice_when_the_slide_is_homed(page, cell):
    rig, client = cell
    measure(client, 1)
    rig.tell("limit ue2")
    expect(page.locator("#failure:visible, #survey-end:visible")).to_contain_text("movant home ue2")
    free_and_home(rig, "ue2")
    expect(page.locator("#failure:visible, #survey-end:visible")).to_contain_text("recovered")
    assert "movant home" not in page.locator("body").inner_text()


def test_an_unserved_user_shows_in_the_header_and_the_chart(page, cell, fri):
    _, client = cell
    settled = client.ask(fri | {"users": [fri["users"][1] | {"max_power_dbm": -60}]})
    expect(page.locator("#served")).to_have_text("2 of 3")
    expect(page.locator("#unserved")).to_contain_text("ue2")
    expect(page.locator("article.failing .advice")).to_contain_text(settled["unserved"][0]["reason"])
    assert "2 of 3 served" in labels(page.locator("#history"))


def test_doubts_about_a_settled_are_shown_and_no_gain_is_made_up(page, cell):
    def doubtful(route):
        state = route.fetch().json()
        state["settled"] |= {"origin_dbm": None, "warnings": [HOSTILE]}
        state["slides"][0]["misfit"] = state["slides"][1]["disturbed"] = True
        route.fulfill(json=state)

    page.route("**/page/state", doubtful)
    expect(page.locator("#saved")).to_have_text("not known")
    expect(page.locator("#warnings")).to_have_text(HOSTILE)
    expect(page.locator("article.caution .state")).to_have_text(["ready, misfit", "ready, disturbed"])
    page.unroute_all(behavior="ignoreErrors")


def test_advice_is_there_while_it_holds_and_only_then(page, cell):
    rig, client = cell
    advice = page.locator("article .advice")
    rig.tell("limit ue2")
    expect(page.locator("#served")).to_have_text("2 of 3")
    client.ask({"type": "move", "user": "ue1", "position_m": [0.001, 0, 0]})
    expect(advice.nth(0)).to_contain_text("movant resume")
    expect(advice.nth(1)).to_contain_text("movant home ue2")
    free_and_home(rig, "ue2")
    expect(page.locator("article .state").nth(1)).to_have_text("ready, not served")
    assert "movant home" not in page.locator("body").inner_text()
    client.ask({"type": "resume"})
    expect(advice).to_have_text([""] * 3)
    expect(page.locator("article.ready")).to_have_count(3)


def test_travels_are_drawn_to_scale_with_whole_labels(binary, page):
    """The daemon's own maps, under travels that the emulated slides do not have."""
    halves_mm = [[100, 100, 0], [12.5, 12.5, 0], [10, 4, 0], [2, 1234.5, 0], [10, 0, 0], [0, 0, 12.5], [0, 0, 0]]
    travels_mm = [[[-mm for mm in half_mm], half_mm] for half_mm in halves_mm]

    def with_travels(route):
        answer = route.fetch().json()
        for slide, (low, high) in zip(answer.get("slides", []), travels_mm):
            slide |= {"min_mm": low, "max_mm": high}
        if "area_mm" in answer:
            answer["area_mm"] = answer["region_mm"] = travels_mm[int(route.request.url.split("/")[-2])]
        route.fulfill(json=answer)

    with running(binary, len(halves_mm)) as rig:
        rig.connect().ask(generate(binary, "--users", len(halves_mm))[0])
        page.route(re.compile("/page/"), with_travels)
        page.goto(f"http://{rig.http}/")
        expect(page.locator("article .low")).to_have_text([re.compile(".")] * len(halves_mm))
        pictures = [drawn(canvas) for canvas in page.locator("article canvas").all()]
        page.unroute_all(behavior="ignoreErrors")
    for picture, half_mm in zip(pictures, halves_mm):
        moving = [mm for mm in half_mm if mm]
        assert {label["text"] for label in picture["labels"]} >= {f"{sign * mm:g}" for mm in moving for sign in (-1, 1)}
        assert all(label["isWhole"] for label in picture["labels"])
        for a, b in itertools.combinations(picture["labels"], 2):
            assert a["right"] < b["left"] or b["right"] < a["left"] or a["bottom"] < b["top"] or b["bottom"] < a["top"]
        if len(moving) == 2:
            assert np.divide(*picture["maps"][0]) == pytest.approx(np.divide(*moving))
        else:
            assert picture["maps"] == [] and (picture["lines"] > 20) == bool(moving)


def test_a_stop_and_a_lost_link_show_at_the_foot_of_a_phones_page(page, cell):
    rig, client = cell
    page.set_viewport_size(PHONE)
    for cause, words in ((lambda: client.ask({"type": "stop"}), "Stopped"), (rig.daemon.terminate, "does not answer")):
        page.locator("article .advice").last.evaluate("() => scrollTo(0, document.body.scrollHeight)")
        cause()
        expect(page.locator("#banner")).to_contain_text(words)
        expect(page.locator("#banner")).to_be_in_viewport(ratio=1)
        expect(page.locator("header")).not_to_be_in_viewport()
        assert page.locator("article.ready").count() == 0
    assert page.locator("html").evaluate("html => html.scrollWidth") <= PHONE["width"]


def test_an_array_is_shown_whole_with_its_goals_figure_and_its_fixed_users(binary, page):
    with running(binary, 0, SETTINGS, antennas=4) as rig:
        fri = draw(1)
        fri["users"][0]["id"] = HOSTILE
        fri["users"][1]["prm"]["diag"] = (1e-4 * np.array(fri["users"][1]["prm"]["diag"])).tolist()
        settled = rig.connect().ask(fri)
        page.goto(f"http://{rig.http}/")
        expect(page.locator("#total")).to_have_text(f"{settled['sum_rate_bps_hz']:.2f} bps/Hz")
        expect(page.locator("#history-name")).to_have_text("The sum rate in the downlink")
        expect(page.locator("#switched-off")).to_contain_text(fri["users"][1]["id"])
        expect(page.locator("#unserved")).to_be_hidden()
        expect(page.locator("#fixed-users li").first).to_contain_text(HOSTILE)
        expect(page.locator("article.ready")).to_have_count(4)
        assert {"bs0", "bs1", "bs2", "bs3"} < set(labels(page.locator("#array-picture")))
        assert any(text.endswith("bps/Hz") for text in labels(page.locator("#history")))
        eventually(lambda: drawn(page.locator("article canvas").first)["maps"])
