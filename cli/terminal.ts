/** Progress and warnings on standard error: a bar on a terminal, plain lines elsewhere. */
import { SingleBar } from "cli-progress";
import { codeOf, RunError, UserError } from "../src/errors";
import type { Progress, Reporter } from "../src/reporter";

const SECONDS_BETWEEN_LINES = 10;
const UNSHOWN = ["gradientNorm", "learningRate"];

function formatDuration(seconds: number): string {
  if (!Number.isFinite(seconds)) return "?";
  const whole = Math.round(seconds);
  if (whole < 60) return `${whole}s`;
  const minutes = Math.floor(whole / 60);
  return minutes < 60
    ? `${minutes}m${whole % 60}s`
    : `${Math.floor(minutes / 60)}h${minutes % 60}m`;
}

/** A number to four significant digits. */
export function formatNumber(value: number): string {
  return Number.isInteger(value) ? String(value) : String(Number(value.toPrecision(4)));
}

/** Rows as aligned columns, the first row being the header. */
export function formatTable(rows: readonly (readonly (string | number | undefined)[])[]): string {
  const cells = rows.map((row) =>
    row.map((c) => (typeof c === "number" ? formatNumber(c) : (c ?? ""))),
  );
  const width = (column: number): number =>
    Math.max(...cells.map((row) => row[column]?.length ?? 0));
  return cells
    .map((row) =>
      row
        .map((cell, i) => cell.padEnd(width(i)))
        .join("  ")
        .trimEnd(),
    )
    .join("\n");
}

let bar: SingleBar | undefined;

function closeBar(): void {
  bar?.stop();
  bar = undefined;
}

function say(line: string): void {
  // The bar draws itself again on its next update.
  process.stderr.write(`${bar ? "\r\x1b[K" : ""}${line}\n`);
}

function start(label: string, total: number, first = 0): Progress {
  const began = performance.now();
  let [done, figures, lastLine] = [first, {} as Record<string, number>, 0];
  const elapsed = (): number => (performance.now() - began) / 1000;
  const status = (finished = false): string => {
    const rate = (done - first) / elapsed();
    const shown = Object.entries(figures).filter(([name]) => !UNSHOWN.includes(name));
    const time = finished
      ? `took ${formatDuration(elapsed())}`
      : `${formatDuration((total - done) / rate)} left`;
    return [
      `${Math.floor(done)}/${total}`,
      ...shown.map(([name, value]) => `${name} ${formatNumber(value)}`),
      `${rate.toFixed(rate < 100 ? 1 : 0)}/s`,
      time,
    ].join("  ");
  };
  // Work that starts inside other work leaves the outer bar in place.
  const own =
    process.stderr.isTTY && !bar
      ? new SingleBar({
          format: "{label} {bar} {status}",
          barsize: 20,
          barCompleteChar: "█",
          barIncompleteChar: "░",
          linewrap: true,
        })
      : undefined;
  own?.start(total, first, { label, status: "" });
  bar ??= own;
  return {
    update(now, latest = figures) {
      [done, figures] = [now, latest];
      own?.update(done, { status: status() });
      if (process.stderr.isTTY || elapsed() < lastLine + SECONDS_BETWEEN_LINES) return;
      lastLine = elapsed();
      say(`${label} ${status()}`);
    },
    finish() {
      own?.update(done, { status: status(true) });
      if (own) closeBar();
      else if (!process.stderr.isTTY) say(`${label} ${status(true)}`);
    },
  };
}

export const terminal: Reporter = {
  start,
  note: say,
  warn: (message) => say(`warning: ${message}`),
};

/** For a command that shows the warnings of reading itself. */
export const quiet: Reporter = { ...terminal, warn: () => undefined };

/** Runs a program. A user's mistake exits with 2 and a stopped run with 1, neither with a stack trace. */
export function runProgram(main: () => Promise<unknown>): void {
  process.stdout.on("error", (error) => {
    if (codeOf(error) !== "EPIPE") throw error; // A reader such as `head` has seen enough.
  });
  main().catch((error: unknown) => {
    closeBar();
    const expected = error instanceof UserError || error instanceof RunError;
    if (expected) say(`error: ${error.message}`);
    else console.error(error);
    process.exitCode = error instanceof UserError ? 2 : 1;
  });
}
