// A left hand as spheres in space, in centimetres, for a pose of motions from 0 to 1.
// In the hand's frame, y runs from the wrist to the fingers, x out of the palm, z to the thumb.

export const RELAXED = { grip: 0.2, wrist: 0.5, rotation: 0.5, deviation: 0.5 };
// A digit with no motion of its own follows the grip.
export const DIGITS = ["index", "middle", "ring", "little", "thumb"];

const FINGERS = [
  { knuckle: [0, 9.3, 2.85], spread: 9, lengths: [4.1, 2.4, 1.6], radius: 1.03 },
  { knuckle: [-0.25, 9.6, 0.85], spread: 1, lengths: [4.5, 2.7, 1.7], radius: 1.05 },
  { knuckle: [-0.1, 9.2, -1.1], spread: -7, lengths: [4.2, 2.6, 1.6], radius: 0.99 },
  { knuckle: [0.25, 8.4, -2.9], spread: -17, lengths: [3.3, 1.9, 1.5], radius: 0.89 },
];
const THUMB_OPEN = [[0.7, 2.3, 1.8], [3.0, 4.5, 3.9], [5.1, 6.1, 5.1], [6.5, 7.6, 6.0]];
const THUMB_SHUT = [[0.7, 2.3, 1.8], [2.6, 4.8, 4.0], [4.3, 7.1, 4.0], [5.2, 8.6, 2.4]];
// Each grasp when closed: how far the four fingers bend, and where the thumb's joints lie.
const thumbTo = (...joints) => [THUMB_OPEN[0], ...joints];
const GRASPS = [
  { names: /power|fist|cylind|spher/i, bends: [1, 1, 1, 1], thumb: THUMB_SHUT },
  { names: /key|lateral/i, bends: [0.8, 0.85, 0.9, 0.9], thumb: thumbTo([1.6, 5.2, 4.3], [2.5, 8.2, 4.9], [3.7, 10.4, 4.5]) },
  { names: /tripod|chuck/i, bends: [0.62, 0.62, 1, 1], thumb: thumbTo([3.3, 4.4, 2.9], [5.5, 6.1, 2.6], [6.4, 8.2, 2.0]) },
  { names: /pinch|precision|tip/i, bends: [0.62, 0.12, 0.06, 0], thumb: thumbTo([3.2, 4.4, 3.4], [5.4, 6.1, 3.4], [6.3, 8.2, 3.0]) },
  { names: /point|index/i, bends: [0, 1, 1, 1], thumb: thumbTo([2.8, 4.6, 3.4], [4.4, 6.6, 2.6], [4.9, 7.9, 0.9]) },
];
// A grasp takes its shape as the grip closes beyond this, where a calibration's hand rests.
const SHAPED_FROM = 0.4;
export const shapeOf = (grasp) => GRASPS.find(({ names }) => names.test(grasp ?? ""));
const THUMB_RADII = [1.9, 1.35, 1.13, 0.97];
// From the thumb's side and a little into the palm, both the fingers and the wrist can be seen to bend.
const VIEW_DEGREES = -24;
// From there the fingers hide one another, so those that move singly are seen from the palm.
const PALM_VIEW_DEGREES = -66;

export const mix = (a, b, share) => a.map((value, i) => value + (b[i] - value) * share);
const add = (a, b) => a.map((value, i) => value + b[i]);
const between = (low, high, share) => low + (high - low) * share;

// A rotation that takes axis `from` towards axis `to`.
function turn(from, to, degrees) {
  const cos = Math.cos((degrees * Math.PI) / 180);
  const sin = Math.sin((degrees * Math.PI) / 180);
  return (point) => {
    const turned = [...point];
    turned[from] = point[from] * cos - point[to] * sin;
    turned[to] = point[from] * sin + point[to] * cos;
    return turned;
  };
}

function finger({ knuckle, spread, lengths, radius }, grip) {
  const bends = [between(-4, 76, grip), between(3, 92, grip), between(2, 55, grip)];
  const fan = turn(1, 2, spread * (1 - grip) ** 2);
  const points = [knuckle];
  let bend = 0;
  lengths.forEach((length, i) => {
    bend += bends[i];
    points.push(add(points[i], fan(turn(1, 0, bend)([0, length, 0]))));
  });
  const radii = [1.12, 1, 0.9, 0.8].map((taper) => taper * radius);
  return { points, radii, back: turn(1, 0, bend)([-1, 0, 0]) };
}

function thumb(flexion, shape, shaped) {
  const plain = (i) => mix(THUMB_OPEN[i], THUMB_SHUT[i], shaped ? SHAPED_FROM : flexion);
  const points = THUMB_OPEN.map((_, i) => (shaped ? mix(plain(i), shape.thumb[i], shaped) : plain(i)));
  return { points, radii: THUMB_RADII, back: mix([0.25, -0.65, 0.72], [0.6, 0.3, 0.74], flexion) };
}

// Every sphere is [x, y, depth, radius], as seen: x to the right, y up, depth towards the viewer.
export function skeleton(pose) {
  const twist = between(-70, 70, pose.rotation);
  const singly = DIGITS.slice(0, 4).some((digit) => digit in pose);
  const roll = (share) => turn(2, 0, (singly ? PALM_VIEW_DEGREES : VIEW_DEGREES) - twist * share);
  const flex = turn(1, 0, between(-58, 58, pose.wrist));
  const deviate = turn(1, 2, between(28, -28, pose.deviation));
  const place = (point) => roll(1)(flex(deviate(point)));
  const ball = (x, y, z, radius) => [...place([x, y, z]), radius];
  const armBall = (y, z, radius, share) => [...roll(share)([0, y, z]), radius];
  const section = (y, z, radius, share) => [z, -z].map((at) => armBall(y, at, radius, share));

  const shape = shapeOf(pose.grasp);
  const shaped = shape ? Math.max(pose.grip - SHAPED_FROM, 0) / (1 - SHAPED_FROM) : 0;
  const gripping = (i) => (shaped && i < 4 ? between(SHAPED_FROM, shape.bends[i], shaped) : pose.grip);
  const bends = DIGITS.map((digit, i) => pose[digit] ?? gripping(i));
  const digits = [...FINGERS.map((each, i) => finger(each, bends[i])), thumb(bends[4], shape, "thumb" in pose ? 0 : shaped)];
  const placed = digits.map(({ points, radii, back }) => ({
    joints: points.map((point, i) => ball(...point, radii[i])),
    back: place(back),
  }));
  const wrist = section(0, 0.8, 2.05, 1);
  const heel = [ball(0.45, 2.6, -1.75, 1.8), ball(0.5, 2.4, 1.4, 1.9)];
  const knuckles = placed.slice(0, 4).map(({ joints }) => joints[0]);
  const [root, thumbKnuckle] = placed[4].joints;
  const line = (...points) => points.map((point) => place(point));
  return {
    digits: placed,
    // Each solid is the convex hull of its spheres.
    solids: [
      [...section(-7, 0.75, 2.55, 0.6), ...wrist],
      [...wrist, ...heel],
      [...heel, ball(0.3, 6, -2.75, 1.4), ...knuckles],
      [root, thumbKnuckle, ball(0.3, 6.8, 2.7, 1.1)],
    ],
    middle: ball(0, 6, 0, 0),
    object: [-5.5, 6].map((z) => ball(3.9, 8.2, z, 2.5)),
    palmward: place([1, 0, 0]),
    creases: [
      line([1.4, 7.0, -3.3], [1.4, 7.0, -0.4], [1.2, 8.4, 1.7]),
      line([1.5, 5.0, -2.3], [1.5, 6.4, 0.4], [1.3, 7.0, 3.1]),
      line([2.1, 1.6, -0.1], [1.7, 4.9, -0.1], [1.4, 6.4, 2.9]),
    ],
    tendons: FINGERS.map(({ knuckle: [x, y, z] }) =>
      line([-1.4, y - 4, z * 0.65], [-1.3, y - 2.6, z * 0.8], [x - 1.1, y - 1.2, z * 0.95]),
    ),
  };
}
