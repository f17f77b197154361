/** The dictionary of `csgmm` and `csvae`: its keys, and how a checkpoint keeps it. */
import * as fs from "node:fs";
import { z } from "zod";
import { filePath, positiveInteger } from "../../src/config";
import { readArray } from "../../src/data/read/array";
import type { DataSpec } from "../../src/data/spec";
import { UserError } from "../../src/errors";
import {
  formatShape,
  full,
  map,
  type NdArray,
  reshape,
  sizeOf,
  tabulate,
} from "../../src/math/ndarray";
import { mean, sum } from "../../src/math/statistics";
import { constant, type Parameter, type Weights } from "../../src/nn/weights";
import {
  type Dictionary,
  fitsWavelets,
  matrixBands,
  waveletBands,
} from "../../src/priors/sparse/dictionary";

const BUILT_IN = ["identity", "db4"] as const;

export const dictionaryKeys = {
  dictionary: z
    .union([z.enum(BUILT_IN), filePath], "give identity, db4, or the path of a matrix [N, S].")
    .optional()
    .describe("identity, db4, or a file [N, S]. By default, db4 for images and long signals."),
  atoms: positiveInteger.optional().describe("The columns of a dictionary file; found from it."),
};

export type DictionaryOptions = z.infer<z.ZodObject<typeof dictionaryKeys>>;

export function isFile({ dictionary }: DictionaryOptions): boolean {
  return !BUILT_IN.some((name) => name === dictionary);
}

/** The matrix in a file, scaled so that coefficients of variance 1 give values of variance 1. */
export async function readDictionary(
  { dictionary, atoms }: DictionaryOptions,
  { shape }: DataSpec,
): Promise<NdArray> {
  if (!fs.existsSync(dictionary!)) {
    throw new UserError(
      `model.dictionary must be identity, db4 or a file, and there is no ${dictionary}.`,
    );
  }
  const array = await readArray(dictionary!);
  const [size, columns] = [sizeOf(shape), atoms ?? array.shape.at(-1)!];
  const energy = sum(map(array, (entry) => entry * entry).data);
  if (array.shape.at(-1) !== columns || array.data.length !== size * columns || energy === 0) {
    throw new UserError(
      `model.dictionary: ${dictionary} has the shape ${formatShape(array.shape)}, but must be ` +
        `${formatShape([size, atoms ?? "S"])}, with one nonzero atom in each column.`,
    );
  }
  return reshape(
    tabulate(array.shape, (i) => array.data[i] * Math.sqrt(size / energy)),
    [size, columns],
  );
}

/** A table with fewer columns than this is taken to hold quantities, not the samples of a signal. */
const SHORTEST_SIGNAL = 64;

export async function completeDictionary<Model extends DictionaryOptions>(
  model: Model,
  spec: DataSpec,
): Promise<Model> {
  const { shape } = spec;
  const dictionary =
    model.dictionary ??
    (fitsWavelets(shape) && sizeOf(shape) >= SHORTEST_SIGNAL ? "db4" : "identity");
  if (dictionary === "db4" && !fitsWavelets(shape)) {
    throw new UserError(
      `model.dictionary: db4 needs signals or images with sides of at least 14, but an example is ` +
        `${formatShape(shape)}. Use identity, or a file.`,
    );
  }
  if (!isFile({ dictionary })) return { ...model, dictionary, atoms: undefined };
  return { ...model, atoms: model.atoms ?? (await readDictionary(model, spec)).shape[1] };
}

/** The dictionary in model space, and for a file the parameter that stores it. */
export function buildDictionary(
  model: DictionaryOptions,
  { shape, normalization: { scale } }: DataSpec,
  weights: Weights,
): { dictionary(): Dictionary; stored?: Parameter } {
  const size = sizeOf(shape);
  if (model.dictionary === "identity")
    return { dictionary: () => ({ bands: [], gain: full([size], 1) }) };
  // Atoms are patterns in the user's units, so this undoes the differences between the columns' scales.
  const typical = Math.sqrt(mean(scale.map((each) => each * each)));
  const gain = tabulate([size], (i) =>
    scale[i % scale.length] ? typical / scale[i % scale.length] : 0,
  );
  if (model.dictionary === "db4") {
    const bands = waveletBands(shape);
    return { dictionary: () => ({ bands, gain }) };
  }
  const stored = weights.addFixed("dictionary", [size, model.atoms!], constant(0));
  return { stored, dictionary: () => ({ bands: matrixBands(stored.get()), gain }) };
}
