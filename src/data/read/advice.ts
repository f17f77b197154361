/**
 * Readers name their keys as a training config has them, as in data.header, and give advice about
 * a key a sentence of its own. For a file that is named elsewhere, this module rewords that.
 */
import { UserError } from "../../errors";
import type { Reporter } from "../../reporter";
import { readKeys } from "./keys";

/** Where the user says how to read a file. */
export interface KeyPlace {
  /** The section of a config, such as "measurements", or a flag, such as "--read". */
  under: string;
  /** The keys that it takes, as in a schema's shape. */
  keys: object;
}

/** For a file that is named by its path alone. */
export const NO_KEYS: KeyPlace = { under: "", keys: {} };

const MENTION = new RegExp(
  `(?<=^| )data\\.(path|name|${Object.keys(readKeys).join("|")})\\b(: )?`,
  "g",
);

/** The message with its keys named as in `place`, and without advice that cannot be followed there. */
export function reword(message: string, { under, keys }: KeyPlace): string {
  const isFlag = under.startsWith("--");
  const isSection = under !== "" && !isFlag;
  const followable = (sentence: string): boolean =>
    [...sentence.matchAll(MENTION)].every(([, key]) => key in keys);
  const [cause, ...advice] = message.split(/(?<=[.?]) (?=[A-Z])/);
  return [cause, ...advice.filter(followable)]
    .join(" ")
    .replace(/^data: /, isSection ? `${under}: ` : "")
    .replace(MENTION, (_, key: string, colon = "", at: number) => {
      if (isSection && key in keys) return `${under}.${key}${colon}`;
      if (at === 0 && colon) return "";
      return isFlag ? `${under} ${key}${colon && "="}` : `${key}${colon}`;
    });
}

/** Runs a reader, and rewords its errors and warnings for `place`. */
export async function readingUnder<T>(
  place: KeyPlace,
  reporter: Reporter,
  read: (reporter: Reporter) => T | Promise<T>,
): Promise<T> {
  try {
    return await read({
      start: (...work) => reporter.start(...work),
      note: (message) => reporter.note(message),
      warn: (message) => reporter.warn(reword(message, place)),
    });
  } catch (error) {
    throw error instanceof UserError ? new UserError(reword(error.message, place)) : error;
  }
}
