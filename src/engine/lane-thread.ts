/**
 * A thread that makes calls of ONNX Runtime's `Run`. Waking a sleeping core takes a tenth of a small
 * network's step, so both sides poll their shared mailbox for a moment before they sleep.
 */
import { once } from "node:events";
import { Worker } from "node:worker_threads";
import type { Call, CApi, Status } from "./c-api";

const [IDLE, BUSY] = [0, 1];
const POLLING_MS = 2;

/** The thread's whole program. It is text, so that it needs no loader in a checkout. */
const PROGRAM = `
  const { parentPort, workerData: { entry, state, words } } = require("node:worker_threads");
  const koffi = require(entry.koffi);
  koffi.load(entry.file); // Without a library of its own, a thread's first call crashes.
  const run = koffi.decode(entry.address, koffi.proto(entry.types[0], entry.types.slice(1)));
  parentPort.postMessage("ready");
  for (;;) {
    const patience = performance.now() + ${POLLING_MS};
    while (Atomics.load(state, 0) === ${IDLE})
      if (performance.now() > patience) Atomics.wait(state, 0, ${IDLE});
    words[0] = run(...words) ?? 0n;
    Atomics.store(state, 0, ${IDLE});
    Atomics.notify(state, 0);
  }`;

export class LaneThread implements Disposable {
  readonly ready: Promise<unknown>;
  private readonly worker: Worker;
  private readonly state = new Int32Array(new SharedArrayBuffer(4));
  /** The call's arguments. Its status replaces the first. */
  private readonly words: BigUint64Array;

  constructor({ runEntry: entry }: CApi) {
    this.words = new BigUint64Array(new SharedArrayBuffer(8 * (entry.types.length - 1)));
    const workerData = { entry, state: this.state, words: this.words };
    this.worker = new Worker(PROGRAM, { eval: true, workerData, execArgv: [] });
    this.ready = once(this.worker, "message").then(() => this.worker.unref());
    this.ready.catch(() => {}); // The first call reports it.
  }

  /** Starts a call, and returns a function that waits for its status. */
  start(call: Call): () => Status {
    const { state, words } = this;
    words.set(call.args);
    Atomics.store(state, 0, BUSY);
    Atomics.notify(state, 0);
    return () => {
      const patience = performance.now() + POLLING_MS;
      while (Atomics.load(state, 0) === BUSY)
        if (performance.now() > patience) Atomics.wait(state, 0, BUSY);
      return words[0];
    };
  }

  [Symbol.dispose](): void {
    // A thread that is stopped while it loads an addon can take the process with it.
    this.ready.then(() => this.worker.terminate()).catch(() => {});
  }
}
