/* eslint-disable @typescript-eslint/no-require-imports */
import * as path from "node:path";
import { Command, CommanderError } from "commander";
import { Catalog } from "../src/catalog";
import { packageRoot, readBytes } from "../src/formats/files";

/** Each name is a file under commands/ that exports `command`. */
const commands = new Catalog<() => Command>(
  "command",
  "init inspect train sample solve evaluate predict causal edit distill import export merge split filter smooth list doctor".split(
    " ",
  ),
  (name) => require.resolve(`./commands/${name}`),
  (file) => require(file).command,
);

/** Runs one command line, given without the program's name. */
export async function priorkit(args: readonly string[]): Promise<void> {
  const { version, description } = JSON.parse(
    readBytes(path.join(packageRoot(), "package.json")).toString(),
  );
  const program = new Command("priorkit").description(description).version(version).exitOverride();
  const needed = commands.names.includes(args[0]) ? [commands.get(args[0])] : commands.all();
  for (const command of needed) program.addCommand(command().exitOverride());
  try {
    await program.parseAsync(args, { from: "user" });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    if (error.exitCode !== 0) process.exitCode = 2; // Commander has printed its message.
  }
}
