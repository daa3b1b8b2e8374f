// The goal's figure over the run, and whom it served.
import { circle, clock, label, stroke, surface, themed } from "./draw.js";

/** In pixels. The top has room for the count of the users served. */
const [LEFT, RIGHT, TOP, BOTTOM] = [72, 16, 24, 26];

/** Splits the history wherever other users are served, because their totals cannot be compared. */
function runsOf(history) {
  const runs = [];
  for (const sample of history) {
    const last = runs.at(-1)?.[0];
    if (last?.group === sample.group && last.users === sample.users) runs.at(-1).push(sample);
    else runs.push([sample]);
  }
  return runs;
}

/** Shades each run that left somebody out, and says how many it served where there is room. The newest goes first. */
function drawService({ pen, width, height }, runs, x) {
  const [bad, faint] = ["bad", "faint"].map((name) => themed(pen.canvas, name));
  let [end, labelled] = [width - RIGHT, width];
  for (const [{ time_s, served, users }] of runs.toReversed()) {
    const [start, isShort] = [x(time_s), served < users || users === 0];
    pen.fillStyle = isShort ? bad : faint;
    pen.globalAlpha = 0.15;
    if (isShort) pen.fillRect(start, TOP, Math.max(3, end - start), height - TOP - BOTTOM);
    pen.globalAlpha = 1;
    const text = users === 0 ? "failed" : `${served} of ${users} served`;
    const left = Math.min(start, labelled - 8 - pen.measureText(text).width);
    if ((isShort || runs.length > 1) && (left === start || labelled === width)) {
      label(pen, text, left, TOP / 2, "left");
      labelled = left;
    }
    end = start;
  }
  pen.fillStyle = bad;
  for (const { time_s } of runs.flat().filter((sample) => sample.shortfall)) {
    pen.fillRect(x(time_s) - 1.5, height - BOTTOM - 2, 3, 6);
  }
}

/** Draws the lines of the scale, and gives the height of a figure. */
function drawScale({ pen, width, height }, figures, unit) {
  const [least, most] = [Math.min(...figures), Math.max(...figures)];
  const step = [1, 2, 5, 10, 20, 50].find((step) => (most - least) / step <= 4) ?? 100;
  const [low, high] = [Math.floor(least / step) * step, (Math.floor(most / step) + 1) * step];
  const y = (value) => TOP + ((height - TOP - BOTTOM) * (high - value)) / (high - low);
  for (let value = low; value <= high; value += step) {
    stroke(pen, [[LEFT, y(value)], [width - RIGHT, y(value)]], themed(pen.canvas, "rule"), 1);
    label(pen, `${value} ${unit}`, LEFT - 8, y(value), "right");
  }
  return y;
}

/** Draws what has settled since the goal last changed. */
export function drawHistory(canvas, whole, { id, unit, keys: [fixed, movable] }) {
  const history = whole.slice(whole.findLastIndex((sample) => sample.users > 0 && sample.goal !== id) + 1);
  const paper = surface(canvas);
  const { pen, width, height } = paper;
  pen.fillStyle = themed(canvas, "faint");
  if (history.length === 0) return label(pen, "Nothing has settled yet.", width / 2, height / 2, "center");

  const [first, last] = [history[0].time_s, Math.max(history.at(-1).time_s, history[0].time_s + 5)];
  const x = (time) => LEFT + ((width - LEFT - RIGHT) * (time - first)) / (last - first);
  const ticks = width > 600 ? 4 : 1;
  for (let tick = 0; tick <= ticks; tick++) {
    const time = first + ((last - first) * tick) / ticks;
    label(pen, clock(time), x(time), height - 12, tick === 0 ? "left" : tick === ticks ? "right" : "center");
  }
  const figures = history.flatMap((sample) => [sample[movable], sample[fixed]]).filter((value) => value !== null);
  const y = figures.length > 0 && drawScale(paper, figures, unit);
  const runs = runsOf(history);
  drawService(paper, runs, x);
  for (const [key, name, dash] of [[fixed, "fixed", [5, 4]], [movable, "movable", []]]) {
    const colour = themed(canvas, name);
    for (const run of runs) {
      const points = run.map((sample) => sample[key] !== null && [x(sample.time_s), y(sample[key])]);
      stroke(pen, points, colour, 2, dash);
      // A sample with no neighbour makes no line.
      const needsDot = (point, n) => point && (history.length < 60 || !(points[n - 1] || points[n + 1]));
      points.filter(needsDot).forEach((point) => circle(pen, point, 1.5, null, colour));
    }
  }
}
