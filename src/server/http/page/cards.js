// A card for each slide. It is green only while nothing is wrong with its slide, its user or the daemon.
import { element, figure, write } from "./draw.js";
import { RAMP, aspectRatio, drawSlide, isCoarse, movingAxes, unitOf } from "./map.js";
import { USABLE } from "./summary.js";

const PLANES = { xy: [0, 1], xz: [0, 2], yz: [1, 2] };
const STARTING = ["connecting", "homing"];

export function planeOf(slide) {
  const [x, y, z] = slide.max_mm.map((max, axis) => max - slide.min_mm[axis]);
  return element("plane").value || (z <= Math.min(x, y) ? "xy" : y <= x ? "xz" : "yz");
}

export function isInView(card) {
  const { top, bottom } = card.getBoundingClientRect();
  return bottom > -300 && top < innerHeight + 600;
}

/** What keeps a card from being green, the gravest first: its style, a word for the heading, and advice. */
function troubles(slide, state) {
  const isFaulty = ![...USABLE, ...STARTING].includes(slide.state);
  return [
    isFaulty && { style: "fault", advice: slide.advice },
    state.stopped && { style: "failing", word: "stopped" },
    slide.unserved && { style: "failing", word: "not served", advice: !isFaulty && `Not served: ${slide.unserved}.` },
    !slide.unserved && state.failure && { style: "failing", word: "no plan" },
    slide.switched_off && { style: "caution", word: "switched off", advice: "The sum rate is higher with no power for it." },
    slide.held && { style: "caution", word: "held", advice: "A move holds it here. To free it, run: movant resume" },
    slide.misfit && { style: "caution", word: "misfit", advice: "The model does not fit: survey again." },
    slide.disturbed && { style: "caution", word: "disturbed", advice: "Its channel has changed. Later measurements will show whether that lasts." },
  ].filter(Boolean);
}

/** The words at the dark and the bright end of a card's colours. `map` is undefined until the daemon has answered. */
function scaleEnds(slide, state, axes, map) {
  if (map === undefined || (!map && (slide.power_dbm !== null || (slide.antenna !== null && state.settled)))) return ["", ""];
  if (!map) return [state.survey ? "no map yet" : state.failure || state.survey_end ? "no map" : "no FRI", ""];
  if (Number.isNaN(map.dark)) return ["rates not met", ""];
  if (movingAxes(slide, axes).length < 2) return [map.total_dbm ? "total power: lower is better" : `${map.gain_db ? "gain" : "rate"}: higher is better`, ""];
  const across = [0, 1, 2].find((axis) => !axes.includes(axis));
  const where = `at ${"xyz"[across]} = ${map.through_mm[across].toFixed(1)}`;
  const [digits, unit] = map.gain_db ? [0, "dB gain"] : [1, unitOf(map)];
  return [map.dark.toFixed(digits), `${figure(map.bright, digits, unit)} ${where}`];
}

export function serviceText({ power_dbm, rate_bps_hz, expected_rate_bps_hz }, state) {
  if (power_dbm === null) return "";
  const expected = expected_rate_bps_hz === null ? "" : `\n${figure(expected_rate_bps_hz, 2, "bps/Hz")} expected`;
  return `${state.still_settled ? "" : "was "}${figure(power_dbm, 1, "dBm")} for ${figure(rate_bps_hz, 2, "bps/Hz")}${expected}`;
}

function modelText({ visited_mm: { length: points }, error_db }, hasCoarseMap) {
  const error = error_db !== null && `${points ? "" : "model "}error ${figure(error_db, 1, "dB")}`;
  return [points > 0 && `${points} points`, error, hasCoarseMap && "map too coarse for every fade"].filter(Boolean).join(", ");
}

function showCard(card, slide, state, map, isOnline) {
  const set = (selector, text) => write(card.querySelector(selector), text);
  const [axes, found] = [PLANES[planeOf(slide)], troubles(slide, state)];
  const all = (key) => found.map((trouble) => trouble[key]).filter(Boolean);
  const position = slide.position_m?.map((m) => (m * 1e3).toFixed(2)).join(", ");
  const [dark, bright] = scaleEnds(slide, state, axes, map);
  card.className = isOnline ? (all("style")[0] ?? slide.state) : "unknown";
  set("h3", slide.user);
  set(".state", isOnline ? [slide.state.replace("_", " "), ...all("word")].join(", ") : "unknown");
  set(".low", dark);
  set(".high", bright);
  set(".position", position ? `at ${position} mm` : "position unknown");
  set(".service", serviceText(slide, state));
  set(".model", modelText(slide, map && isCoarse(axes, map)));
  set(".advice", all("advice").join("\n"));
  card.querySelector(".ramp").style.background = bright && `linear-gradient(90deg, ${RAMP.map((rgb) => `rgb(${rgb})`)})`;
  const canvas = card.querySelector("canvas");
  canvas.style.aspectRatio = aspectRatio(slide, axes);
  if (isInView(card)) drawSlide(canvas, slide, axes, map);
}

/** `mapOf` gives the map of the slide with that index. */
export function showCards(state, mapOf, isOnline) {
  const cards = element("slides");
  if (cards.children.length !== state.slides.length) {
    cards.replaceChildren(...state.slides.map(() => element("slide").content.firstElementChild.cloneNode(true)));
  }
  element("visited").hidden = state.slides.every((slide) => slide.visited_mm.length === 0);
  state.slides.forEach((slide, index) => showCard(cards.children[index], slide, state, mapOf(index), isOnline));
}
