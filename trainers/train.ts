/** Starts and resumes runs. Everything is checked before anything is written. */
import * as fs from "node:fs";
import * as path from "node:path";
import type { TrainingData } from "../datasets/source";
import { readSettings, settingsFrom, settingsOf, withOverrides } from "../src/config";
import type { Dataset } from "../src/data/dataset";
import { conditionSize } from "../src/data/spec";
import { UserError } from "../src/errors";
import { freeName } from "../src/formats/files";
import { encodeGrid } from "../src/formats/picture";
import { Key } from "../src/math/random";
import type { Prior } from "../src/priors/prior";
import { type Reporter, silent } from "../src/reporter";
import { sample } from "../src/samplers/sample";
import { findCheckpoint, isStepFolder, type StoredCheckpoint } from "../src/training/checkpoint";
import { RunLogs } from "../src/training/logs";
import { checkResumable, type Run, runStages, type Snapshot } from "../src/training/loop";
import { checkUnused, CONFIG_FILE, RunFolder } from "../src/training/run-folder";
import { completeSettings, type TrainSettings } from "../src/training/settings";
import { checkSameRun, parseConfig, type TrainConfig } from "./config";
import { buildPrior, type TrainedPrior } from "./load";
import type { Trainer } from "./trainer";

export interface TrainOptions {
  /** The run's folder. By default, a new one under checkpoints/. */
  out?: string;
  /** Assignments such as "train.steps=500", applied over the config. */
  set?: readonly string[];
  /** Examples in memory, in place of `data.path` or `data.name`. */
  dataset?: Dataset;
  /** A trainer of your own. */
  trainer?: Trainer;
  reporter?: Reporter;
  /** When it aborts, training saves a checkpoint and returns. */
  signal?: AbortSignal;
}

export interface TrainResult<P extends Prior = Prior> {
  prior: TrainedPrior<P>;
  directory: string;
  /** Steps finished, in all stages together. */
  step: number;
  interrupted: boolean;
}

interface Plan {
  trainer: Trainer;
  config: TrainConfig & { train: TrainSettings };
  data: TrainingData;
  from?: StoredCheckpoint;
}

/** Loads the data, and fills in every default that depends on it. */
async function plan(
  { trainer, config }: ReturnType<typeof parseConfig>,
  { dataset, reporter = silent }: TrainOptions,
  from?: StoredCheckpoint,
): Promise<Plan> {
  const key = Key.fromSeed(config.seed).child("data");
  const data = await trainer.data.load(config.data, { key, reporter, dataset, spec: from?.spec });
  if (from && from.dataFingerprint !== data.fingerprint) {
    throw new UserError(
      `The data is not the data that ${from.folder} was trained on. Restore it, point data.path ` +
        "at a copy of it, or start a new run.",
    );
  }
  if (conditionSize(data.spec) > 0 && !trainer.conditional) {
    throw new UserError(
      `The trainer ${trainer.name} takes no labels or conditioning columns; remove them from data.`,
    );
  }
  const model = from ? config.model : await trainer.complete(config.model, data);
  const train = completeSettings(config.train, trainer.settings?.(model, data) ?? {});
  return { trainer, config: { ...config, model, train }, data, from };
}

function previewOf(prior: Prior): Run["preview"] {
  if (prior.spec.kind !== "image" || !prior.sample) return undefined;
  const count = prior.spec.shape[0] * prior.spec.shape[1] > 64 * 64 ? 4 : 16;
  return async () => encodeGrid(await sample(prior, { count }));
}

/** Builds the model and its stages, and only then takes the folder from `open` and trains. */
async function execute(
  { trainer, config, data, from }: Plan,
  open: () => RunFolder,
  { reporter = silent, signal }: TrainOptions,
): Promise<TrainResult> {
  const prior = buildPrior(trainer, config, data.spec);
  try {
    const { weights } = prior;
    const shared = {
      weights,
      settings: config.train,
      state: new Map(),
      key: Key.fromSeed(config.seed),
      reporter,
    };
    if (from) weights.load(from.model, from.folder);
    const stages = trainer.stages({ ...shared, prior, model: config.model, data });
    if (from) checkResumable({ ...shared, stages }, from.position);

    using folder = open();
    const { directory } = folder;
    const start = from?.position.step ?? 0;
    folder.prepare(config, start);
    const action = from ? `Resuming ${directory} from step ${start}` : `Training in ${directory}`;
    reporter.note(`${action}: ${trainer.name}, ${weights.size.toLocaleString("en")} parameters.`);
    const fixed = { config, spec: data.spec, dataFingerprint: data.fingerprint };
    const save = (snapshot: Snapshot): void =>
      folder.save({ ...fixed, ...snapshot }, config.train.keepCheckpoints);
    if (from && path.resolve(from.folder, "..") !== path.resolve(directory)) save(from);
    const logs = new RunLogs(directory, start);
    const run = { ...shared, stages, logs, save, signal, preview: previewOf(prior) };
    const { position, interrupted } = await runStages(run, from);
    return { prior, directory, step: position.step, interrupted };
  } catch (error) {
    prior[Symbol.dispose]();
    throw error;
  }
}

function openNew(directory: string): RunFolder {
  const folder = new RunFolder(directory);
  try {
    checkUnused(directory); // Again, now that no other process can be starting here.
    return folder;
  } catch (error) {
    folder[Symbol.dispose]();
    throw error;
  }
}

/** Trains a new prior from a config: the path of a YAML or JSON file, or the same as an object. */
export async function train<P extends Prior = Prior>(
  config: string | object,
  options: TrainOptions = {},
): Promise<TrainResult<P>> {
  const parsed = parseConfig(withOverrides(settingsFrom(config), options.set), options.trainer);
  if (options.out) checkUnused(options.out);
  const name = typeof config === "string" ? path.parse(config).name : parsed.trainer.name;
  const open = (): RunFolder => openNew(options.out ?? freeName(path.join("checkpoints", name)));
  return (await execute(await plan(parsed, options), open, options)) as TrainResult<P>;
}

/**
 * Continues a run from its newest whole checkpoint. With `out`, it branches instead: the run or
 * step folder stays as it is, and training goes on in a new folder.
 */
export async function resume<P extends Prior = Prior>(
  source: string,
  options: TrainOptions = {},
): Promise<TrainResult<P>> {
  const { out, reporter } = options;
  const configFile = path.join(source, CONFIG_FILE);
  if (isStepFolder(source) && !out) {
    throw new UserError(
      `${source} is one step. Resume its run's folder, or add --out to branch from it.`,
    );
  }
  if (!isStepFolder(source) && !fs.existsSync(configFile)) {
    throw new UserError(
      `${source} is not a run: it has no ${CONFIG_FILE}. Start one with --config.`,
    );
  }
  if (out) checkUnused(out);
  using locked = out ? undefined : new RunFolder(source);
  const from = findCheckpoint(source, { training: true, reporter });
  if (from && !from.training) {
    throw new UserError(
      `${from.folder} holds only the weights for inference, so it cannot be resumed.`,
    );
  }
  const stored = from && settingsOf(from.config, from.folder);
  const settings = isStepFolder(source) ? stored! : readSettings(configFile);
  const parsed = parseConfig(withOverrides(settings, options.set), options.trainer);
  checkSameRun(parseConfig(stored ?? settings, options.trainer).config, parsed.config);
  const open = (): RunFolder => locked ?? openNew(out!);
  return (await execute(await plan(parsed, options, from), open, options)) as TrainResult<P>;
}
