// Draws the skeleton as an outlined hand, far parts first, with an optional target as a ghost.

import { DIGITS, RELAXED, mix, skeleton } from "./skeleton.js";

const SCENE = { width: 35, top: 20.4, bottom: -6.6 };
const LINE = 0.14;
const LIVE = { skin: "#f1dcc8", line: "#5b4636", nail: "#fbf1e9", cuff: "#44566b" };
const DEAD = { skin: "#eef0f2", line: "#b3bac2", nail: "#eef0f2", cuff: "#cfd4da" };
const CUED_SKIN = "#f0b98a";
const OBJECT = { offered: "#f6e7b4", held: "#e9b730", line: "#7a5c0a" };
const GHOST = { fill: "#d8eaf2", line: "#0b6a8f" };

// The outline of a set of spheres: in each direction, the one that reaches furthest.
function hull(spheres, path = new Path2D()) {
  for (let step = 0; step < 48; step++) {
    const [cos, sin] = [Math.cos, Math.sin].map((f) => f((step * Math.PI) / 24));
    const reach = ([x, y, , radius]) => x * cos + y * sin + radius;
    const [x, y, , radius] = spheres.reduce((a, b) => (reach(b) > reach(a) ? b : a));
    path[step ? "lineTo" : "moveTo"](x + radius * cos, y + radius * sin);
  }
  path.closePath();
  return path;
}

const union = (solids) => solids.reduce((path, solid) => hull(solid, path), new Path2D());
const bones = (joints) => joints.slice(1).map((joint, i) => [joints[i], joint]);
const depth = (spheres) => spheres.reduce((sum, sphere) => sum + sphere[2], 0) / spheres.length;
const silhouette = (hand) => union([...hand.solids, ...hand.digits.flatMap((d) => bones(d.joints))]);

function outline(pen, path, fill, line, width = LINE) {
  Object.assign(pen, { fillStyle: fill, strokeStyle: line, lineWidth: 2 * width });
  pen.stroke(path);
  pen.fill(path);
}

// A chain of bones whose outline is left open at the root, so that it grows out of what is behind.
function limb(pen, joints, fill, line, open) {
  const start = mix(joints[0], joints[1], open);
  outline(pen, union(bones([start, ...joints.slice(1)])), fill, line);
  const behind = mix(start, joints[0], 0.45 / Math.max(0.45, apart(start, joints[0])));
  pen.fill(hull([joints[0], [...behind.slice(0, 3), start[3] + 1.1 * LINE]]));
}

const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

function drawDigit(pen, { joints, back }, colours, isThumb) {
  limb(pen, isThumb ? joints.slice(1) : joints, colours.skin, colours.line, isThumb ? 0.5 : 0.55);
  const curlsForward = !isThumb && depth(joints.slice(2)) > depth(joints.slice(0, 2)) + 0.8;
  if (curlsForward) limb(pen, joints.slice(1), colours.skin, colours.line, 0.6);
  if (back[2] < 0.25) return;
  const nail = [0.5, 0.95].map((share) => {
    const [x, y, z, radius] = mix(joints[2], joints[3], share);
    return [x + back[0] * radius * 0.55, y + back[1] * radius * 0.55, z, radius * (0.2 + 0.42 * back[2])];
  });
  outline(pen, hull(nail), colours.nail, colours.line, LINE / 3);
}

function drawPalm(pen, hand, colours) {
  const flesh = union(hand.solids);
  pen.fillStyle = colours.skin;
  pen.fill(flesh);
  const facing = hand.palmward[2];
  pen.save();
  pen.clip(flesh);
  Object.assign(pen, { strokeStyle: colours.line, lineWidth: LINE * 0.8 });
  pen.globalAlpha = Math.abs(facing) * (facing > 0 ? 0.55 : 0.25);
  for (const [from, via, to] of facing > 0 ? hand.creases : hand.tendons) {
    pen.beginPath();
    pen.moveTo(from[0], from[1]);
    pen.quadraticCurveTo(via[0], via[1], to[0], to[1]);
    pen.stroke();
  }
  pen.restore();
}

function drawSolid(pen, hand, colours, cued, object) {
  const drawObject = () => object && outline(pen, hull(hand.object), OBJECT[object], OBJECT.line);
  drawObject();
  const whole = silhouette(hand);
  outline(pen, whole, colours.skin, colours.line, LINE * 1.25);
  pen.save();
  pen.clip(whole);
  const digits = hand.digits.map((digit, i) => {
    const [root, , , tip] = digit.joints;
    // A finger that curls away from the viewer goes behind the palm.
    const hidden = i < 4 ? hand.palmward[2] < -0.1 && tip[2] < root[2] - 1.5 : tip[2] < hand.middle[2];
    const skin = cued.includes(DIGITS[i]) ? CUED_SKIN : colours.skin;
    return { digit, hidden, skin, isThumb: i === 4, depth: depth(digit.joints.slice(i < 4 ? 0 : 2)) };
  });
  digits.sort((a, b) => a.depth - b.depth);
  const draw = ({ digit, skin, isThumb }) => drawDigit(pen, digit, { ...colours, skin }, isThumb);
  digits.filter((each) => each.hidden).forEach(draw);
  drawPalm(pen, hand, colours);
  if (hand.palmward[2] > -0.1) drawObject();
  digits.filter((each) => !each.hidden).forEach(draw);
  pen.restore();
  const cuff = new Path2D();
  cuff.roundRect(-3.7, -10.2, 7.4, 5.6, 0.6);
  outline(pen, cuff, colours.cuff, colours.cuff);
}

// Only the outer edge of a shape, dashed, so that a target shows even when the hand covers it.
function drawRim(pen, shape) {
  const rim = new OffscreenCanvas(pen.canvas.width, pen.canvas.height).getContext("2d");
  rim.setTransform(pen.getTransform());
  rim.setLineDash([0.75, 0.4]);
  Object.assign(rim, { strokeStyle: GHOST.line, lineWidth: 3.2 * LINE, lineJoin: "round" });
  rim.stroke(shape);
  rim.globalCompositeOperation = "destination-out";
  rim.fill(shape);
  pen.resetTransform();
  pen.drawImage(rim.canvas, 0, 0);
}

function poseOf(gauges, key) {
  const pose = { ...RELAXED };
  for (const gauge of gauges) {
    if (gauge.motion) pose[gauge.motion] = gauge[key] ?? gauge.position ?? pose[gauge.motion] ?? RELAXED.grip;
    const grasp = (key === "target" && gauge.target_grasp) || gauge.grasp;
    if (grasp) pose.grasp = grasp;
  }
  return pose;
}

export class Hand {
  constructor(canvas) {
    this.canvas = canvas;
    this.drawn = "";
  }

  // With no live position the hand is drawn faint, in a relaxed pose that is not the last one seen.
  draw(gauges, mirrored) {
    const { canvas } = this;
    const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((size) =>
      Math.round(size * devicePixelRatio),
    );
    const live = gauges.some((gauge) => gauge.position !== null);
    const pose = poseOf(gauges, "position");
    const target = gauges.some((gauge) => gauge.target !== null) && poseOf(gauges, "target");
    const cued = gauges.filter((gauge) => gauge.coming.length).map((gauge) => gauge.motion);
    const object = gauges.find((gauge) => gauge.object)?.object;
    const scene = JSON.stringify([width, height, live, pose, target, cued, object, mirrored], (_, value) =>
      typeof value === "number" ? value.toFixed(3) : value,
    );
    if (scene === this.drawn || !width) return;
    this.drawn = scene;

    Object.assign(canvas, { width, height });
    const pen = canvas.getContext("2d");
    const scale = Math.min(width / SCENE.width, height / (SCENE.top - SCENE.bottom));
    pen.setTransform(mirrored ? -scale : scale, 0, 0, -scale, width / 2, height + SCENE.bottom * scale);
    Object.assign(pen, { lineJoin: "round", lineCap: "round" });
    const ghost = target && silhouette(skeleton(target));
    if (ghost) outline(pen, ghost, GHOST.fill, GHOST.fill);
    drawSolid(pen, skeleton(pose), live ? LIVE : DEAD, cued, object);
    if (ghost) drawRim(pen, ghost);
  }
}
