// A server's open changes of other clients. No resume repeats one, since a later one may have undone it.

import type { VastError } from "../../error.js";
import type { Assignment } from "../../wire/messages.js";
import type { Requests, Settled } from "./requests.js";

/** What a refusal calls them. */
export const ASSIGNMENT = "a server's say over other clients";

export class Assignments {
  readonly #requests: Requests;
  readonly #open = new Set<Settled>();

  constructor(requests: Requests) {
    this.#requests = requests;
  }

  send(client: string, assignment: Assignment, settled: Settled): void {
    this.#open.add(settled);
    this.#requests.ask(
      (request) => ({ type: "Assign", request, client, assignment }),
      (answer) => {
        if (this.#open.delete(settled))
          settled(answer.type === "Failed" ? answer.error : undefined);
      },
    );
  }

  fail(error: VastError): void {
    for (const settled of this.#open) settled(error);
    this.#open.clear();
  }
}
