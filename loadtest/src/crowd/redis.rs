//! Redis pub/sub over RESP3, which lets one connection both publish and subscribe.

use std::io::Write;

use super::broker::{BrokerProtocol, Frame, split_counted, split_line};

const MESSAGE: &[u8] = b">3\r\n$7\r\nmessage\r\n";

pub(super) struct Redis;

fn command(out: &mut Vec<u8>, words: &[&[u8]]) {
    _ = write!(out, "*{}\r\n", words.len());
    for word in words {
        _ = write!(out, "${}\r\n", word.len());
        out.extend_from_slice(word);
        out.extend_from_slice(b"\r\n");
    }
}

#[inline]
fn split_string(input: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = split_line(input.get(1..)?)?;
    split_counted(length, rest)
}

impl BrokerProtocol for Redis {
    const GREETING: &[u8] = b"HELLO 3\r\n";
    /// Without replies, a publication costs Redis no write to its publisher.
    const BARRIER: &[u8] = b"PING\r\nCLIENT REPLY OFF\r\n";

    fn subscribe(out: &mut Vec<u8>, subject: &[u8]) {
        command(out, &[b"SUBSCRIBE", subject]);
    }

    fn unsubscribe(out: &mut Vec<u8>, subject: &[u8]) {
        command(out, &[b"UNSUBSCRIBE", subject]);
    }

    fn publish(out: &mut Vec<u8>, subject: &[u8], payload: &[u8]) {
        command(out, &[b"PUBLISH", subject, payload]);
    }

    /// Other aggregates are of no interest, so their parts are skipped one by one.
    #[inline]
    fn parse(input: &[u8]) -> Option<(Frame<'_>, &[u8])> {
        if let Some(rest) = input.strip_prefix(MESSAGE) {
            let (payload, rest) = split_string(split_string(rest)?.1)?;
            return Some((Frame::Message(payload), rest));
        } else if MESSAGE.starts_with(input) {
            return None;
        }
        let (line, rest) = split_line(input)?;
        Some(match line {
            [b'$', length @ ..] => (Frame::Other, split_counted(length, rest)?.1),
            [b'-', text @ ..] => (Frame::Error(text), rest),
            b"+PONG" => (Frame::Pong, rest),
            _ => (Frame::Other, rest),
        })
    }
}
