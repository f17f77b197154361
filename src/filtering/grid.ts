/** An interval cut into equal cells, with the eigenfunctions of its Laplacian as modes. */
import FFT from "fft.js";
import { range } from "../math/ndarray";
import { blend, project, type Vector } from "./linear";

export const BOUNDARIES = ["periodic", "dirichlet", "neumann"] as const;
export type Boundary = (typeof BOUNDARIES)[number];

/** An orthogonal change of basis. `out` must not be the array that is transformed. */
interface Transform {
  toModes(field: Vector, out: Vector): Vector;
  toField(modes: Vector, out: Vector): Vector;
}

export interface Grid extends Transform {
  readonly nodes: number;
  readonly boundary: Boundary;
  readonly left: number;
  readonly length: number;
  /** The width of a cell. */
  readonly spacing: number;
  /** The centres of the cells. */
  readonly positions: readonly number[];
  /** One for each mode, whose eigenvalue under ∂²/∂x² is −wavenumber². */
  readonly wavenumbers: readonly number[];
}

export interface GridOptions {
  nodes: number;
  /** The two ends of the interval. */
  domain: readonly [number, number];
  boundary?: Boundary;
}

/** Hartley's transform, onto cos + sin: real, and its own inverse. For powers of two. */
function fastHartley(nodes: number): Transform {
  const fft = new FFT(nodes);
  const complex = new Float64Array(2 * nodes);
  const scale = 1 / Math.sqrt(nodes);
  const transform = (values: Vector, out: Vector): Vector => {
    fft.realTransform(complex, values);
    out[0] = scale * complex[0];
    for (let k = 1; 2 * k <= nodes; k++) {
      out[k] = scale * (complex[2 * k] - complex[2 * k + 1]);
      out[nodes - k] = scale * (complex[2 * k] + complex[2 * k + 1]);
    }
    return out;
  };
  return { toModes: transform, toField: transform };
}

function tabulated(nodes: number, boundary: Boundary): Transform {
  const shape = {
    periodic: (k: number, i: number) => Math.sin((2 * Math.PI * k * i) / nodes + Math.PI / 4),
    dirichlet: (k: number, i: number) => Math.sin((Math.PI * (k + 1) * (i + 0.5)) / nodes),
    neumann: (k: number, i: number) => Math.cos((Math.PI * k * (i + 0.5)) / nodes),
  }[boundary];
  const modes = range(0, nodes).map((k) => {
    const mode = Float64Array.from(range(0, nodes), (i) => shape(k, i));
    const norm = Math.hypot(...mode);
    return mode.map((value) => value / norm);
  });
  return {
    toModes: (field, out) => project(modes, field, out),
    toField: (weights, out) => blend(modes, weights, out),
  };
}

export function fieldGrid({ nodes, domain, boundary = "periodic" }: GridOptions): Grid {
  const [left, length] = [domain[0], domain[1] - domain[0]];
  const halfWaves = {
    periodic: (k: number) => 2 * Math.min(k, nodes - k),
    dirichlet: (k: number) => k + 1,
    neumann: (k: number) => k,
  }[boundary];
  const fast = boundary === "periodic" && nodes >= 16 && Number.isInteger(Math.log2(nodes));
  return {
    nodes,
    boundary,
    left,
    length,
    spacing: length / nodes,
    positions: range(0, nodes).map((i) => left + ((i + 0.5) * length) / nodes),
    wavenumbers: range(0, nodes).map((k) => (Math.PI * halfWaves(k)) / length),
    ...(fast ? fastHartley(nodes) : tabulated(nodes, boundary)),
  };
}

export function modesOf(grid: Grid, field: ArrayLike<number>): Vector {
  return grid.toModes(Float64Array.from(field), new Float64Array(grid.nodes));
}

export function fieldOf(grid: Grid, modes: Vector): Vector {
  return grid.toField(modes, new Float64Array(grid.nodes));
}

/**
 * x ↦ ∫ k(ξ − ξ′) x(ξ′) dξ′ on the modes of a periodic grid. The even part of k scales each mode,
 * and its odd part exchanges the two modes of each wavenumber.
 */
export function convolution(
  grid: Grid,
  kernel: (displacement: number) => number,
): (modes: Vector, out: Vector) => void {
  const { nodes, spacing } = grid;
  const samples = range(0, nodes).map((i) => kernel(spacing * (2 * i < nodes ? i : i - nodes)));
  const transformed = modesOf(grid, samples).map((v) => (v * spacing * Math.sqrt(nodes)) / 2);
  const even = transformed.map((value, k) => value + transformed[(nodes - k) % nodes]);
  const odd = transformed.map((value, k) => value - transformed[(nodes - k) % nodes]);
  return (modes, out) => {
    out[0] = even[0] * modes[0];
    for (let k = 1; k < out.length; k++) out[k] = even[k] * modes[k] + odd[k] * modes[nodes - k];
  };
}

/** The fields of frames that lie one after another as modes. */
export function fieldsOf(grid: Grid, frames: Vector): Vector {
  const fields = new Float64Array(frames.length);
  for (let at = 0; at < frames.length; at += grid.nodes) {
    grid.toField(frames.subarray(at, at + grid.nodes), fields.subarray(at, at + grid.nodes));
  }
  return fields;
}
