/** The entry point of a worker thread. */
import { parentPort, workerData } from "node:worker_threads";
import { type Reply, type Request, tasksOf } from "./pool";
import { buildSystem, type Job, resolveModel } from "./system";

const job: Job = workerData;
const run = tasksOf(buildSystem(job, resolveModel(job.config, job.module)));

function answer(request: Request): Reply {
  try {
    return { output: run(request) };
  } catch (thrown) {
    const error = thrown instanceof Error ? thrown : new Error(String(thrown));
    return { error, kind: error.name };
  }
}

parentPort!.on("message", (request: Request) => parentPort!.postMessage(answer(request)));
