/** The arrays that define an operator: a matrix, a mask, a kernel, coil maps. */
import { z } from "zod";
import { filePath } from "../../config";
import { UserError } from "../../errors";
import { readNpy } from "../../formats/npy";
import {
  concatRows,
  formatShape,
  isNdArray,
  type NdArray,
  ndarray,
  sameShape,
  sizeOf,
  takeRows,
} from "../../math/ndarray";

type Nested = number | readonly Nested[];

export const arrayKeys = {
  path: filePath.optional().describe("A file that holds the array."),
  values: z
    .custom<NdArray | readonly Nested[]>(
      (given) => isNdArray(given) || Array.isArray(given),
      "expected a list of numbers, or of lists of them.",
    )
    .optional()
    .describe("The array itself, in place of a path."),
};

export type ArrayOptions = z.infer<z.ZodObject<typeof arrayKeys>>;

function fromLists(lists: readonly Nested[]): NdArray {
  const shape: number[] = [];
  let level: readonly unknown[] = [lists];
  while (Array.isArray(level[0])) {
    const { length } = level[0];
    if (level.some((list) => !Array.isArray(list) || list.length !== length)) {
      throw new UserError("operator.values: the lists must be of equal length.");
    }
    shape.push(length);
    level = level.flat();
  }
  return ndarray(Float64Array.from(level, Number), shape);
}

/** The array that `path` or `values` gives, if either does. */
export async function givenArray({ path, values }: ArrayOptions): Promise<NdArray | undefined> {
  if (path && values) throw new UserError("operator: give either path or values, not both.");
  const array = path ? readNpy(path) : values && (isNdArray(values) ? values : fromLists(values));
  if (array && (array.data.length === 0 || array.data.some((value) => !Number.isFinite(value)))) {
    throw new UserError(`${path ?? "operator.values"} must hold finite numbers, and at least one.`);
  }
  return array && ndarray(asFloat32(array), array.shape);
}

export function asFloat32({ data }: NdArray): Float32Array {
  return data instanceof Float32Array ? data : Float32Array.from(data);
}

/** One array for each example, as [1, …]. */
export interface PerExample {
  at(index: number): NdArray;
  /** How many there are, if they were given and not drawn. */
  count?: number;
}

export function gatherExamples({ at }: PerExample, indices: ArrayLike<number>): NdArray {
  // Draws of one measurement lie side by side, and share its array.
  const made = new Map<number, NdArray>();
  return concatRows(Array.from(indices, (i) => made.get(i) ?? made.set(i, at(i)).get(i)!));
}

/** Reads an array in one of `shapes`, for all examples, or with a leading axis, one an example. */
export function sharedOrEach(
  array: NdArray,
  shapes: readonly (readonly number[])[],
  name: string,
): PerExample {
  const shape = [array.shape, array.shape.slice(1)].find((s) =>
    shapes.some((t) => sameShape(s, t)),
  );
  if (!shape) {
    const [shared, each] = [shapes[0], ["count", ...shapes[0]]].map(formatShape);
    throw new UserError(
      `${name} has the shape ${formatShape(array.shape)}, but must be ${shared}, or ${each} for one an example.`,
    );
  }
  const count = array.data.length / sizeOf(shape);
  const rows = ndarray(array.data, [count, ...shape]);
  return { at: (index) => takeRows(rows, [index % count]), count: count > 1 ? count : undefined };
}
