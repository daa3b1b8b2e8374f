// A slide's travel, to scale: a map for a table, and a curve for a rail.
import { circle, label, stroke, surface, themed } from "./draw.js";

// Dark to light, so that it reads without colour too.
export const RAMP = [[38, 22, 78], [48, 84, 140], [36, 142, 140], [106, 196, 104], [246, 230, 70]];
const AXES = "xyz";
/** In pixels: a line of labels, the gap beside a label, and room for a marker on the travel's edge. */
const [LINE, GAP, MARGIN] = [13, 6, 8];

const span = (slide, axis) => slide.max_mm[axis] - slide.min_mm[axis];
const millimetres = (mm) => String(+mm.toFixed(3));

/** Those of the plane's two axes along which the slide can move. */
export const movingAxes = (slide, axes) => axes.filter((axis) => span(slide, axis) > 0);

/** The width of the picture over its height. */
export function aspectRatio(slide, axes) {
  const isTable = movingAxes(slide, axes).length === 2;
  return isTable ? Math.min(2, Math.max(1, span(slide, axes[0]) / span(slide, axes[1]))) : 1.5;
}

/** Whether fades, which are half a wavelength apart, may fall between the map's samples. */
export function isCoarse(axes, { area_mm: [min, max], side, wavelength_mm }) {
  return axes.some((axis) => (max[axis] - min[axis]) / (side - 1) > wavelength_mm / 4);
}

const valuesOf = (map) => map.gain_db ?? map.rate_bps_hz ?? map.total_dbm;
export const unitOf = (map) => (map.gain_db ? "dB" : map.rate_bps_hz ? "bps/Hz" : "dBm");

/** The values at the dark and the bright end of the colours. */
function extremes({ total_dbm, gain_db, rate_bps_hz }) {
  if (gain_db) {
    const bright = Math.max(...gain_db);
    return [Math.min(bright - 1, Math.max(bright - 30, Math.min(...gain_db))), bright];
  }
  // A few deep fades would leave all the rest one colour.
  const worse = rate_bps_hz ? -1 : 1;
  const sorted = (rate_bps_hz ?? total_dbm).filter((value) => value !== null).map((value) => worse * value).sort((a, b) => a - b);
  return [Math.max(sorted[0] + 0.1, sorted[Math.floor(0.9 * sorted.length)]), sorted[0]].map((value) => worse * value);
}

/** Adds a picture to a map, and the values that its colours span: NaN if no point meets the rates. */
export function shaded(map) {
  const [dark, bright] = extremes(map);
  const image = new ImageData(map.side, map.side);
  valuesOf(map).forEach((value, n) => {
    const level = value === null ? 0 : Math.max(0, (value - dark) / (bright - dark)) * (RAMP.length - 1);
    const below = Math.min(Math.floor(level), RAMP.length - 2);
    const colour = RAMP[below].map((part, c) => part + (RAMP[below + 1][c] - part) * (level - below));
    const row = map.side - 1 - Math.floor(n / map.side);
    image.data.set([...colour, 255], 4 * (row * map.side + (n % map.side)));
  });
  const picture = new OffscreenCanvas(map.side, map.side);
  picture.getContext("2d").putImageData(image, 0, 0);
  return { ...map, picture, dark, bright };
}

/** How far along an axis a point lies, from 0 to 1. */
function along(slide, mm, axis) {
  return Math.min(1, Math.max(0, (mm[axis] - slide.min_mm[axis]) / span(slide, axis)));
}

/**
 * Fills and labels the largest box that leaves room for its labels, and gives it. `across` and `up` are the start, the
 * name and the end of each side. `ratio`, if given, is its width over its height.
 */
function frame({ pen, width, height }, across, up, ratio) {
  const widthOf = (text) => pen.measureText(text).width;
  const left = Math.max(...up.map(widthOf)) + GAP + 2;
  const room = { w: width - left - MARGIN, h: height - 2 * MARGIN - LINE };
  const w = ratio ? Math.min(room.w, room.h * ratio) : room.w;
  const h = ratio ? w / ratio : room.h;
  const box = { x: left + (room.w - w) / 2, y: MARGIN + (room.h - h) / 2, w, h };
  pen.fillStyle = themed(pen.canvas, "rule");
  pen.fillRect(box.x, box.y, w, h);

  // The labels of a narrow side spread beyond it, so that they do not overlap.
  const [middleX, middleY] = [box.x + w / 2, box.y + h / 2];
  const halfX = Math.max(w / 2, widthOf(across[1]) / 2 + GAP + Math.max(widthOf(across[0]), widthOf(across[2])));
  const halfY = Math.max(h / 2 - LINE / 2, LINE);
  const below = middleY + halfY + LINE + 3;
  pen.fillStyle = themed(pen.canvas, "faint");
  label(pen, across[0], Math.max(0, middleX - halfX), below, "left");
  label(pen, across[1], middleX, below, "center");
  label(pen, across[2], Math.min(width, middleX + halfX), below, "right");
  up.forEach((text, n) => label(pen, text, box.x - GAP, middleY + (1 - n) * halfY, "right"));
  return box;
}

function sideLabels(slide, axis, unit = "") {
  return [millimetres(slide.min_mm[axis]), AXES[axis] + unit, millimetres(slide.max_mm[axis])];
}

/** Each of these draws the travel, and gives where a point of it lies in the picture. */
function drawTable(paper, slide, [first, second], map) {
  const ratio = span(slide, first) / span(slide, second);
  const box = frame(paper, sideLabels(slide, first, " (mm)"), sideLabels(slide, second), ratio);
  const place = (mm) => [box.x + box.w * along(slide, mm, first), box.y + box.h * (1 - along(slide, mm, second))];
  if (!map) return place;
  const [[left, bottom], [right, top]] = map.area_mm.map(place);
  // The outermost samples lie on the edges, not half a pixel inside them.
  paper.pen.drawImage(map.picture, 0.5, 0.5, map.side - 1, map.side - 1, left, top, right - left, bottom - top);
  if (isNarrowed(slide, map, [first, second])) outline(paper.pen, ...map.region_mm.map(place), "#fff");
  return place;
}

function drawRail(paper, slide, axes, map) {
  const [axis] = movingAxes(slide, axes);
  const stride = axis === axes[0] ? 1 : map?.side;
  const values = map ? Array.from({ length: map.side }, (_, n) => valuesOf(map)[n * stride]) : [];
  const known = values.filter((value) => value !== null);
  const [low, high] = [Math.floor(Math.min(...known)), Math.floor(Math.max(...known)) + 1];
  const up = known.length > 0 ? [String(low), unitOf(map), String(high)] : ["", "", ""];
  const box = frame(paper, sideLabels(slide, axis, " (mm)"), up);
  const x = (share) => box.x + box.w * share;
  const y = (value) => box.y + (box.h * (high - value)) / (high - low);
  const [start, end] = map?.area_mm.map((mm) => along(slide, mm, axis)) ?? [];
  const curve = values.map((value, n) => value !== null && [x(start + ((end - start) * n) / (values.length - 1)), y(value)]);
  stroke(paper.pen, curve, themed(paper.pen.canvas, "movable"), 2);
  if (map && isNarrowed(slide, map, [axis])) {
    const [left, right] = map.region_mm.map((mm) => x(along(slide, mm, axis)));
    outline(paper.pen, [left, box.y + box.h], [right, box.y], themed(paper.pen.canvas, "faint"));
  }
  return (mm) => {
    const share = along(slide, mm, axis);
    const index = Math.min(1, Math.max(0, (share - start) / (end - start))) * (values.length - 1);
    const [before, after] = [curve[Math.floor(index)], curve[Math.ceil(index)]];
    return [x(share), before && after ? before[1] + (after[1] - before[1]) * (index % 1) : box.y + box.h];
  };
}

function drawFixed({ pen, width, height }, slide, axes) {
  pen.fillStyle = themed(pen.canvas, "faint");
  label(pen, `no travel along ${AXES[axes[0]]} or ${AXES[axes[1]]}`, width / 2, height / 2 + 2 * LINE, "center");
  return () => [width / 2, height / 2];
}

function isNarrowed(slide, { region_mm: [min, max] }, axes) {
  return axes.some((axis) => max[axis] - min[axis] < span(slide, axis) - 1e-6);
}

function outline(pen, [left, bottom], [right, top], colour) {
  stroke(pen, [[left, top], [right, top], [right, bottom], [left, bottom], [left, top]], colour, 1, [4, 3]);
}

export function drawSlide(canvas, slide, axes, map) {
  const paper = surface(canvas);
  const { pen } = paper;
  const place = [drawFixed, drawRail, drawTable][movingAxes(slide, axes).length](paper, slide, axes, map);
  Object.assign(pen, { fillStyle: "#fff", strokeStyle: "#000", lineWidth: 1 });
  for (const [x, y] of slide.visited_mm.map(place)) {
    pen.fillRect(x - 1.5, y - 1.5, 3, 3);
    pen.strokeRect(x - 2, y - 2, 4, 4);
  }
  const [antenna, target] = [slide.position_m, slide.target_m].map((m) => m && place(m.map((part) => part * 1e3)));
  if (antenna && target) stroke(pen, [antenna, target], "#fff", 1.5, [3, 3]);
  if (target) circle(pen, target, 7, "#ff4d6d");
  if (antenna) circle(pen, antenna, 4.5, "#000", "#fff");
}
