import { availableParallelism } from "node:os";
import { joinCluster } from "../src/training/cluster";
import { launchedRanks, startMpi } from "../src/training/mpi";

/** The threads that each process should use: the ranks on one machine divide its cores. */
export function threadsEach(): number | undefined {
  const { local } = launchedRanks();
  const divided = local > 1 && !process.env.PRIORKIT_THREADS;
  return divided ? Math.max(1, Math.floor(availableParallelism() / local)) : undefined;
}

/** Runs `work` as one rank of a job, if mpiexec or srun started several. Only the first rank speaks. */
export async function asRank(work: (speaks: boolean) => Promise<void>): Promise<void> {
  if (launchedRanks().size === 1) return work(true);
  const mpi = startMpi();
  joinCluster(mpi);
  await work(mpi.rank === 0);
  mpi.finalize();
}
