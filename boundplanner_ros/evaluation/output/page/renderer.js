// Draws triangles and thick lines with WebGL 2, from a camera that the mouse turns about a point. z is up.

const SURFACE_SHADERS = [
  `layout(location = 0) in vec3 point; layout(location = 1) in vec3 normal;
   uniform mat4 lens, place; out vec3 facing;
   void main() { facing = mat3(place) * normal; gl_Position = lens * place * vec4(point, 1); }`,
  `uniform vec4 colour; in vec3 facing; out vec4 pixel;
   void main() {
     vec3 n = normalize(facing.z < 0. ? -facing : facing);
     float light = .5 + .18 * n.z + .42 * max(dot(n, normalize(vec3(-.4, .7, .6))), 0.);
     pixel = vec4(min(colour.rgb * light, 1.), 1) * colour.a;
   }`,
];
// WebGL's own lines are one pixel wide, so each segment is a rectangle that faces the camera.
const LINE_SHADERS = [
  `layout(location = 0) in vec3 from; layout(location = 1) in vec3 to;
   uniform mat4 lens, place; uniform vec2 reach;
   void main() {
     vec4 a = lens * place * vec4(from, 1), b = lens * place * vec4(to, 1), own = gl_VertexID < 2 ? a : b;
     vec2 along = normalize((b.xy / b.w - a.xy / a.w) / reach + 1e-9);
     own.xy += vec2(-along.y, along.x) * reach * own.w * (gl_VertexID % 2 == 0 ? 1. : -1.);
     gl_Position = min(a.w, b.w) > 0. ? own : vec4(2, 2, 2, 1);
   }`,
  `uniform vec4 colour; out vec4 pixel; void main() { pixel = vec4(colour.rgb, 1) * colour.a; }`,
];

class Renderer {
  /** `gl` is null if the browser has no WebGL 2. `onChange` is called when the camera moves. */
  constructor(canvas, onChange) {
    this.canvas = canvas;
    this.gl = canvas.getContext("webgl2");
    if (!this.gl) return;
    this.surfaces = this.link(SURFACE_SHADERS);
    this.strokes = this.link(LINE_SHADERS);
    this.buffers = new Map();
    canvas.addEventListener("pointerdown", (event) => canvas.setPointerCapture(event.pointerId));
    canvas.addEventListener("contextmenu", (event) => event.preventDefault());
    canvas.addEventListener("pointermove", (event) => {
      if (!event.buttons) return;
      this.drag(event.movementX, event.movementY, event.shiftKey || event.buttons > 1);
      onChange();
    });
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.distance = clamp(this.distance * 1.1 ** Math.sign(event.deltaY), 0.2, 50);
      onChange();
    }, { passive: false });
  }

  link(sources) {
    const { gl } = this, program = gl.createProgram();
    [gl.VERTEX_SHADER, gl.FRAGMENT_SHADER].forEach((kind, index) => {
      const shader = gl.createShader(kind);
      gl.shaderSource(shader, `#version 300 es\nprecision highp float;\n${sources[index]}`);
      gl.compileShader(shader);
      gl.attachShader(program, shader);
    });
    gl.linkProgram(program);
    if (!gl.getProgramParameter(program, gl.LINK_STATUS)) throw new Error(gl.getProgramInfoLog(program));
    const uniform = (name) => [name, gl.getUniformLocation(program, name)];
    return { program, ...Object.fromEntries(["lens", "place", "colour", "reach"].map(uniform)) };
  }

  /** Forgets all geometry, and points the camera at `centre` from `distance` metres. */
  reset(centre, distance) {
    this.buffers.forEach((buffer) => this.gl.deleteBuffer(buffer));
    this.buffers.clear();
    Object.assign(this, { centre: [...centre], distance, heading: 0.55, tilt: -1.15 });
  }

  get attitude() {
    return product(turned([1, 0, 0], this.tilt), turned([0, 0, 1], this.heading));
  }

  drag(right, down, shifts) {
    if (shifts) {
      const { attitude } = this, metres = 0.7 * this.distance / this.canvas.clientHeight;
      this.centre = this.centre.map((at, axis) => at + metres * (down * attitude[4 * axis + 1] - right * attitude[4 * axis]));
    } else {
      this.heading += right * 0.008;
      this.tilt = clamp(this.tilt + down * 0.008, -Math.PI, 0);
    }
  }

  begin() {
    const { gl, canvas } = this, [width, height] = (this.size = fitCanvas(canvas));
    const zoom = 2.8 * Math.min(1, width / height), near = 0.05, far = 200;
    this.lens = [
      zoom * height / width, 0, 0, 0, 0, zoom, 0, 0,
      0, 0, (far + near) / (near - far), -1, 0, 0, 2 * far * near / (near - far), 0,
    ];
    this.view = product(shifted([0, 0, -this.distance]), this.attitude, shifted(this.centre.map((at) => -at)));
    gl.viewport(0, 0, canvas.width, canvas.height);
    gl.enable(gl.DEPTH_TEST);
    gl.enable(gl.BLEND);
    gl.blendFunc(gl.ONE, gl.ONE_MINUS_SRC_ALPHA);
    gl.depthMask(true);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
  }

  /** `corners` holds a position and a normal for each corner of each triangle. */
  triangles(corners, pose, colour) {
    this.prepare(this.surfaces, corners, pose, colour, 24, 0, 0);
    this.gl.drawArrays(this.gl.TRIANGLES, 0, corners.length / 6);
  }

  /** Separate segments, each of two points, `width` pixels wide. */
  segments(points, pose, colour, width) {
    this.prepare(this.strokes, points, pose, colour, 24, 0, 1);
    this.stroke(points.length / 6, width);
  }

  /** One line through the points from index `first` to `last`. */
  line(points, colour, width, first = 0, last = points.length / 3 - 1) {
    this.prepare(this.strokes, points, IDENTITY, colour, 12, 12 * first, 1);
    this.stroke(last - first, width);
  }

  stroke(count, width) {
    this.gl.uniform2fv(this.strokes.reach, this.size.map((pixels) => width / pixels));
    if (count > 0) this.gl.drawArraysInstanced(this.gl.TRIANGLE_STRIP, 0, 4, count);
  }

  prepare(shaders, numbers, pose, colour, stride, offset, divisor) {
    const { gl } = this, known = this.buffers.has(numbers);
    if (!known) this.buffers.set(numbers, gl.createBuffer());
    gl.bindBuffer(gl.ARRAY_BUFFER, this.buffers.get(numbers));
    if (!known) gl.bufferData(gl.ARRAY_BUFFER, numbers, gl.STATIC_DRAW);
    gl.useProgram(shaders.program);
    for (const slot of [0, 1]) {
      gl.enableVertexAttribArray(slot);
      gl.vertexAttribPointer(slot, 3, gl.FLOAT, false, stride, offset + 12 * slot);
      gl.vertexAttribDivisor(slot, divisor);
    }
    gl.uniformMatrix4fv(shaders.lens, false, this.lens);
    gl.uniformMatrix4fv(shaders.place, false, product(this.view, pose));
    gl.uniform4fv(shaders.colour, colour);
    gl.depthMask(colour[3] === 1);
  }
}
