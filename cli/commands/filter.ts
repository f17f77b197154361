import type { Command } from "commander";
import { figuresOf, filterField } from "../../src/filtering/filter";
import { fieldCommand, type FieldFlags, initialPrior } from "../fields";
import { checkOutput, forceOption } from "../options";
import { formatTable, terminal } from "../terminal";

interface Flags extends FieldFlags {
  config: string;
  out: string;
  force?: boolean;
}

const MOST_LINES = 20;

async function run(flags: Flags): Promise<void> {
  const { config, out, set, force } = flags;
  checkOutput(out, "folder", force);
  using prior = initialPrior(flags);
  const { steps, logEvidence } = await filterField(config, { prior, set, out, reporter: terminal });
  const figures = figuresOf(steps);
  const rows = steps
    .slice(-MOST_LINES)
    .map((step) => [
      String(Number(step.time.toPrecision(10))),
      ...figures.map((name) => step[name]),
    ]);
  if (rows.length < steps.length)
    terminal.note(`The last ${rows.length} of ${steps.length} times:`);
  console.log(formatTable([["time", ...figures], ...rows]));
  console.log(`\nLog-evidence of all observations: ${logEvidence.toFixed(2)}`);
  terminal.note(`The results are in ${out}.`);
}

export function command(): Command {
  return fieldCommand("filter")
    .description("track a stochastic field through its observations")
    .requiredOption("--config <FILE>", "the model, its sensors and their observations")
    .requiredOption("--out <DIR>", "the folder for the results")
    .addOption(forceOption())
    .action(run);
}
