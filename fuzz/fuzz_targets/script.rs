//! Reads fuzz input as steps, each a control byte, a length and that many bytes.

use std::time::Duration;

use vast_core::io::{ConnId, Input};
use vast_core::wire::frame::put_frame;

use crate::bench::Bench;

/// The control byte picks the connection, the lane, whether the bytes get a frame, and a wait.
pub(crate) fn play(bench: &mut Bench, conns: [ConnId; 4], mut data: &[u8]) {
    while let [control, length, rest @ ..] = data {
        let (body, rest) = rest.split_at(usize::from(*length).min(rest.len()));
        data = rest;
        let conn = conns[usize::from(control & 3)];
        let mut frame = Vec::new();
        put_frame(&mut frame, |out| out.extend(body));
        match control >> 2 & 7 {
            0 => bench.write(conn, body),
            1 if !bench.wires.of(conn).is_closed => {
                bench.input(Input::Datagram { conn, bytes: [&[0], &frame[..]].concat().into() });
            }
            _ => bench.write(conn, &frame),
        }
        bench
            .wait(Duration::from_millis([0, 0, 0, 0, 1, 60, 400, 2500][usize::from(control >> 5)]));
    }
}
