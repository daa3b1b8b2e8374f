// The base station's array as a whole, to scale, and the fixed users that it serves.
import { serviceText } from "./cards.js";
import { circle, element, label, stroke, surface, themed, write } from "./draw.js";

/** In pixels: room for the names and the scale. */
const MARGIN = 24;

function drawArray(canvas, { antennas, spacing_mm }) {
  const { pen, width, height } = surface(canvas);
  const ends = (key, pick, pad) => [0, 1, 2].map((axis) => pick(...antennas.map((antenna) => antenna[key][axis])) + pad);
  const [low, high] = [ends("min_mm", Math.min, -spacing_mm / 2), ends("max_mm", Math.max, spacing_mm / 2)];
  const span = (axis) => high[axis] - low[axis];
  const [across, up] = [0, 1, 2].sort((a, b) => span(b) - span(a));
  const scale = Math.min((width - 2 * MARGIN) / span(across), (height - 2 * MARGIN) / span(up));
  const from = (mm, axis) => scale * (mm[axis] - (low[axis] + high[axis]) / 2);
  const place = (mm) => [width / 2 + from(mm, across), height / 2 - from(mm, up)];
  const [faint, movable, bad, ink] = ["faint", "movable", "bad", "ink"].map((name) => themed(canvas, name));
  for (const { name, position_mm, min_mm, max_mm } of antennas) {
    const [[left, bottom], [right, top]] = [min_mm, max_mm].map(place);
    stroke(pen, [[left, top], [right, top], [right, bottom], [left, bottom], [left, top]], position_mm ? faint : bad, 1);
    const at = position_mm ? place(position_mm) : [(left + right) / 2, (top + bottom) / 2];
    if (position_mm) {
      pen.globalAlpha = 0.15;
      circle(pen, at, (scale * spacing_mm) / 2, null, movable);
      pen.globalAlpha = 1;
      circle(pen, at, 3, null, movable);
    }
    pen.fillStyle = position_mm ? ink : bad;
    label(pen, position_mm ? name : `${name}: position unknown`, at[0], at[1] - (position_mm ? 11 : 0), "center");
  }
  pen.fillStyle = faint;
  const side = (axis) => `${"xyz"[axis]} ${+(low[axis] + spacing_mm / 2).toFixed(1)} to ${+(high[axis] - spacing_mm / 2).toFixed(1)}`;
  label(pen, `${side(across)} mm across, ${side(up)} mm up`, width / 2, height - 10, "center");
}

function showFixedUsers(state) {
  const [list, users] = [element("fixed-users"), state.fixed_users];
  if (list.children.length !== users.length) list.replaceChildren(...users.map(() => document.createElement("li")));
  users.forEach((user, index) => {
    const service = user.reason ? `not served: ${user.reason}` : serviceText(user, state).replace("\n", ", ");
    write(list.children[index], `${user.id}: ${service}`);
  });
}

export function showArray(state) {
  element("array").hidden = !state.array;
  element("fixed").hidden = state.fixed_users.length === 0;
  showFixedUsers(state);
  if (!state.array) return;
  write(element("spacing"), `least spacing, ${+state.array.spacing_mm.toFixed(3)} mm`);
  drawArray(element("array-picture"), state.array);
}
