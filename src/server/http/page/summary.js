// All that stands above the chart: the figures, what has gone wrong, and the survey.
import { clock, element, figure, write } from "./draw.js";
import { goalOf } from "./goals.js";

export const USABLE = ["ready", "moving"];
const ENDINGS = { settled: "finished", failed: "failed", stopped: "was stopped", superseded: "gave way to a newer request" };

/** An empty text hides it. */
function notice(id, text) {
  write(element(id), text || "");
  element(id).hidden = !text;
}

const numbered = (seq) => (seq === null ? "" : ` (seq ${seq})`);
const cause = ({ code, message }) => `${code}: ${message}`;

function showFigures(state) {
  const { served, unserved, switched_off, link, figure: own, origin_dbm, origin_rate_bps_hz, solve_ms, settle_ms } = state.settled ?? {};
  const [goal, origin] = [goalOf(state), origin_dbm ?? origin_rate_bps_hz];
  const usable = state.slides.filter((slide) => USABLE.includes(slide.state)).length;
  const saved = typeof origin === "number" ? figure(goal.sign * (own - origin), goal.digits, goal.leadUnit) : "not known";
  const seq = state.fri_seq === null ? "" : `seq ${state.fri_seq}, `;
  write(element("served"), state.settled ? `${served} of ${served + unserved.length + switched_off.length}` : state.failure ? "none" : "–");
  write(element("total-name"), `${goal.name} when last settled`);
  write(element("saved-name"), goal.lead);
  write(element("history-name"), goal.title + (link === "downlink" ? " in the downlink" : ""));
  write(element("kind").firstElementChild, `${goal.best}, if the antenna stood there`);
  write(element("total"), figure(own, goal.digits, goal.unit));
  write(element("saved"), served > 0 ? saved : "–");
  write(element("solve"), state.computing_s >= 1 ? figure(state.computing_s, 0, "s so far") : figure(solve_ms, 1, "ms"));
  write(element("settle"), figure(settle_ms, 0, "ms"));
  write(element("fri"), state.fri_age_s === null ? "none yet" : `${seq}${figure(state.fri_age_s, 0, "s ago")}`);
  write(element("usable"), `${usable} of ${state.slides.length}`);
  for (const id of ["served", "total"]) element(id).classList.toggle("short", unserved?.length > 0 || !!state.failure);
  element("usable").classList.toggle("short", state.slides.some((slide) => slide.advice));
  const hasLeft = served > 0 && !state.still_settled && state.slides.every((slide) => slide.state !== "moving");
  document.body.classList.toggle("outdated", hasLeft);
  notice("unserved", unserved?.length > 0 && `Not served, and not in the total: ${unserved.join(", ")}`);
  notice("switched-off", switched_off?.length > 0 && `Switched off for the sum rate: ${switched_off.join(", ")}`);
}

function surveyProgress({ stage, step, steps, left_s, fitted }) {
  if (!steps) return stage === "scanning" ? "Scan: starting" : "Survey: starting";
  const left = left_s == null ? "" : left_s < 90 ? `, ${Math.round(left_s)} s left` : `, ${Math.round(left_s / 60)} min left`;
  if (stage === "scanning") return `Scan: point ${step + 1} of ${steps}${left}`;
  const fitting = fitted == null ? "" : `; fitting, ${Math.round(100 * fitted)} %`;
  return `Survey: ${stage}, step ${step + 1} of at most ${steps}${fitting}`;
}

function showSurvey({ survey, survey_end: end, settled, failure, refused }) {
  element("survey").hidden = !survey;
  if (survey) {
    const [words, bar] = element("survey").children;
    write(words, surveyProgress(survey));
    Object.assign(bar, { max: survey.steps || 1, value: survey.step });
  }
  const ended = end && `The survey ${ENDINGS[end.ending]} at ${clock(end.time_s)}, after ${end.steps} step${end.steps === 1 ? "" : "s"}`;
  const endText = end?.failure ? `${ended}, with ${cause(end.failure)}` : end && `${ended}.`;
  // A survey's failure is an alert until something settles, and a notice from then on.
  const isAlert = failure && failure.time_s === end?.time_s;
  notice("failure", isAlert ? endText : failure && `The update${numbered(failure.seq)} failed at ${clock(failure.time_s)}, with ${cause(failure)}`);
  notice("survey-end", !isAlert && endText);
  element("survey-end").classList.toggle("failed", end?.ending !== "settled");
  notice("refused", refused && `A request${numbered(refused.seq)} was refused at ${clock(refused.time_s)}, with ${cause(refused)}`);
  notice("warnings", [...new Set([...(settled?.warnings ?? []), ...(end?.warnings ?? [])])].join("\n"));
}

/** `state` is the last that the daemon gave, if any. */
export function showSummary(state, { isOnline, hasRestarted }) {
  document.body.classList.toggle("offline", !isOnline);
  const stop = state?.stopped && "Stopped. Nothing moves until you run: movant resume";
  notice("banner", isOnline ? stop : "The daemon does not answer, so what is shown is out of date.");
  if (!state) return;
  notice("restarted", hasRestarted && `The daemon started again at ${clock(state.started_s)}, and the chart begins there.`);
  showFigures(state);
  showSurvey(state);
}
