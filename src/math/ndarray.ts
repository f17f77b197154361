/**
 * Arrays outside `compile`: row-major, garbage-collected, and treated as immutable.
 * Tensors exist only inside compiled functions, so nothing else needs disposing.
 */

export type NumberArray = Float32Array | Float64Array | Int32Array;

export interface NdArray<Data extends NumberArray = NumberArray> {
  readonly shape: readonly number[];
  readonly data: Data;
}

export type ImageShape = readonly [height: number, width: number, channels: number];

export function sizeOf(shape: readonly number[]): number {
  return shape.reduce((product, length) => product * length, 1);
}

export function sameShape(a: readonly number[], b: readonly number[]): boolean {
  return a.length === b.length && a.every((length, axis) => length === b[axis]);
}

/** Whether examples of this shape are [H, W] or [H, W, C], with no side below `least`. */
export function isGrid(shape: readonly number[], least = 1): boolean {
  return (shape.length === 2 || shape.length === 3) && Math.min(shape[0], shape[1]) >= least;
}

/** A shape as messages show it: [28, 28, 1]. */
export function formatShape(shape: readonly (number | string)[]): string {
  return `[${shape.join(", ")}]`;
}

export function isNdArray(value: unknown): value is NdArray {
  const candidate = value as Partial<NdArray> | undefined;
  return Array.isArray(candidate?.shape) && ArrayBuffer.isView(candidate.data);
}

/** Wraps a typed array without copying it; a plain list becomes float32. */
export function ndarray(
  values: NumberArray | readonly number[],
  shape: readonly number[] = [values.length],
): NdArray {
  if (values.length !== sizeOf(shape)) {
    throw new RangeError(`${values.length} values do not fill the shape ${formatShape(shape)}`);
  }
  return { shape, data: ArrayBuffer.isView(values) ? values : Float32Array.from(values) };
}

export function zeros(shape: readonly number[]): NdArray<Float32Array> {
  return { shape, data: new Float32Array(sizeOf(shape)) };
}

export function full(shape: readonly number[], value: number): NdArray<Float32Array> {
  return { shape, data: new Float32Array(sizeOf(shape)).fill(value) };
}

/** A float32 array whose flat element i is `value(i)`. */
export function tabulate(
  shape: readonly number[],
  value: (index: number) => number,
): NdArray<Float32Array> {
  const data = new Float32Array(sizeOf(shape));
  for (let i = 0; i < data.length; i++) data[i] = value(i);
  return { shape, data };
}

export function reshape(array: NdArray, shape: readonly number[]): NdArray {
  return ndarray(array.data, shape);
}

function allocateLike(data: NumberArray, length: number): NumberArray {
  return new (data.constructor as new (length: number) => NumberArray)(length);
}

/** Applies `f` to every element. Float64 stays float64; all else becomes float32. */
export function map(array: NdArray, f: (value: number, index: number) => number): NdArray {
  const source = array.data;
  const data = new (source instanceof Float64Array ? Float64Array : Float32Array)(source.length);
  for (let i = 0; i < data.length; i++) data[i] = f(source[i], i);
  return { shape: array.shape, data };
}

/** Rows `start` to `end` of the first axis, sharing memory with `array`. */
export function sliceRows(array: NdArray, start: number, end = array.shape[0]): NdArray {
  const [count, ...row] = array.shape;
  const stop = Math.min(end, count);
  const width = sizeOf(row);
  return { shape: [stop - start, ...row], data: array.data.subarray(start * width, stop * width) };
}

/** The rows at `indices`, in that order; an index may repeat. */
export function takeRows(array: NdArray, indices: ArrayLike<number>): NdArray {
  const row = array.shape.slice(1);
  const width = sizeOf(row);
  const data = allocateLike(array.data, indices.length * width);
  for (let i = 0; i < indices.length; i++) {
    const from = indices[i] * width;
    // Making a view costs as much as copying some dozens of values.
    if (width > 32) data.set(array.data.subarray(from, from + width), i * width);
    else for (let j = 0; j < width; j++) data[i * width + j] = array.data[from + j];
  }
  return { shape: [indices.length, ...row], data };
}

/** Value `index` of every row. */
export function columnOf({ shape, data }: NdArray, index: number): number[] {
  const width = sizeOf(shape.slice(1));
  return range(0, shape[0]).map((row) => data[row * width + index]);
}

/** Each column of [rows, D]. */
export function columnsOf(rows: NdArray): Float64Array[] {
  return range(0, rows.shape[1]).map((j) => Float64Array.from(columnOf(rows, j)));
}

export function concatRows(parts: readonly NdArray[]): NdArray {
  const count = parts.reduce((total, part) => total + part.shape[0], 0);
  const shape = [count, ...parts[0].shape.slice(1)];
  const data = allocateLike(parts[0].data, sizeOf(shape));
  let offset = 0;
  for (const part of parts) {
    data.set(part.data, offset);
    offset += part.data.length;
  }
  return { shape, data };
}

/** Reorders the axes: axis i of the result is axis `order[i]` of `array`. */
export function transpose(array: NdArray, order: readonly number[]): NdArray {
  const shape = order.map((axis) => array.shape[axis]);
  const strides = order.map((axis) => sizeOf(array.shape.slice(axis + 1)));
  const data = allocateLike(array.data, array.data.length);
  const position = shape.map(() => 0);
  for (let i = 0, source = 0; i < data.length; i++) {
    data[i] = array.data[source];
    for (let axis = shape.length - 1; axis >= 0; axis--) {
      source += strides[axis];
      if (++position[axis] < shape[axis]) break;
      source -= strides[axis] * shape[axis];
      position[axis] = 0;
    }
  }
  return { shape, data };
}

/** The integers from `start` up to, but not including, `end`. */
export function range(start: number, end: number): number[] {
  return Array.from({ length: Math.max(0, end - start) }, (_, i) => start + i);
}
