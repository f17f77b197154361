/** Examples from an .npy, .npz or IDX file, whose first axis counts them. */
import { createHash } from "node:crypto";
import { type DataLayout, type Dataset, subset } from "../src/data/dataset";
import { columnNames } from "../src/data/spec";
import { UserError } from "../src/errors";
import { bytesOf, sha256 } from "../src/formats/bytes";
import { decodeText } from "../src/formats/text";
import { formatShape, type NdArray, range, reshape, sizeOf, transpose } from "../src/math/ndarray";
import type { Reporter } from "../src/reporter";
import type { ReadOptions } from "../src/data/read/keys";
import { encodeLabels, type Labels, withLabels } from "../src/data/read/labels";
import { openFile, type RowStore } from "../src/data/read/open";
import { checkFinite } from "../src/data/read/array";
import { assignColumns } from "../src/data/read/table";

const VALUES_AT_ONCE = 2 ** 20;
const VALUES_WORTH_A_BAR = 2 ** 27;

interface Survey {
  low: number;
  high: number;
  whole: boolean;
  /** The rows that hold a NaN. */
  incomplete: Set<number>;
  fingerprint: string;
}

/** One pass over all the values, a part at a time. */
function survey(store: RowStore, tolerateMissing: boolean, reporter: Reporter): Survey {
  const [count, size] = [store.shape[0], sizeOf(store.shape.slice(1))];
  const hash = createHash("sha256").update(`${store.shape}`);
  const progress =
    count * size > VALUES_WORTH_A_BAR ? reporter.start("checking", count) : undefined;
  const incomplete = new Set<number>();
  let [low, high, whole] = [Infinity, -Infinity, true];
  const step = Math.ceil(VALUES_AT_ONCE / size);
  for (let first = 0; first < count; first += step) {
    const rows = store.rows(range(first, Math.min(first + step, count)));
    checkFinite(rows, store.source, tolerateMissing, first);
    hash.update(bytesOf(rows.data));
    for (let i = 0; i < rows.data.length; i++) {
      const value = rows.data[i];
      if (value < low) low = value;
      if (value > high) high = value;
      if (Number.isNaN(value)) incomplete.add(first + Math.floor(i / size));
      else whole &&= Number.isInteger(value);
    }
    progress?.update(first + rows.shape[0]);
  }
  progress?.finish();
  return { low, high, whole, incomplete, fingerprint: hash.digest("hex") };
}

/** Bytes in the shape of pictures are images, as are floats in [0, 1] with a channel axis. */
function guessKind(
  shape: readonly number[],
  type: string,
  { low, high }: Survey,
): DataLayout["kind"] {
  if (shape.length === 1) return "table";
  const [height, width, channels] = shape;
  if (shape.length > 3 || Math.min(height, width) < 8) return "array";
  if (type === "u1") return [1, 3, 4].includes(channels ?? 1) && high > 1 ? "image" : "array";
  return type.startsWith("f") && [1, 3].includes(channels) && low >= 0 && high <= 1
    ? "image"
    : "array";
}

/** The stored value that stands for white. */
function whiteLevel({ source, type }: RowStore, { low, high, whole }: Survey): number {
  if (low >= 0 && high <= 1 + 1e-6) return 1;
  if (type === "u2") return 65535;
  if (whole && low >= 0 && high <= 255) return 255;
  throw new UserError(
    `${source} has values from ${low} to ${high}, but images lie in [0, 1] or are whole numbers up to 255. ` +
      "Rescale them, or set data.kind: array to keep their units.",
  );
}

function divide({ shape, data }: NdArray, divisor: number): NdArray {
  const result = new Float32Array(data.length);
  for (let i = 0; i < data.length; i++) result[i] = data[i] / divisor;
  return { shape, data: result };
}

function takeColumns({ shape, data }: NdArray, columns: readonly number[]): NdArray {
  const width = columns.length;
  const taken = new Float64Array(shape[0] * width);
  for (let i = 0; i < taken.length; i++)
    taken[i] = data[Math.floor(i / width) * shape[1] + columns[i % width]];
  return { shape: [shape[0], width], data: taken };
}

/** Treats the columns of a two-dimensional array as those of a table. */
function withColumns(dataset: Dataset, options: ReadOptions, source: string): Dataset {
  const names = columnNames(dataset.layout);
  const { modelled, context, label } = assignColumns(names, options, source);
  const chosen: Dataset = {
    count: dataset.count,
    fingerprint: sha256(dataset.fingerprint, `${modelled} ${context}`),
    layout: {
      ...dataset.layout,
      shape: [modelled.length],
      columns: modelled.map((column) => names[column]),
      contextColumns: context.length > 0 ? context.map((column) => names[column]) : undefined,
    },
    read(indices) {
      const { values } = dataset.read(indices);
      return {
        values: takeColumns(values, modelled),
        context: context.length > 0 ? takeColumns(values, context) : undefined,
      };
    },
  };
  if (label === undefined) return chosen;
  const classes = range(0, dataset.count).map((row) =>
    String(dataset.read([row]).values.data[label]),
  );
  return withLabels(chosen, encodeLabels(classes, source));
}

/** One class an example: numbers in an array, or one name on each line of a text file. */
function readLabels(file: string, array?: string): Labels {
  const opened = openFile(file, { array });
  if (opened.kind === "text") {
    const lines = decodeText(opened.bytes, file).text.split("\n");
    return encodeLabels(lines.map((line) => line.trim()).filter(Boolean), file);
  }
  if (opened.kind === "image" || sizeOf(opened.store.shape.slice(1)) > 1) {
    throw new UserError(`${file} must hold one class for each example, as an array [count].`);
  }
  const { store } = opened;
  const values = store.rows(range(0, store.shape[0]));
  checkFinite(values, store.source);
  return encodeLabels(Array.from(values.data, String), store.source);
}

function labelsFor(
  { file: path }: RowStore,
  { labels, labelFile }: ReadOptions,
): Labels | undefined {
  if (labelFile) return readLabels(labelFile);
  if (!labels) return undefined;
  if (typeof labels === "string" && /\.npz$/i.test(path)) return readLabels(path, labels);
  throw new UserError(
    `data.labels: ${path} holds no classes. Name a file of them with data.labelFile.`,
  );
}

/** The examples in an array. What was decided about them is added to `notes`. */
export function storedDataset(
  store: RowStore,
  options: ReadOptions,
  notes: string[],
  reporter: Reporter,
): Dataset {
  const { source, type } = store;
  const { channelsFirst, missing = "refuse" } = options;
  const [count, ...stored] = store.shape.length > 1 ? store.shape : [store.shape[0], 1];
  const order =
    channelsFirst && stored.length > 1 ? [0, ...range(2, store.shape.length), 1] : undefined;
  const given = order ? [...stored.slice(1), stored[0]] : stored;
  if (store.complex) notes.push("Complex numbers were read as a last axis of [real, imaginary].");
  const found = survey(store, missing !== "refuse", reporter);
  const kind = options.kind ?? guessKind(given, type, found);
  if (kind === "image" && given.length !== 2 && given.length !== 3) {
    throw new UserError(
      `${source} has the shape ${formatShape(store.shape)}, but images are [count, H, W] or [count, H, W, C].`,
    );
  }
  if (
    given.length === 3 &&
    given[0] <= 4 &&
    given[2] >= 8 &&
    !order &&
    options.channelsFirst === undefined
  ) {
    notes.push(
      `The last axis, of ${given[2]}, is taken as the channels. If they come first, set data.channelsFirst: true.`,
    );
  }
  const shapes = { table: [sizeOf(given)], image: [...given, 1].slice(0, 3), array: given };
  const white = kind === "image" ? whiteLevel(store, found) : 1;
  if (white > 1)
    notes.push(`Read as images, divided by ${white}. To keep the units, set data.kind: array.`);

  let dataset: Dataset = {
    layout: { kind, shape: shapes[kind] },
    count,
    fingerprint: found.fingerprint,
    read(indices) {
      const rows = order ? transpose(store.rows(indices), order) : store.rows(indices);
      return {
        values: reshape(white > 1 ? divide(rows, white) : rows, [indices.length, ...shapes[kind]]),
      };
    },
  };
  const labelInColumn =
    kind === "table" &&
    !options.labelFile &&
    (typeof options.labels === "number" || !/\.npz$/i.test(store.file));
  const { columns, ignore, target, condition } = options;
  if (columns || ignore || target || condition || (labelInColumn && options.labels)) {
    if (kind !== "table")
      throw new UserError(`data: ${source} is not a table, so it has no columns to choose.`);
    dataset = withColumns(dataset, { ...options, labels: labelInColumn && options.labels }, source);
  }
  const labels = labelInColumn ? undefined : labelsFor(store, options);
  if (labels) dataset = withLabels(dataset, labels);
  if (missing !== "drop" || found.incomplete.size === 0) return dataset;
  if (found.incomplete.size === count)
    throw new UserError(`Every example of ${source} holds a NaN.`);
  notes.push(`Skipped the examples that hold a NaN: ${found.incomplete.size} of ${count}.`);
  return subset(
    dataset,
    range(0, count).filter((row) => !found.incomplete.has(row)),
  );
}
