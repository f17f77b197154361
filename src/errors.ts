import { closest, distance } from "fastest-levenshtein";

/** A mistake in the user's input. Its message names the file, the key or row, and the fix. */
export class UserError extends Error {
  override readonly name = "UserError";
}

/** A run that had to stop though its input was valid: a full disk, a non-finite loss. */
export class RunError extends Error {
  override readonly name = "RunError";
}

/** The end of a message about an unknown name: the nearest known one, or else all of them. */
export function suggest(unknown: string, known: readonly string[]): string {
  if (known.length === 0) return "Remove it.";
  const lower = known.map((name) => name.toLowerCase());
  const nearest = closest(unknown.toLowerCase(), lower);
  return distance(unknown.toLowerCase(), nearest) <= Math.max(2, unknown.length / 3)
    ? `Did you mean "${known[lower.indexOf(nearest)]}"?`
    : `Choose from: ${known.join(", ")}.`;
}

/** Finds the entry called `name`, or says which names exist. */
export function lookUp<T extends { readonly name: string }>(
  what: string,
  name: string,
  entries: readonly T[],
): T {
  const entry = entries.find((candidate) => candidate.name === name);
  if (entry) return entry;
  const names = entries.map((candidate) => candidate.name);
  throw new UserError(`Unknown ${what} "${name}". ${suggest(name, names)}`);
}

/** The message of anything thrown. */
export function messageOf(error: unknown): string {
  return String((error as Error | undefined)?.message ?? error);
}

/** The `code` of a system error, such as "ENOENT". */
export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}
