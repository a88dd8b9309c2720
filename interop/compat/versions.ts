// The two `vast` binaries under test.

import { output, Process, required } from "../cluster/processes.js";

export class Version {
  constructor(
    readonly name: string,
    private readonly binary: string,
  ) {}

  /** Runs a command to its end, and returns what it printed. */
  run(...args: string[]): string {
    return output(this.binary, args);
  }

  /** Starts a server or a client, and waits until it is ready. */
  async start(...args: string[]): Promise<Process> {
    const started = new Process(this.binary, args);
    await started.next("ready");
    return started;
  }
}

export const RELEASED = new Version(required("RELEASE_VERSION"), required("RELEASE_BIN"));
export const TODAY = new Version("today", required("VAST_BIN"));

/** The two versions, in each order. */
export const BOTH_WAYS = [
  [RELEASED, TODAY],
  [TODAY, RELEASED],
] as const;
