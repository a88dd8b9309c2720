//! The core protocol of NATS. A subscription's id is its subject.

use std::io::Write;

use super::broker::{BrokerProtocol, Frame, split_counted, split_line};

pub(super) struct Nats;

fn put(out: &mut Vec<u8>, parts: &[&[u8]]) {
    parts.iter().for_each(|part| out.extend_from_slice(part));
}

impl BrokerProtocol for Nats {
    const GREETING: &[u8] =
        b"CONNECT {\"verbose\":false,\"pedantic\":false,\"echo\":false,\"protocol\":1}\r\n";
    const BARRIER: &[u8] = b"PING\r\n";

    fn subscribe(out: &mut Vec<u8>, subject: &[u8]) {
        put(out, &[b"SUB ", subject, b" ", subject, b"\r\n"]);
    }

    fn unsubscribe(out: &mut Vec<u8>, subject: &[u8]) {
        put(out, &[b"UNSUB ", subject, b"\r\n"]);
    }

    fn publish(out: &mut Vec<u8>, subject: &[u8], payload: &[u8]) {
        put(out, &[b"PUB ", subject]);
        _ = write!(out, " {}\r\n", payload.len());
        put(out, &[payload, b"\r\n"]);
    }

    #[inline]
    fn parse(input: &[u8]) -> Option<(Frame<'_>, &[u8])> {
        let (line, rest) = split_line(input)?;
        Some(match line {
            [b'M', b'S', b'G', b' ', ..] => {
                let (payload, rest) =
                    split_counted(line.rsplit(|&byte| byte == b' ').next()?, rest)?;
                (Frame::Message(payload), rest)
            }
            [b'-', text @ ..] => (Frame::Error(text), rest),
            b"PING" => (Frame::Ping, rest),
            b"PONG" => (Frame::Pong, rest),
            _ => (Frame::Other, rest),
        })
    }
}
