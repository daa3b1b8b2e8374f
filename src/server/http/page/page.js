// Polls the daemon and keeps the page in step, across a lost link and a restart.
import { showArray } from "./array.js";
import { isInView, planeOf, showCards } from "./cards.js";
import { drawHistory } from "./chart.js";
import { element } from "./draw.js";
import { goalOf } from "./goals.js";
import { shaded } from "./map.js";
import { showSummary } from "./summary.js";

const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** The last state that the daemon gave. It is kept while the link is lost. */
let state = null;
const link = { isOnline: false, hasRestarted: false };
/** For each slide: its map, and the run of the daemon, the plan, the kind and the plane that the map is of. */
const maps = [];

/** Gives undefined if the daemon does not answer. */
async function get(path) {
  try {
    const response = await fetch(path, { signal: AbortSignal.timeout(5000) });
    return response.ok ? await response.json() : undefined;
  } catch {
    return undefined;
  }
}

function mapOf(index) {
  const { started_s, plane, map } = maps[index] ?? {};
  return started_s === state.started_s && plane === planeOf(state.slides[index]) ? map : undefined;
}

async function refreshState() {
  const answer = await get("page/state");
  link.isOnline = answer !== undefined;
  link.hasRestarted ||= Boolean(answer && state && answer.started_s !== state.started_s);
  state = answer ?? state;
  showSummary(state, link);
  if (!state) return;
  drawHistory(element("history"), state.history, goalOf(state));
  showArray(state);
  showCards(state, mapOf, link.isOnline);
}

async function refreshMaps() {
  // The state, and with it the number of slides, may change during each wait.
  for (let index = 0; link.isOnline && !document.hidden && index < state.slides.length; index++) {
    const { started_s, plans, slides } = state;
    const wanted = { started_s, plans, kind: element("kind").value, plane: planeOf(slides[index]) };
    const isCurrent = Object.entries(wanted).every(([key, value]) => maps[index]?.[key] === value);
    if (isCurrent || !isInView(element("slides").children[index])) continue;
    const asked = performance.now();
    const map = await get(`page/${wanted.kind}/${index}/${wanted.plane}`);
    if (map !== undefined) maps[index] = { ...wanted, map: map && shaded(map) };
    // An open page takes at most half a core from the solver.
    await pause(performance.now() - asked);
  }
}

/** An error in one turn must not leave a page that looks live and is not. */
async function repeat(work, waitMs) {
  for (;;) {
    await work().catch(reportError);
    await pause(waitMs());
  }
}

repeat(refreshState, () => (document.hidden || !link.isOnline ? 1000 : 120));
repeat(refreshMaps, () => 250);
