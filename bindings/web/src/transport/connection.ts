// What joins a session to a network: each way an ordered stream, datagrams, and a side stream for
// long transfers. That is ordered too, but apart from the other two, and it yields to both.

export interface Connection {
  /** Appends to the stream. Writes before the handshake has ended are kept. */
  write(bytes: Uint8Array): void;
  /** Appends to the side stream, once the server has been heard. */
  writeSide(bytes: Uint8Array): void;
  /** Drops the datagram if it cannot leave soon. */
  sendDatagram(bytes: Uint8Array): void;
  readonly datagramBytesMax: number;
  /** Stream bytes that flow control has not yet taken. */
  readonly backlogBytes: number;
  /** Stops or resumes the input of both streams, so that flow control holds the sender back. */
  setReading(isReading: boolean): void;
  /** Ends it now. The listener hears nothing more. With `isLeaving` a matcher ends the session too. */
  close(isLeaving: boolean): void;
}

/** Never called from within a method of the connection, or from `Dial`. */
export interface Listener {
  stream(bytes: Uint8Array): void;
  side(bytes: Uint8Array): void;
  datagram(bytes: Uint8Array): void;
  closed(reason: string): void;
}

export type Dial = (address: string, listener: Listener) => Connection;
