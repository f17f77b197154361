/** Where a run's checkpoints and logs go. Of several ranks, only the first writes. */
import type { Checkpoint } from "./checkpoint";
import { RunLogs } from "./logs";
import type { RunFolder } from "./run-folder";

export interface RunOutput {
  readonly directory: string;
  readonly logs: Pick<RunLogs, "figures" | "samples">;
  save(checkpoint: Checkpoint): void;
}

const discard = (): void => undefined;

/** The output of a run that goes on from `step`. Without a folder, all of it is discarded. */
export function runOutput(
  folder: RunFolder | undefined,
  config: object,
  step: number,
  keep: number,
): RunOutput {
  if (!folder)
    return { directory: "", logs: { figures: discard, samples: discard }, save: discard };
  const { directory } = folder;
  folder.prepare(config, step);
  return {
    directory,
    logs: new RunLogs(directory, step),
    save: (checkpoint) => folder.save(checkpoint, keep),
  };
}
