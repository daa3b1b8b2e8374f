// What the page's parts share: pens for its pictures, and text. Text only ever goes into textContent.

export const element = (id) => document.getElementById(id);
export const figure = (value, digits, unit) => (typeof value === "number" ? `${value.toFixed(digits)} ${unit}` : "–");
export const clock = (time_s) => new Date(time_s * 1e3).toLocaleTimeString([], { hourCycle: "h23" });

/** Writing the same text again would undo a reader's selection. */
export function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function surface(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "11px system-ui, sans-serif";
  pen.textBaseline = "middle";
  return { pen, width, height };
}

export function themed(canvas, name) {
  canvas.style.color = `var(--${name})`;
  return getComputedStyle(canvas).color;
}

export function label(pen, text, x, y, align) {
  pen.textAlign = align;
  pen.fillText(text, x, y);
}

export function stroke(pen, points, colour, width, dash = []) {
  pen.beginPath();
  points.forEach((point, n) => point && (points[n - 1] ? pen.lineTo(...point) : pen.moveTo(...point)));
  pen.setLineDash(dash);
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.stroke();
  pen.setLineDash([]);
}

export function circle(pen, [x, y], radius, edge, fill) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  Object.assign(pen, { strokeStyle: edge ?? fill, fillStyle: fill ?? "transparent", lineWidth: 2 });
  pen.fill();
  pen.stroke();
}
