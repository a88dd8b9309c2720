// Records one direction of a TCP connection, at one of its ends.

/** Milliseconds on a clock that all processes of this machine share. */
export function clockMs() {
  return Number(process.hrtime.bigint()) / 1e6;
}

class Tap {
  /** @type {Buffer[]} */
  #pieces = [];
  #length = 0;
  /** @type {number[]} The stream's length after each piece. */
  #ends = [];
  /** @type {number[]} */
  #timesMs = [];

  /** @param {Buffer} piece */
  add(piece) {
    this.#pieces.push(piece);
    this.#ends.push((this.#length += piece.length));
    this.#timesMs.push(clockMs());
  }

  record() {
    return { bytes: Buffer.concat(this.#pieces), ends: this.#ends.slice(), timesMs: this.#timesMs.slice() };
  }
}

/**
 * Taps a minecraft-protocol connection below its framing and compression.
 * @param {import('node:net').Socket} socket
 */
export function tapSocket(socket) {
  const [read, written] = [new Tap(), new Tap()];
  socket.prependListener('data', (piece) => read.add(piece));
  const write = socket.write.bind(socket);
  socket.write = (piece, ...rest) => {
    written.add(piece);
    return write(piece, ...rest);
  };
  return { read, written };
}

/** How long each packet written between the two times took to be read at the other end. */
export function delaysMs(written, read, fromMs, toMs) {
  const delays = [];
  let piece = 0;
  written.timesMs.forEach((timeMs, index) => {
    if (timeMs < fromMs || timeMs > toMs) return;
    while (read.ends[piece] < written.ends[index]) piece++;
    if (piece === read.ends.length) throw new Error('a packet was never read');
    delays.push(read.timesMs[piece] - timeMs);
  });
  return delays;
}
