// Polls the daemon and keeps the page in step. Its text only ever goes into textContent.
import { RAMP, drawHistory, drawSlide, shaded } from "./draw.js";

const PLANES = { xy: [0, 1], xz: [0, 2], yz: [1, 2] };
const USABLE = ["ready", "moving"];
const STARTING = ["connecting", "homing"];
const element = (id) => document.getElementById(id);
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const figure = (value, digits, unit) => (value === null || value === undefined ? "–" : `${value.toFixed(digits)} ${unit}`);

let state = null;
/** For each slide: its map, and the plan and plane that the map is of. */
let maps = [];

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(5000) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

function planeOf(slide) {
  const [x, y, z] = slide.max_mm.map((max, axis) => max - slide.min_mm[axis]);
  return element("plane").value || (z <= Math.min(x, y) ? "xy" : y <= x ? "xz" : "yz");
}

function isInView(card) {
  const { top, bottom } = card.getBoundingClientRect();
  return bottom > -300 && top < innerHeight + 600;
}

function showBanner(text) {
  Object.assign(element("banner"), { textContent: text, hidden: !text });
}

function showSummary() {
  const { total_dbm, origin_dbm, solve_ms, settle_ms } = state.settled ?? {};
  const usable = state.slides.filter((slide) => USABLE.includes(slide.state));
  element("total").textContent = figure(total_dbm, 1, "dBm");
  element("saved").textContent = figure(typeof origin_dbm === "number" ? origin_dbm - total_dbm : null, 1, "dB");
  element("solve").textContent = figure(solve_ms, 1, "ms");
  element("settle").textContent = figure(settle_ms, 0, "ms");
  element("usable").textContent = `${usable.length} of ${state.slides.length}`;
  const seq = state.fri_seq === null ? "" : `seq ${state.fri_seq}, `;
  element("fri").textContent = state.fri_age_s === null ? "none yet" : `${seq}${figure(state.fri_age_s, 0, "s ago")}`;
  showBanner(state.stopped ? "Stopped. Nothing moves until you run: movant resume" : "");
}

function showSlide(card, slide, index) {
  const set = (selector, text) => {
    // Writing the same text again would undo a reader's selection.
    if (card.querySelector(selector).textContent !== text) card.querySelector(selector).textContent = text;
  };
  const plane = planeOf(slide);
  const map = maps[index]?.plane === plane ? maps[index].map : null;
  const across = [0, 1, 2].find((axis) => !PLANES[plane].includes(axis));
  const position = slide.position_m?.map((m) => (m * 1e3).toFixed(2)).join(", ");
  const served = `${state.still_settled ? "" : "was "}${figure(slide.power_dbm, 1, "dBm")} for ${figure(slide.rate_bps_hz, 2, "bps/Hz")}`;
  card.className = [...USABLE, ...STARTING].includes(slide.state) ? slide.state : "fault";
  set("h3", slide.user);
  set(".state", slide.state.replace("_", " ") + (slide.held ? ", held" : ""));
  set(".low", map ? map.low.toFixed(0) : "no FRI");
  set(".high", map ? `${map.high.toFixed(0)} dB at ${"xyz"[across]} = ${map.through_mm[across].toFixed(1)}` : "");
  set(".position", position ? `at ${position} mm` : "position unknown");
  set(".service", slide.power_dbm !== null ? served : slide.unserved ? "not served" : "");
  set(".advice", slide.advice ?? slide.unserved ?? "");
  card.querySelector(".ramp").style.background = map ? `linear-gradient(90deg, ${RAMP.map((rgb) => `rgb(${rgb})`)})` : "";
  if (isInView(card)) drawSlide(card.querySelector("canvas"), slide, PLANES[plane], map);
}

function show() {
  const cards = element("slides");
  if (cards.children.length !== state.slides.length) {
    cards.replaceChildren(...state.slides.map(() => element("slide").content.firstElementChild.cloneNode(true)));
  }
  showSummary();
  drawHistory(element("history"), state.history);
  state.slides.forEach((slide, index) => showSlide(cards.children[index], slide, index));
}

async function followState() {
  for (;;) {
    state = await get("page/state").catch(() => null);
    document.body.classList.toggle("offline", !state);
    if (state) {
      show();
    } else {
      maps = [];
      showBanner("The daemon does not answer, so what is shown is out of date.");
    }
    await pause(document.hidden || !state ? 1000 : 120);
  }
}

async function followMaps() {
  for (;;) {
    for (const [index, slide] of (state?.slides ?? []).entries()) {
      const [plans, plane, card] = [state?.plans, planeOf(slide), element("slides").children[index]];
      const isCurrent = maps[index]?.plans === plans && maps[index]?.plane === plane;
      if (isCurrent || document.hidden || !card || !isInView(card)) continue;
      const map = await get(`page/map/${index}/${plane}`).catch(() => undefined);
      if (map !== undefined) maps[index] = { plans, plane, map: map && shaded(map) };
    }
    await pause(250);
  }
}

followState();
followMaps();
