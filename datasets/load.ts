/** From the keys under `data` to a set of examples. */
import { z } from "zod";
import { filePath, positiveInteger } from "../src/config";
import { arrayDataset, type Splits, subset } from "../src/data/dataset";
import { UserError } from "../src/errors";
import { readNpy } from "../src/formats/npy";
import { range } from "../src/math/ndarray";
import type { Reporter } from "../src/reporter";
import { loadMnist } from "./mnist";

/** The keys that say where clean examples are, and how to read them. */
export const datasetKeys = {
  path: filePath.optional().describe("A file or folder of examples."),
  name: z.enum(["mnist"]).optional().describe("A built-in set, in place of a path."),
  kind: z.enum(["image", "table", "array"]).optional().describe("What an array's examples are."),
  labels: z.boolean().optional().describe("Condition the prior on the examples' classes."),
  limit: positiveInteger.optional().describe("Use only this many examples."),
};

export type DatasetOptions = z.infer<z.ZodObject<typeof datasetKeys>>;

export async function loadSplits(options: DatasetOptions, _reporter?: Reporter): Promise<Splits> {
  const { path, name, kind, labels = false, limit } = options;
  if (Boolean(path) === Boolean(name)) {
    throw new UserError(
      "data: give either data.path, for your own files, or data.name, for a built-in set.",
    );
  }
  const splits: Splits = path
    ? { train: arrayDataset({ values: readNpy(path) }, kind && { kind }) }
    : loadMnist(labels);
  if (!limit || limit >= splits.train.count) return splits;
  return { ...splits, train: subset(splits.train, range(0, limit)) };
}
