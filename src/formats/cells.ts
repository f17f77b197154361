/** What the cells of a table mean: numbers in either decimal style, gaps, and text. */

export type DecimalMark = "." | ",";

const MISSING = /^(|[-–—.?]|--|[+-]?nan|na|n\/a|<na>|null|none|missing|#n\/a|#[a-z/0]+[!?])$/i;
const INFINITE = /^[+\-−]?(inf|infinity|∞)$/i;
const PLAIN = /^[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?$/;

function pattern(mark: string, group: string): RegExp {
  const whole = `\\d+|[1-9]\\d{0,2}(?:[${group}'’ \\u00a0\\u2009\\u202f]\\d{3})+`;
  return new RegExp(
    `^[+\\-−]?(?:(?:${whole})(?:[${mark}]\\d+)?|[${mark}]\\d+)(?:[eEdD][+\\-−]?\\d+)?$`,
  );
}

const PATTERNS = { ".": pattern(".", ","), ",": pattern(",", ".") };

/** The number in a cell, which may have thousands separators; undefined for anything else. */
export function parseCell(cell: string, mark: DecimalMark): number | undefined {
  if (mark === "." && PLAIN.test(cell)) return Number(cell);
  if (!PATTERNS[mark].test(cell)) return undefined;
  const bare = cell.replace(mark === "." ? /[,'’\s]/g : /[.'’\s]/g, "");
  return Number(bare.replace(",", ".").replaceAll("−", "-").replace(/d/i, "e"));
}

export type CellKind = "number" | "missing" | "text";

export function kindOf(cell: string): CellKind {
  if (PLAIN.test(cell) || PATTERNS["."].test(cell) || PATTERNS[","].test(cell)) return "number";
  if (INFINITE.test(cell)) return "number";
  return MISSING.test(cell) ? "missing" : "text";
}

/** 1 for yes or true, 0 for no or false. */
export function parseTruth(cell: string): number | undefined {
  if (/^(yes|true)$/i.test(cell)) return 1;
  return /^(no|false)$/i.test(cell) ? 0 : undefined;
}

/**
 * The decimal mark of a table's cells, or else a cell that could be read in two ways.
 * "1,5" and "0.125" settle the matter; "1,234" and "1.234" do not.
 */
export function findDecimalMark(
  cells: Iterable<string>,
  delimiter: string,
): { mark: DecimalMark } | { unclear: string } {
  const votes = { ".": 0, ",": 0 };
  const unclear: Partial<Record<DecimalMark, string>> = {};
  let grouped = false;
  for (const cell of cells) {
    const [dot, comma] = [cell.includes("."), cell.includes(",")];
    if (!dot && !comma) continue;
    const [asDot, asComma] = [PATTERNS["."].test(cell), PATTERNS[","].test(cell)];
    if (asDot && asComma) unclear[dot ? "." : ","] ??= cell;
    else if (asDot || asComma) votes[asDot ? "." : ","]++;
    grouped ||= asDot !== asComma && (asDot ? comma : dot);
  }
  if (votes["."] + votes[","] > 0) {
    const [mark, other] = votes[","] > votes["."] ? ([",", "."] as const) : ([".", ","] as const);
    const thousands = grouped || (mark === "." && delimiter === ",");
    return unclear[other] && !thousands ? { unclear: unclear[other] } : { mark };
  }
  // Semicolons part the cells where the comma is the decimal mark.
  const [usual, other] = delimiter === ";" ? ([",", "."] as const) : ([".", ","] as const);
  return unclear[other] ? { unclear: unclear[other] } : { mark: usual };
}
