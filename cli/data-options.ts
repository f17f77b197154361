import * as fs from "node:fs";
import { z } from "zod";
import { datasetKeys, type DatasetOptions } from "../datasets/load";
import {
  isRecord,
  readSettings,
  type Settings,
  settingsOf,
  validate,
  withOverrides,
} from "../src/config";
import { UserError } from "../src/errors";

/** The keys under `data` that a path, a built-in set's name or a config stands for. */
function settingsFor(target: string): Settings {
  if (!fs.existsSync(target) && datasetKeys.name.safeParse(target).success)
    return settingsOf({ data: { name: target } }, "--set");
  if (!/\.(ya?ml|json)$/i.test(target)) return settingsOf({ data: { path: target } }, "--set");
  const settings = readSettings(target);
  if (!isRecord(settings.values.data)) throw new UserError(`${target} has no keys under data.`);
  const { validation, ...data } = settings.values.data;
  return { ...settings, values: { data } };
}

/** How to read the data that a command names, with its `--set` assignments. */
export function readOptions(target: string, set: string[] = []): DatasetOptions {
  const assignments = set.map((assignment) => assignment.replace(/^(data\.)?/, "data."));
  const schema = z.strictObject({ data: z.strictObject(datasetKeys) });
  return validate(schema, withOverrides(settingsFor(target), assignments)).data;
}
