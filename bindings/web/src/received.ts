const decoder = new TextDecoder();

/** Bytes that have come from another client. */
export class Received {
  /** @internal */
  constructor(readonly bytes: Uint8Array) {}

  /** The bytes as UTF-8. */
  text(): string {
    return decoder.decode(this.bytes);
  }

  /** The bytes as JSON. Throws a `SyntaxError` if they are not. */
  json(): unknown {
    return JSON.parse(this.text());
  }
}
