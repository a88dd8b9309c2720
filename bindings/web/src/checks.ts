// Checks of names, payloads and counts, made before anything is sent.

import { VastError } from "./error.js";

/** Bytes, or text to be sent as UTF-8. The SDK never keeps the caller's buffer. */
export type Payload = string | ArrayBufferView | ArrayBuffer;

const NAME_BYTES_MAX = 128;
const U32_MAX = 0xffff_ffff;
const encoder = new TextEncoder();

export function checkLimit(setting: string, value: number, max: number): void {
  if (value > max) throw new VastError("limit", `${value} is past the limit ${setting} of ${max}`);
}

export function checkCount(what: string, value: number): number {
  if (Number.isInteger(value) && value >= 0 && value <= U32_MAX) return value;
  throw new VastError("invalid", `${what} is ${value}; it must be a whole number below 2^32`);
}

export function checkNumber(what: string, value: number): number {
  if (Number.isSafeInteger(value) && value >= 0) return value;
  throw new VastError("invalid", `${value} is not the number of ${what}`);
}

export function isName(text: string): boolean {
  return (
    typeof text === "string" &&
    /^[^\p{Cc}\p{Cs}]+$/u.test(text) &&
    // No unit of UTF-16 takes more than three bytes.
    (text.length * 3 <= NAME_BYTES_MAX || encoder.encode(text).length <= NAME_BYTES_MAX)
  );
}

export function isObjectName(text: string): boolean {
  const parts = text.split("/");
  return (parts.length === 2 || parts.length === 3) && parts.every(isName);
}

export function checkName(what: string, text: string): string {
  if (isName(text)) return text;
  const rule = `1 to ${NAME_BYTES_MAX} bytes of text without control characters`;
  throw new VastError("invalid", `the ${what} ${JSON.stringify(text)} is not ${rule}`);
}

export function checkClientName(text: string): string {
  if (!checkName("name", text).includes("/")) return text;
  throw new VastError("invalid", `the name ${JSON.stringify(text)} has a "/", as no client's does`);
}

export function checkObjectName(object: string | { readonly name: string } | undefined): string {
  const text = typeof object === "string" ? object : object?.name;
  if (typeof text === "string" && isObjectName(text)) return text;
  throw new VastError("invalid", `${JSON.stringify(text)} is not owner/type or owner/type/id`);
}

/** The result may share the caller's memory: copy it to keep it. */
export function checkPayload(
  payload: Payload,
  bytesMax: number,
  limit = "payload_bytes_max",
): Uint8Array {
  let bytes: Uint8Array;
  if (typeof payload === "string") {
    bytes = encoder.encode(payload);
  } else if (ArrayBuffer.isView(payload)) {
    bytes = new Uint8Array(payload.buffer, payload.byteOffset, payload.byteLength);
  } else if (payload instanceof ArrayBuffer) {
    bytes = new Uint8Array(payload);
  } else {
    throw new VastError("invalid", "a payload is a string or bytes; use JSON.stringify for values");
  }
  checkLimit(limit, bytes.length, bytesMax);
  return bytes;
}
