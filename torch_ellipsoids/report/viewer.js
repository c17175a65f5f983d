"use strict";
// Seen without perspective, an ellipsoid is an ellipse. So each is one stretched picture of a ball,
// copied pixel by pixel where nothing nearer lies. That needs no WebGL, and serves 100,000 of them.
const canvas = document.getElementById("view");
const context = canvas.getContext("2d");
const layer = document.createElement("canvas");
const scene = JSON.parse(document.getElementById("scene").textContent);
// Each row holds a centre and three scaled axes.
const ROW = 12;
const text = atob(scene.rows);
const bytes = new Uint8Array(text.length);
for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
const numbers = new Float32Array(bytes.buffer);
const SHADES = 8;
const BALL = 256;
// The canvas has twice the pixels that it covers, which smooths the rims, up to this many a side.
const MOST_PIXELS = 1400;
const view = { yaw: -0.6, pitch: 0.4, zoom: 1 };

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const along = (direction, at) =>
  direction[0] * numbers[at] + direction[1] * numbers[at + 1] + direction[2] * numbers[at + 2];
const length = (at) => Math.hypot(numbers[at], numbers[at + 1], numbers[at + 2]);
const sizes = Float32Array.from({ length: numbers.length / ROW }, (_, row) =>
  Math.cbrt(length(ROW * row + 3) * length(ROW * row + 6) * length(ROW * row + 9)));
const largest = sizes.reduce((most, size) => Math.max(most, size), 0);

const balls = Array.from({ length: SHADES }, (_, shade) => {
  const ball = Object.assign(document.createElement("canvas"), { width: BALL, height: BALL });
  const brush = ball.getContext("2d", { willReadFrequently: true });
  const light = 74 - (30 * shade) / (SHADES - 1);
  brush.scale(BALL, BALL);
  brush.fillStyle = brush.createRadialGradient(0.36, 0.33, 0.03, 0.5, 0.5, 0.5);
  brush.fillStyle.addColorStop(0, `hsl(205 85% ${light + 22}%)`);
  brush.fillStyle.addColorStop(0.65, `hsl(205 70% ${light}%)`);
  brush.fillStyle.addColorStop(1, `hsl(210 65% ${light - 22}%)`);
  brush.fillRect(0, 0, 1, 1);
  return new Uint32Array(brush.getImageData(0, 0, BALL, BALL).data.buffer);
});

function drawBodies(right, down, toward) {
  const side = (layer.width = layer.height = canvas.width);
  const image = new ImageData(side, side);
  const pixels = new Uint32Array(image.data.buffer);
  const nearest = new Float32Array(side * side).fill(-Infinity);
  const half = (BALL - 1) / 2;
  for (let row = 0; row < sizes.length; row++) {
    const at = ROW * row;
    // An ellipse smaller than a pixel is widened to one, so that it still shows.
    let xx = 0.25, xy = 0, yy = 0.25;
    for (let axis = at + 3; axis < at + ROW; axis += 3) {
      const x = along(right, axis), y = along(down, axis);
      xx += x * x;
      xy += x * y;
      yy += y * y;
    }
    // The symmetric root of the ellipse's matrix stretches the ball without turning its light.
    const area = Math.sqrt(xx * yy - xy * xy);
    const shrink = half / (area * Math.sqrt(xx + yy + 2 * area));
    const ux = (yy + area) * shrink, uy = -xy * shrink, vy = (xx + area) * shrink;
    const cx = (side - 1) / 2 + along(right, at), cy = (side - 1) / 2 + along(down, at);
    const depth = along(toward, at);
    const ball = balls[Math.round(((SHADES - 1) * sizes[row]) / largest)];
    const bottom = Math.min(side - 1, cy + Math.sqrt(yy));
    for (let y = Math.max(0, Math.ceil(cy - Math.sqrt(yy))); y <= bottom; y++) {
      const dy = y - cy;
      const middle = cx + (xy / yy) * dy;
      const reach = (area / yy) * Math.sqrt(yy - dy * dy);
      const last = Math.min(side - 1, middle + reach);
      for (let x = Math.max(0, Math.ceil(middle - reach)); x <= last; x++) {
        if (depth <= nearest[y * side + x]) continue;
        const u = (BALL / 2 + ux * (x - cx) + uy * dy) | 0;
        const v = (BALL / 2 + uy * (x - cx) + vy * dy) | 0;
        nearest[y * side + x] = depth;
        pixels[y * side + x] = ball[v * BALL + u];
      }
    }
  }
  layer.getContext("2d").putImageData(image, 0, 0);
  context.drawImage(layer, 0, 0);
}

function drawEdges(project, toward, hidden) {
  context.strokeStyle = hidden ? "#b8bec7" : "#3c434d";
  context.fillStyle = "#222";
  context.textAlign = "center";
  context.textBaseline = "middle";
  context.lineWidth = canvas.width / 500;
  context.font = `${canvas.width / 30}px system-ui, sans-serif`;
  for (let axis = 0; axis < 3; axis++) {
    const [u, v] = [(axis + 1) % 3, (axis + 2) % 3];
    let label = null;
    for (const [su, sv] of [[-1, -1], [-1, 1], [1, -1], [1, 1]]) {
      const point = (along) => {
        const sides = { [axis]: along, [u]: su, [v]: sv };
        return project(scene.box.map((side, k) => (sides[k] * side) / 2));
      };
      if ((su * toward[u] < 0 && sv * toward[v] < 0) === hidden) {
        context.beginPath();
        context.moveTo(...point(-1));
        context.lineTo(...point(1));
        context.stroke();
      }
      // Each axis is named beside its lowest or leftmost edge on the outline, where nothing hides it.
      const [x, y] = point(0);
      if (su * toward[u] < 0 !== sv * toward[v] < 0 && (!label || y - x / 3 > label[1] - label[0] / 3)) {
        label = [x, y];
      }
    }
    const outwards = (place) => place + 0.14 * (place - canvas.width / 2);
    if (!hidden && label) context.fillText("xyz"[axis], ...label.map(outwards));
  }
}

function draw() {
  const wanted = Math.round(2 * canvas.clientWidth * devicePixelRatio);
  canvas.width = canvas.height = Math.max(1, Math.min(MOST_PIXELS, wanted));
  const [c, s, cp, sp] = [view.yaw, view.pitch].flatMap((a) => [Math.cos(a), Math.sin(a)]);
  const scale = (0.88 * view.zoom * canvas.width) / Math.hypot(...scene.box);
  const right = [c, -s, 0].map((x) => x * scale);
  const down = [-s * sp, -c * sp, -cp].map((x) => x * scale);
  const toward = [-s * cp, -c * cp, sp];
  const project = (p) => [canvas.width / 2 + dot(p, right), canvas.height / 2 + dot(p, down)];
  drawEdges(project, toward, true);
  drawBodies(right, down, toward);
  drawEdges(project, toward, false);
}

let waiting = false;
function change(yaw, pitch, zoom) {
  view.yaw += yaw;
  view.pitch = Math.max(-Math.PI / 2, Math.min(Math.PI / 2, view.pitch + pitch));
  view.zoom = Math.max(0.3, Math.min(30, view.zoom * zoom));
  if (waiting) return;
  waiting = true;
  requestAnimationFrame(() => {
    waiting = false;
    draw();
  });
}

let last = null;
canvas.addEventListener("pointerdown", (event) => {
  last = event;
  if (event.isTrusted) canvas.setPointerCapture(event.pointerId);
});
canvas.addEventListener("pointermove", (event) => {
  if (!last) return;
  change((event.clientX - last.clientX) / 150, (event.clientY - last.clientY) / 150, 1);
  last = event;
});
for (const name of ["pointerup", "pointercancel"]) canvas.addEventListener(name, () => (last = null));
canvas.addEventListener("wheel", (event) => {
  event.preventDefault();
  change(0, 0, event.deltaY < 0 ? 1.15 : 1 / 1.15);
}, { passive: false });
const KEYS = {
  ArrowLeft: [-0.1, 0, 1], ArrowRight: [0.1, 0, 1], ArrowUp: [0, -0.1, 1], ArrowDown: [0, 0.1, 1],
  "+": [0, 0, 1.15], "-": [0, 0, 1 / 1.15],
};
canvas.addEventListener("keydown", (event) => {
  if (!KEYS[event.key]) return;
  event.preventDefault();
  change(...KEYS[event.key]);
});
addEventListener("resize", draw);
draw();
