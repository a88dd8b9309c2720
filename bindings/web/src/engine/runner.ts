// Runs a session on the page's timers.

import type { VastError } from "../error.js";
import { left } from "./route/route.js";
import { type Host, Session, type Settings } from "./session.js";

const TICK_MS = 25;

export interface Platform extends Pick<Host, "dial" | "nowMs"> {
  /** Has `quit` called when the program is about to stop. Returns what undoes that. */
  onExit?(quit: () => void): () => void;
}

/** Resolves once the session has begun. Events wait for the next task, so the game can add handlers. */
export function run(
  settings: Settings,
  platform: Platform,
  signal?: AbortSignal,
): Promise<Session> {
  return new Promise((resolve, reject) => {
    let isWoken = false;
    const turn = (): void => {
      isWoken = false;
      session.turn();
    };
    const wake = (): void => {
      if (!isWoken) queueMicrotask(turn);
      isWoken = true;
    };
    const abort = (): void => {
      reject(signal?.reason as Error);
      session.abort(left());
    };
    const timer = setInterval(turn, TICK_MS);
    const ignoreExit = platform.onExit?.(() => {
      session.quit();
      turn();
    });
    const session = new Session(settings, {
      ...platform,
      wake,
      onConnected() {
        signal?.removeEventListener("abort", abort);
        resolve(session);
        setTimeout(() => {
          session.events.isPaused = false;
          turn();
        }, 0);
      },
      onEnded(error: VastError) {
        signal?.removeEventListener("abort", abort);
        clearInterval(timer);
        ignoreExit?.();
        reject(error);
        wake();
      },
    });
    signal?.addEventListener("abort", abort);
    wake();
  });
}
