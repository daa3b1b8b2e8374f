// Polls the daemon and keeps the page in step. Its text only ever goes into textContent.
import { RAMP, drawHistory, drawSlide, shaded } from "./draw.js";

const PLANES = { xy: [0, 1], xz: [0, 2], yz: [1, 2] };
const USABLE = ["ready", "moving"];
const STARTING = ["connecting", "homing"];
const element = (id) => document.getElementById(id);
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const figure = (value, digits, unit) => (value === null || value === undefined ? "–" : `${value.toFixed(digits)} ${unit}`);

let state = null;
/** For each slide: its map, and the plan, kind and plane that the map is of. */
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

function showSurvey() {
  const { survey } = state;
  element("survey").hidden = !survey;
  if (survey) {
    const [words, bar] = element("survey").children;
    words.textContent = `Survey: ${survey.stage}, step ${survey.step + 1} of at most ${survey.steps}`;
    Object.assign(bar, { max: survey.steps, value: survey.step });
  }
  const warnings = survey ? "" : (state.settled?.warnings ?? []).join("\n");
  if (element("warnings").textContent !== warnings) element("warnings").textContent = warnings;
  element("warnings").hidden = !warnings;
  element("visited").hidden = state.slides.every((slide) => slide.visited_mm.length === 0);
}

/** The words at the dark and the bright end of a card's colours. */
function scaleEnds(map, across) {
  if (!map) return [state.survey ? "no map yet" : "no FRI", ""];
  if (Number.isNaN(map.dark)) return ["rates not met", ""];
  const where = `at ${"xyz"[across]} = ${map.through_mm[across].toFixed(1)}`;
  const [digits, unit] = map.gain_db ? [0, "dB gain"] : [1, "dBm"];
  return [map.dark.toFixed(digits), `${figure(map.bright, digits, unit)} ${where}`];
}

function modelText({ visited_mm, error_db }) {
  const parts = [visited_mm.length > 0 && `${visited_mm.length} points`, error_db !== null && `${visited_mm.length ? "" : "model "}error ${figure(error_db, 1, "dB")}`];
  return parts.filter(Boolean).join(", ");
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
  const [dark, bright] = scaleEnds(map, across);
  set(".low", dark);
  set(".high", bright);
  set(".position", position ? `at ${position} mm` : "position unknown");
  set(".service", slide.power_dbm !== null ? served : slide.unserved ? "not served" : "");
  set(".model", modelText(slide));
  set(".advice", slide.advice ?? slide.unserved ?? (slide.misfit ? "The model does not fit: survey again." : ""));
  card.querySelector(".ramp").style.background = map ? `linear-gradient(90deg, ${RAMP.map((rgb) => `rgb(${rgb})`)})` : "";
  if (isInView(card)) drawSlide(card.querySelector("canvas"), slide, PLANES[plane], map);
}

function show() {
  const cards = element("slides");
  if (cards.children.length !== state.slides.length) {
    cards.replaceChildren(...state.slides.map(() => element("slide").content.firstElementChild.cloneNode(true)));
  }
  showSummary();
  showSurvey();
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
      const kind = element("kind").value;
      const isCurrent = maps[index]?.plans === plans && maps[index].plane === plane && maps[index].kind === kind;
      if (isCurrent || document.hidden || !card || !isInView(card)) continue;
      const asked = performance.now();
      const map = await get(`page/${kind}/${index}/${plane}`).catch(() => undefined);
      if (map !== undefined) maps[index] = { plans, kind, plane, map: map && shaded(map) };
      // An open page takes at most half a core from the solver.
      await pause(performance.now() - asked);
    }
    await pause(250);
  }
}

followState();
followMaps();
