"use strict";
// Seen without perspective, an ellipsoid is an ellipse. So each is one stretched picture of a ball,
// drawn from back to front, and no WebGL is needed.
const canvas = document.getElementById("view");
const context = canvas.getContext("2d");
const scene = JSON.parse(document.getElementById("scene").textContent);
const numbers = new Float32Array(Uint8Array.from(atob(scene.rows), (c) => c.charCodeAt(0)).buffer);
const SHADES = 8;
const view = { yaw: -0.6, pitch: 0.4, zoom: 1 };

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const bodies = Array.from({ length: numbers.length / 12 }, (_, row) => {
  const [center, ...axes] = [0, 3, 6, 9].map((k) => numbers.subarray(12 * row + k, 12 * row + k + 3));
  return { center, axes, size: Math.cbrt(axes.reduce((all, a) => all * Math.hypot(...a), 1)) };
});
const largest = bodies.reduce((most, body) => Math.max(most, body.size), 0);

const balls = Array.from({ length: SHADES }, (_, shade) => {
  const ball = Object.assign(document.createElement("canvas"), { width: 128, height: 128 });
  const brush = ball.getContext("2d");
  const light = 74 - (30 * shade) / (SHADES - 1);
  brush.fillStyle = brush.createRadialGradient(46, 42, 4, 64, 64, 64);
  brush.fillStyle.addColorStop(0, `hsl(205 85% ${light + 22}%)`);
  brush.fillStyle.addColorStop(0.65, `hsl(205 70% ${light}%)`);
  brush.fillStyle.addColorStop(1, `hsl(210 65% ${light - 22}%)`);
  brush.arc(64, 64, 64, 0, 2 * Math.PI);
  brush.fill();
  return ball;
});

function drawEdges(project, toward, hidden) {
  context.resetTransform();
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
  canvas.width = canvas.height = Math.max(1, Math.round(canvas.clientWidth * devicePixelRatio));
  const [c, s, cp, sp] = [view.yaw, view.pitch].flatMap((a) => [Math.cos(a), Math.sin(a)]);
  const scale = (0.88 * view.zoom * canvas.width) / Math.hypot(...scene.box);
  const right = [c, -s, 0].map((x) => x * scale);
  const down = [-s * sp, -c * sp, -cp].map((x) => x * scale);
  const toward = [-s * cp, -c * cp, sp];
  const project = (p) => [canvas.width / 2 + dot(p, right), canvas.height / 2 + dot(p, down)];
  drawEdges(project, toward, true);
  bodies.sort((a, b) => dot(a.center, toward) - dot(b.center, toward));
  for (const { center, axes, size } of bodies) {
    const [x, y] = [right, down].map((direction) => axes.map((axis) => dot(axis, direction)));
    // The symmetric root of the ellipse's matrix stretches the ball without turning its light.
    const [xx, xy, yy] = [dot(x, x), dot(x, y), dot(y, y)];
    const area = Math.sqrt(Math.max(xx * yy - xy * xy, 0));
    const norm = Math.sqrt(xx + yy + 2 * area);
    context.setTransform((xx + area) / norm, xy / norm, xy / norm, (yy + area) / norm, ...project(center));
    context.drawImage(balls[Math.round(((SHADES - 1) * size) / largest)], -1, -1, 2, 2);
  }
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
