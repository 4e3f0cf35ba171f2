// The arm, its scene and its plan at one instant of a bag.

const COLOURS = {
  obstacle: [0.86, 0.52, 0.45, 0.24], obstacleEdge: [0.66, 0.33, 0.27, 0.75], carried: [0.85, 0.45, 0.35, 1],
  ground: [0.6, 0.65, 0.7, 0.1], groundEdge: [0.45, 0.5, 0.56, 0.3],
  set: [0.29, 0.56, 0.88, 0.045], setEdge: [0.29, 0.56, 0.88, 0.55],
  path: [0.08, 0.25, 0.56, 1], trail: [0.07, 0.58, 0.35, 1], goal: [0.75, 0.1, 0.55, 1],
};
const GOAL_CROSS = Float32Array.from([0, 1, 2].flatMap((axis) => [-1, 1].flatMap(
  (side) => [0, 1, 2].map((other) => (other === axis ? 0.03 * side : 0)))));
const BOX_EDGES = [0, 1, 2, 3, 4, 5, 6, 7, 0, 2, 1, 3, 4, 6, 5, 7, 0, 4, 1, 5, 2, 6, 3, 7];

/** The edges of axis-aligned boxes, each given by its lower and upper corner. */
function boxEdges(boxes) {
  const points = new Float32Array(boxes.length * 12);
  for (let box = 0, next = 0; box < boxes.length; box += 6) {
    for (const corner of BOX_EDGES) {
      for (const axis of [0, 1, 2]) points[next++] = boxes[box + axis + 3 * ((corner >> axis) & 1)];
    }
  }
  return points;
}

class Replay {
  constructor(renderer, bag) {
    Object.assign(this, bag.replay, { renderer, goals: bag.goals, times: floats(bag.times), unpacked: new Map() });
    this.postures = floats(this.postures);
    this.trail = floats(this.trail);
    this.goalStarts = this.goals.map((goal) => goal.start);
    renderer.reset(this.centre, this.distance);
  }

  /** One of the bag's packed arrays, by its index. */
  array(index, convert = (numbers) => numbers) {
    if (!this.unpacked.has(index)) this.unpacked.set(index, convert(floats(this.arrays[index])));
    return this.unpacked.get(index);
  }

  /** The pose of the base, of each joint's frame and of the TCP. */
  frames(time) {
    const { times, postures, joints } = this, before = clamp(lastUpTo(times, time), 0, times.length - 2);
    const share = clamp((time - times[before]) / (times[before + 1] - times[before]) || 0, 0, 1), frames = [IDENTITY];
    joints.forEach(({ placement, axis, sliding }, index) => {
      const at = before * joints.length + index, position = postures[at] + share * (postures[at + joints.length] - postures[at]);
      const motion = sliding ? shifted(axis.map((part) => part * position)) : turned(axis, position);
      frames.push(product(frames[index], placement, motion));
    });
    return [...frames, product(frames.at(-1), this.tcp)];
  }

  /** The trail is drawn from `since`. `layers` names what is switched on. */
  draw(time, since, layers) {
    const { renderer } = this, frames = this.frames(time);
    const scene = this.scenes.findLast((item) => item.from <= time) ?? this.scenes[0];
    const plan = this.plans.findLast((item) => item.from <= time && time <= item.until);
    const goal = this.goals[lastUpTo(this.goalStarts, time)];
    renderer.begin();
    for (const { frame, pose, faces, colour } of this.arm) {
      renderer.triangles(this.array(faces), product(frames[frame], pose), colour);
    }
    for (const { pose, faces } of scene?.carried ?? []) {
      renderer.triangles(this.array(faces), product(frames.at(-1), pose), COLOURS.carried);
    }
    if (layers.has("trail")) {
      renderer.line(this.trail, COLOURS.trail, 3, Math.max(lastUpTo(this.times, since), 0), lastUpTo(this.times, time));
    }
    if (plan && layers.has("path")) renderer.line(this.array(plan.line), COLOURS.path, 2);
    if (goal?.position) renderer.segments(GOAL_CROSS, shifted(goal.position), COLOURS.goal, 3);
    if (scene && layers.has("obstacles")) this.drawObstacles(scene, time);
    for (const set of plan && layers.has("sets") ? plan.sets : []) this.drawGlass(set, IDENTITY, COLOURS.set, COLOURS.setEdge);
  }

  drawObstacles(scene, time) {
    for (const { parts, boxes, velocity } of scene.obstacles.map((index) => this.obstacles[index])) {
      const drift = shifted(velocity.map((speed) => speed * (time - scene.stamp)));
      for (const part of parts) {
        const colours = part.ground ? [COLOURS.ground, COLOURS.groundEdge] : [COLOURS.obstacle, COLOURS.obstacleEdge];
        this.drawGlass(part, product(drift, part.pose), ...colours);
      }
      if (boxes !== null) this.renderer.segments(this.array(boxes, boxEdges), drift, COLOURS.obstacleEdge, 1);
    }
  }

  drawGlass({ faces, edges }, pose, faceColour, edgeColour) {
    this.renderer.triangles(this.array(faces), pose, faceColour);
    this.renderer.segments(this.array(edges), pose, edgeColour, 1);
  }
}
