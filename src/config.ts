/** Reads settings from YAML or JSON and from `--set`, and validates them with clear messages. */
import { homedir } from "node:os";
import * as path from "node:path";
import * as yaml from "yaml";
import { z } from "zod";
import { messageOf, suggest, UserError } from "./errors";
import { readText } from "./formats/text";

export type Values = Record<string, unknown>;

/** Settings not yet validated, with where they came from. */
export interface Settings {
  values: Values;
  /** Names the origin in messages. */
  source: string;
  /** The folder against which paths are resolved. */
  folder: string;
  /** Text given through `--set`. As a path, it is relative to the working folder. */
  typed?: readonly string[];
}

export function isRecord(value: unknown): value is Values {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function settingsOf(values: object, source = "config"): Settings {
  return { values: values as Values, source, folder: "." };
}

function parseYaml(text: string, source: string): unknown {
  try {
    return yaml.parse(text, { logLevel: "error" });
  } catch (error) {
    throw new UserError(`${source} is not valid YAML: ${messageOf(error).trimEnd()}`);
  }
}

export function readSettings(file: string): Settings {
  // Text pasted from a page brings fences and no-break spaces, and JSON is often given // comments.
  const text = readText(file)
    .replace(/^[ \t]*(```|\/\/).*$/gm, "")
    .replaceAll("\u00a0", " ");
  const values = parseYaml(text, file);
  if (!isRecord(values)) throw new UserError(`${file} must hold lines of the form "key: value".`);
  return { values, source: file, folder: path.dirname(file) };
}

/** The settings in a file, if `config` is a path, or else `config` itself. */
export function settingsFrom(config: string | object): Settings {
  return typeof config === "string" ? readSettings(config) : settingsOf(config);
}

function withValue(tree: unknown, [key, ...rest]: string[], value: unknown): Values {
  const { [key]: child, ...others } = isRecord(tree) ? tree : ({} as Values);
  if (rest.length > 0) return { ...others, [key]: withValue(child, rest, value) };
  return value === null ? others : { ...others, [key]: value };
}

function textsIn(value: unknown): string[] {
  if (typeof value === "string") return [value];
  return typeof value === "object" && value !== null ? Object.values(value).flatMap(textsIn) : [];
}

/** Applies assignments such as "train.steps=500". The value is YAML; `null` removes the key. */
export function withOverrides(settings: Settings, assignments: readonly string[] = []): Settings {
  return assignments.reduce((current, assignment) => {
    const [, key, text] = /^([^=]+)=(.+)$/s.exec(assignment) ?? [];
    if (!key) throw new UserError(`--set ${assignment}: write KEY=VALUE, as in train.steps=500.`);
    const value = parseYaml(text, `--set ${assignment}`);
    const values = withValue(current.values, key.trim().split("."), value);
    return { ...current, values, typed: [...(current.typed ?? []), ...textsIn(value)] };
  }, settings);
}

let validating: Settings | undefined;

/** A path in a config. Validation makes it absolute, relative to the file that names it. */
export const filePath = z
  .string()
  .min(1)
  .overwrite((given) =>
    path.resolve(
      validating?.typed?.includes(given) ? "." : (validating?.folder ?? "."),
      given.replace(/^~(?=[\\/])/, homedir),
    ),
  );

export const positiveInteger = z.int().positive();
export const positiveNumber = z.number().positive();
export const probability = z.number().min(0).max(1);

function explain(issue: z.core.$ZodRawIssue): string | undefined {
  const got = JSON.stringify(issue.input);
  if (issue.code === "unrecognized_keys") {
    const known = Object.keys((issue.inst as z.ZodObject).shape);
    return `unknown key. ${suggest(issue.keys[0], known)}`;
  }
  if (issue.input === undefined) return "this key is required.";
  if (issue.code === "invalid_value") {
    return `${got} is not allowed. ${suggest(String(issue.input), issue.values.map(String))}`;
  }
  if (issue.code === "invalid_union" && typeof issue.discriminator === "string") {
    const { propValues } = (issue.inst as z.ZodDiscriminatedUnion)._zod;
    const known = [...propValues[issue.discriminator]].map(String);
    const given = (issue.input as Values)[issue.discriminator];
    if (given === undefined) return `this key is required. Choose from: ${known.join(", ")}.`;
    return `${JSON.stringify(given)} is not allowed. ${suggest(String(given), known)}`;
  }
  if (issue.code === "invalid_type") {
    const names: Values = { int: "a whole number", object: "keys and values", array: "a list" };
    const spelt = issue.expected === "number" && /^"[-+]?\d[\d.,_ e-]*"$/.test(got);
    const advice = spelt ? " Write it as in 12000 or 0.002, without quotes." : "";
    return `expected ${names[issue.expected] ?? `a ${issue.expected}`}, got ${got}.${advice}`;
  }
  if (issue.code === "too_small" && issue.origin !== "array" && issue.origin !== "string") {
    return `must be ${issue.inclusive ? "at least" : "above"} ${issue.minimum}, got ${got}.`;
  }
  if (issue.code === "too_big" && issue.origin !== "array" && issue.origin !== "string") {
    return `must be ${issue.inclusive ? "at most" : "below"} ${issue.maximum}, got ${got}.`;
  }
  return undefined;
}

/** Checks settings against a schema, and returns them with defaults filled in. */
export function validate<Schema extends z.ZodType>(
  schema: Schema,
  settings: Settings,
): z.output<Schema> {
  validating = settings;
  const result = schema.safeParse(settings.values, { error: explain });
  validating = undefined;
  if (result.success) return result.data;
  // A misspelt key also leaves the right one missing, so it is the better report.
  const { issues } = result.error;
  const issue = issues.find(({ code }) => code === "unrecognized_keys") ?? issues[0];
  const key = [...issue.path, ...(issue.code === "unrecognized_keys" ? [issue.keys[0]] : [])];
  throw new UserError([settings.source, key.join("."), issue.message].filter(Boolean).join(": "));
}

/** The dotted keys at which two configs differ. */
export function changedKeys(a: unknown, b: unknown, prefix = ""): string[] {
  if (!isRecord(a) || !isRecord(b)) return JSON.stringify(a) === JSON.stringify(b) ? [] : [prefix];
  return Object.keys({ ...a, ...b }).flatMap((key) =>
    changedKeys(a[key], b[key], prefix ? `${prefix}.${key}` : key),
  );
}

/** `defaults`, overridden by whatever `given` defines. */
export function withDefaults<T extends object, Given extends Partial<T>>(
  defaults: T,
  given: Given | undefined,
): T & Given {
  const defined = Object.entries(given ?? {}).filter(([, value]) => value !== undefined);
  return { ...defaults, ...Object.fromEntries(defined) } as T & Given;
}
