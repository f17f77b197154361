/** Examples that each come with an embedding, such as a frozen encoder's, in a file of their own. */
import type { z } from "zod";
import { loadPlainPath, loadSplits } from "../../datasets/load";
import {
  type CleanData,
  cleanData,
  type CleanDataOptions,
  type DataSource,
  holdOut,
  type LoadContext,
} from "../../datasets/source";
import { filePath } from "../../src/config";
import { type Dataset, readFirst, spread, subset } from "../../src/data/dataset";
import { UserError } from "../../src/errors";
import { sha256 } from "../../src/formats/bytes";
import { type NdArray, range, sizeOf } from "../../src/math/ndarray";
import type { Reporter } from "../../src/reporter";

type Options = CleanDataOptions & { embeddings?: string };

function openEmbeddings(path: string, reporter: Reporter): Promise<Dataset> {
  return loadPlainPath(path, { kind: "table" }, reporter);
}

/** The rows of an array or a table, as [count, length]. */
export async function readEmbeddings(path: string, reporter: Reporter): Promise<NdArray> {
  return readFirst(await openEmbeddings(path, reporter)).values;
}

async function withEmbeddings(
  { embeddings: file, limit, ...options }: Options,
  { dataset, spec, reporter }: LoadContext,
): Promise<Dataset> {
  const examples = dataset ?? (await loadSplits({ ...options, like: spec }, reporter)).train;
  const embeddings = await openEmbeddings(file!, reporter);
  if (embeddings.count !== examples.count) {
    throw new UserError(
      `data.embeddings: ${file} has ${embeddings.count} rows, but the data has ${examples.count} ` +
        "examples. Give one row for each, in the same order.",
    );
  }
  const contextColumns = range(0, sizeOf(embeddings.layout.shape)).map((i) => `e${i + 1}`);
  const joined: Dataset = {
    ...examples,
    layout: { ...examples.layout, contextColumns },
    fingerprint: sha256(examples.fingerprint, embeddings.fingerprint),
    read: (rows, key) => ({ ...examples.read(rows, key), context: embeddings.read(rows).values }),
  };
  return limit ? subset(joined, spread(joined.count, limit)) : joined;
}

const clean = cleanData();

/** Clean examples, with the key `embeddings` besides. */
export const embeddedData: DataSource<Options, CleanData> = {
  ...clean,
  schema: (clean.schema as z.ZodObject).extend({
    embeddings: filePath.optional().describe("An array or table with one row for each example."),
  }),
  async load(options, context) {
    const dataset = options.embeddings ? await withEmbeddings(options, context) : context.dataset;
    return clean.load(options, { ...context, dataset });
  },
  async examples(options, context) {
    if (!options.embeddings) return clean.examples!(options, context);
    const dataset = await withEmbeddings(options, context);
    const { train, validation } = holdOut(dataset, options.validation);
    return { train, test: validation, fingerprint: dataset.fingerprint };
  },
};
