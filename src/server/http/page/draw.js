// The page's two kinds of picture.

// Dark to light, so that it reads without colour too.
export const RAMP = [[38, 22, 78], [48, 84, 140], [36, 142, 140], [106, 196, 104], [246, 230, 70]];
const AXES = "xyz";

function surface(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "11px system-ui, sans-serif";
  pen.textBaseline = "middle";
  return { pen, width, height };
}

function themed(canvas, name) {
  canvas.style.color = `var(--${name})`;
  return getComputedStyle(canvas).color;
}

function label(pen, text, x, y, align) {
  pen.textAlign = align;
  pen.fillText(text, x, y);
}

function stroke(pen, points, colour, width, dash = []) {
  pen.beginPath();
  points.forEach((point, n) => point && (points[n - 1] ? pen.lineTo(...point) : pen.moveTo(...point)));
  pen.setLineDash(dash);
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.stroke();
  pen.setLineDash([]);
}

function circle(pen, [x, y], radius, edge, fill) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  Object.assign(pen, { strokeStyle: edge ?? fill, fillStyle: fill ?? "transparent", lineWidth: 2 });
  pen.fill();
  pen.stroke();
}

/** The values at the dark and the bright end of the colours. */
function extremes({ total_dbm, gain_db }) {
  if (gain_db) {
    const bright = Math.max(...gain_db);
    return [Math.min(bright - 1, Math.max(bright - 30, Math.min(...gain_db))), bright];
  }
  // The power soars in a few deep fades, which would leave all the rest one colour.
  const sorted = total_dbm.filter((dbm) => dbm !== null).sort((a, b) => a - b);
  return [Math.max(sorted[0] + 0.1, sorted[Math.floor(0.9 * sorted.length)]), sorted[0]];
}

/** Adds a picture to a map, and the decibels that its colours span: NaN if no point meets the rates. */
export function shaded(map) {
  const [dark, bright] = extremes(map);
  const image = new ImageData(map.side, map.side);
  (map.gain_db ?? map.total_dbm).forEach((value, n) => {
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

export function drawSlide(canvas, slide, axes, map) {
  const { pen, width, height } = surface(canvas);
  const box = { x: 24, y: 6, w: width - 30, h: height - 24 };
  const along = (mm, axis) => {
    const span = slide.max_mm[axis] - slide.min_mm[axis];
    return span > 0 ? Math.min(1, Math.max(0, (mm[axis] - slide.min_mm[axis]) / span)) : 0.5;
  };
  const place = (mm) => [box.x + box.w * along(mm, axes[0]), box.y + box.h * (1 - along(mm, axes[1]))];

  pen.fillStyle = themed(canvas, "rule");
  pen.fillRect(box.x, box.y, box.w, box.h);
  if (map) {
    // The outermost samples lie on the edges, not half a pixel inside them.
    pen.drawImage(map.picture, 0.5, 0.5, map.side - 1, map.side - 1, box.x, box.y, box.w, box.h);
    const [min, max] = map.region_mm;
    if (axes.some((axis) => max[axis] - min[axis] < slide.max_mm[axis] - slide.min_mm[axis] - 1e-6)) {
      const [[left, bottom], [right, top]] = [place(min), place(max)];
      stroke(pen, [[left, top], [right, top], [right, bottom], [left, bottom], [left, top]], "#fff", 1, [4, 3]);
    }
  }
  pen.fillStyle = themed(canvas, "faint");
  const short = (mm) => String(+mm.toPrecision(3));
  label(pen, short(slide.min_mm[axes[0]]), box.x, height - 9, "left");
  label(pen, `${AXES[axes[0]]} (mm)`, box.x + box.w / 2, height - 9, "center");
  label(pen, short(slide.max_mm[axes[0]]), box.x + box.w, height - 9, "right");
  label(pen, short(slide.max_mm[axes[1]]), box.x - 4, box.y + 5, "right");
  label(pen, AXES[axes[1]], box.x - 6, box.y + box.h / 2, "right");
  label(pen, short(slide.min_mm[axes[1]]), box.x - 4, box.y + box.h - 5, "right");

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

export function drawHistory(canvas, history) {
  const { pen, width, height } = surface(canvas);
  const faint = themed(canvas, "faint");
  pen.fillStyle = faint;
  const powers = history.flatMap((sample) => [sample.total_dbm, sample.origin_dbm]).filter((dbm) => dbm !== null);
  if (powers.length === 0) return label(pen, "Nothing has settled yet.", width / 2, height / 2, "center");

  const [least, most] = [Math.min(...powers), Math.max(...powers)];
  const step = [1, 2, 5, 10, 20, 50].find((step) => (most - least) / step <= 4) ?? 100;
  const [low, high] = [Math.floor(least / step) * step, (Math.floor(most / step) + 1) * step];
  const [first, last] = [history[0].time_s, Math.max(history.at(-1).time_s, history[0].time_s + 5)];
  const x = (time) => 60 + ((width - 76) * (time - first)) / (last - first);
  const y = (dbm) => 12 + ((height - 38) * (high - dbm)) / (high - low);
  for (let dbm = low; dbm <= high; dbm += step) {
    stroke(pen, [[x(first), y(dbm)], [x(last), y(dbm)]], themed(canvas, "rule"), 1);
    label(pen, `${dbm} dBm`, x(first) - 8, y(dbm), "right");
  }
  const ticks = width > 600 ? 4 : 1;
  for (let tick = 0; tick <= ticks; tick++) {
    const time = first + ((last - first) * tick) / ticks;
    const clock = new Date(time * 1e3).toLocaleTimeString([], { hourCycle: "h23" });
    label(pen, clock, x(time), height - 12, tick === 0 ? "left" : tick === ticks ? "right" : "center");
  }
  for (const [key, name, dash] of [["origin_dbm", "fixed", [5, 4]], ["total_dbm", "movable", []]]) {
    const points = history.map((sample) => sample[key] !== null && [x(sample.time_s), y(sample[key])]);
    const colour = themed(canvas, name);
    stroke(pen, points, colour, 2, dash);
    if (history.length < 60) points.forEach((point) => point && circle(pen, point, 1.5, null, colour));
  }
}
