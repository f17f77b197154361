/** Examples on their way between a prior and the user's files. */
import * as path from "node:path";
import type { DataLayout } from "../src/data/dataset";
import { columnNames } from "../src/data/spec";
import { suggest, UserError } from "../src/errors";
import { encodeCsv, rowsOf } from "../src/formats/csv-writer";
import { encodeNpy } from "../src/formats/npy";
import { encodeGrid, isDrawable, stretched } from "../src/formats/picture";
import { type NdArray, ndarray } from "../src/math/ndarray";
import { parseAssignment } from "./options";

/** How to write examples to `file`, by its extension. Call it before the work, as it may refuse. */
export function exampleEncoder(
  file: string,
  layout: DataLayout,
): (examples: NdArray) => Promise<Buffer | string> {
  const extension = path.extname(file).toLowerCase();
  if (extension === ".npy") return async (examples) => encodeNpy(examples);
  if (extension === ".csv")
    return async (examples) => encodeCsv(columnNames(layout), rowsOf(examples));
  if (extension !== ".png")
    throw new UserError(`--out ${file}: the name must end in .png, .npy or .csv.`);
  if (!isDrawable(layout.shape)) {
    throw new UserError(`--out ${file}: these examples are not images. Write .csv or .npy.`);
  }
  return (examples) => encodeGrid(layout.kind === "image" ? examples : stretched(examples));
}

/** One row of context from assignments such as "age=40". */
export function parseGiven(
  assignments: string[] | undefined,
  layout: DataLayout,
): NdArray | undefined {
  if (!assignments) return undefined;
  const columns = layout.contextColumns ?? [];
  const values = new Float64Array(columns.length).fill(NaN);
  for (const assignment of assignments) {
    const [name, value] = parseAssignment("--given", assignment);
    if (!columns.includes(name)) {
      throw new UserError(
        `--given: the prior is not conditioned on "${name}". ${suggest(name, columns)}`,
      );
    }
    values[columns.indexOf(name)] = value;
  }
  const missing = columns.filter((_, i) => Number.isNaN(values[i]));
  if (missing.length > 0) throw new UserError(`--given: also give ${missing.join(", ")}.`);
  return ndarray(values, [1, columns.length]);
}
