// Which matcher the session talks to: the first join, handoffs, liveness and resumes.

import { VastError } from "../../error.js";
import type { Incoming } from "../../wire/frames.js";
import { FIRST_REVISION, NEWEST_REVISION } from "../../wire/messages.js";
import type { JoinOptions, Login, Of, Welcome } from "../../wire/messages.js";
import { Link, type LinkOwner, type Network } from "./link.js";
import { Search } from "./search.js";

/** Used until a `Welcome` gives the cluster's setting. */
const FAILURE_TIMEOUT_MS = 2000;
/** No matcher asks for nearly as much. */
const THROTTLE_MAX_MS = 1000;
/** How long a handoff waits for the stream to the old home to empty. */
const SWITCH_WAIT_MAX_MS = 3000;

export interface RouteOwner {
  entries(): readonly string[];
  login(): Login;
  readonly connectTimeoutMs: number;
  readonly resumeTimeoutMs: number;
  /** Whether the home has yet to confirm a bulk send that it was sent. */
  isUploading(): boolean;
  /** Called while there is no `output` yet, so that what is written here is not sent. */
  onWelcome(welcome: Welcome): void;
  /** Called right after `onWelcome`, once there is an `output`. */
  onOnline(): void;
  /** Output now goes to a new home. */
  onSwitch(): void;
  /** The frames that follow come from a new home. */
  onHandoff(matcher: number): void;
  onFrame(frame: Incoming): void;
  onEnd(error: VastError): void;
}

interface Home {
  readonly link: Link;
  readonly matcher: number;
}

/** The new home, during a handoff. */
interface Next extends Home {
  /** When it said `Attached`. */
  attachedMs: number | undefined;
  /** The old home has been sent `End`, and output goes here. */
  isSwitched: boolean;
}

export class Route implements LinkOwner {
  readonly #network: Network;
  readonly #owner: RouteOwner;
  #welcome: Welcome | undefined;
  #resumes = 0;
  /** From the last `LinkDown`, for the `Join` of a resume. */
  #lostHome: JoinOptions["lostHome"];
  /** The client's groups and attachment, signed, for the same. */
  #standing: Uint8Array | undefined;
  #home: Home | undefined;
  #next: Next | undefined;
  #search: Search | undefined;
  #isLeaving = false;

  constructor(network: Network, owner: RouteOwner) {
    this.#network = network;
    this.#owner = owner;
    this.#startSearch(undefined);
  }

  /** Where output goes, if anywhere. */
  get output(): Link | undefined {
    return this.#next?.isSwitched ? this.#next.link : this.#home?.link;
  }

  /** The old home, if it would perform a copy of a datagram while the `End` to it is late. */
  get standIn(): Link | undefined {
    const old = this.#next?.isSwitched ? this.#home?.link : undefined;
    return old && old.revision > FIRST_REVISION ? old : undefined;
  }

  /** Whether a handoff has yet to move the output to the new home. */
  get willSwitch(): boolean {
    return this.#next?.isSwitched === false;
  }

  /** That of the matcher whose frames are being read. */
  get inputRevision(): number | undefined {
    return this.#home?.link.revision;
  }

  get isSearching(): boolean {
    return this.#search !== undefined;
  }

  get #failureTimeoutMs(): number {
    return this.#welcome?.failureTimeout ?? FAILURE_TIMEOUT_MS;
  }

  /** Of the connections that the session depends on, the one heard longest ago. */
  get #quietest(): Home | undefined {
    const [home, next] = [this.#home, this.#next];
    return home && next?.isSwitched && next.link.silenceMs > home.link.silenceMs ? next : home;
  }

  turn(): void {
    const isSilent = ({ link }: Home): boolean => link.silenceMs >= this.#failureTimeoutMs;
    if (this.#next && this.#next.attachedMs === undefined && isSilent(this.#next)) this.#stay();
    this.#continueHandoff();
    const quietest = this.#quietest;
    if (quietest && !isSilent(quietest)) {
      // A home that is heard again before an entry server has named another is kept.
      this.#search?.cancel();
      this.#search = undefined;
    } else if (quietest) {
      const held = this.#next?.link.closeReason;
      if (this.#isLeaving || (held && isFinal(held))) this.#resume(quietest.matcher);
      else this.#startSearch(quietest.matcher);
    }
    this.#search?.turn();
    this.#home?.link.pingIfDue();
    if (this.#next?.isSwitched) this.#next.link.pingIfDue();
  }

  transmit(): void {
    this.#home?.link.transmit();
    this.#next?.link.transmit();
  }

  #startSearch(avoid: number | undefined): void {
    const owner = this.#owner;
    const login = this.#welcome?.rank.login;
    this.#search ??= new Search(this.#network, {
      entries: () => owner.entries(),
      login: () => owner.login(),
      nextRank: () => (login === undefined ? undefined : { login, resumes: ++this.#resumes }),
      joinOptions: () => {
        const [lostHome, standing] = [this.#lostHome, this.#standing];
        return (lostHome ?? standing) && { lostHome, standing, asPlayer: false };
      },
      avoid,
      timeoutMs: login === undefined ? owner.connectTimeoutMs : owner.resumeTimeoutMs,
      joinTimeoutMs: this.#failureTimeoutMs,
      onGo: () => this.#closeLinks(),
      onWelcome: (link, welcome) => this.#onWelcome(link, welcome),
      onFailed: (error) => this.end(error),
    });
  }

  #onWelcome(link: Link, welcome: Welcome): void {
    this.#search = undefined;
    this.#welcome = welcome;
    this.#lostHome = undefined;
    this.#resumes = welcome.rank.resumes;
    this.#owner.onWelcome(welcome);
    link.owner = this;
    link.revision = welcome.revision ?? FIRST_REVISION;
    this.#home = { link, matcher: welcome.matcher };
    this.#owner.onOnline();
  }

  onFrame(link: Link, frame: Incoming): void {
    const next = this.#next;
    if (link === next?.link) {
      if (frame.type === "Closed") this.#onNextFailed();
      if (frame.type !== "Attached") return;
      next.attachedMs = this.#network.clock.awakeMs;
      link.revision = frame.revision ?? FIRST_REVISION;
      link.hold();
      this.#continueHandoff();
    } else if (frame.type === "Closed") {
      if (isFinal(frame.error)) this.end(frame.error);
      else this.#resume(this.#home?.matcher);
    } else if (frame.type === "Handoff") {
      this.#startHandoff(frame);
    } else if (frame.type === "End") {
      this.#finishHandoff();
    } else if (frame.type === "Throttle") {
      link.setThrottle(Math.min(frame.interval, THROTTLE_MAX_MS));
    } else if (frame.type === "LinkDown") {
      this.#lostHome = this.#home && { matcher: this.#home.matcher, heard: frame.now };
    } else if (frame.type === "Standing") {
      this.#standing = frame.token;
    } else {
      this.#owner.onFrame(frame);
    }
  }

  #startHandoff({ matcher, address, token }: Of<Incoming, "Handoff">): void {
    if (this.#isLeaving || this.#next?.isSwitched) return;
    this.#next?.link.close();
    const link = new Link(this.#network, address, this);
    this.#next = { link, matcher, attachedMs: undefined, isSwitched: false };
    link.send({ type: "Attach", token, revision: NEWEST_REVISION });
  }

  /**
   * Moves the output to the new home, if that is ready. It performs nothing until the old one has
   * read its stream to the end, so an upload that is under way goes first.
   */
  #continueHandoff(): void {
    const [home, next] = [this.#home, this.#next];
    if (!home || next?.attachedMs === undefined || next.isSwitched) return;
    if (next.link.closeReason) return this.#stay();
    const hasWaited = this.#network.clock.awakeMs - next.attachedMs >= SWITCH_WAIT_MAX_MS;
    if (this.#owner.isUploading() || (home.link.isHeldUp && !hasWaited)) return;
    home.link.send({ type: "End" });
    next.isSwitched = true;
    next.link.expectInput();
    this.#owner.onSwitch();
  }

  #finishHandoff(): void {
    const next = this.#next;
    if (!next?.isSwitched) {
      this.#resume(this.#home?.matcher);
      return;
    }
    this.#home?.link.close();
    this.#home = next;
    this.#next = undefined;
    this.#owner.onHandoff(next.matcher);
    next.link.release();
  }

  #onNextFailed(): void {
    if (this.#next?.isSwitched) this.#resume(this.#next.matcher);
    else this.#stay();
  }

  #stay(): void {
    this.#next?.link.close();
    this.#next = undefined;
    this.#home?.link.send({ type: "Stay" });
  }

  onLost(link: Link, error: VastError): void {
    if (error.kind === "protocol") this.end(error);
    else if (link === this.#next?.link) this.#onNextFailed();
    else this.#resume(this.#home?.matcher);
  }

  #resume(avoid: number | undefined): void {
    // The new home of a handoff may have ended the session, as when another login took the name.
    // Resuming then would put the session's objects back in others' views.
    const error = this.#next?.link.closeReason;
    this.#closeLinks();
    if (this.#isLeaving) this.end(left());
    else if (error && isFinal(error)) this.end(error);
    else this.#startSearch(avoid);
  }

  /** Sends `Leave`, or ends at once if no matcher is connected. */
  leave(): void {
    if (this.#isLeaving) return;
    this.#isLeaving = true;
    if (this.willSwitch) this.#stay();
    if (this.output) this.output.send({ type: "Leave" });
    else this.end(left());
  }

  /** Ends now. The `Leave` may be lost or held up, so the way of closing says it too. */
  quit(): void {
    this.leave();
    this.transmit();
    this.#home?.link.close(true);
    this.#next?.link.close(true);
    this.end(left());
  }

  end(error: VastError): void {
    this.#closeLinks();
    this.#search?.cancel();
    this.#search = undefined;
    this.#owner.onEnd(this.#isLeaving ? left() : error);
  }

  #closeLinks(): void {
    this.#home?.link.close();
    this.#next?.link.close();
    this.#home = this.#next = undefined;
  }
}

/** Whether another matcher would close the session for the same reason. */
function isFinal({ kind }: VastError): boolean {
  return kind !== "unavailable" && kind !== "full";
}

export function left(): VastError {
  return new VastError("closed", "the client has left");
}
