//! Reads and parses stdin on a thread of its own.

use std::io::{self, BufRead, BufReader, Read};

use tokio::sync::mpsc::{Receiver, Sender, channel};

use super::operation::Operation;

/// Holds the largest payload that a cluster can allow, as base64.
const LINE_BYTES_MAX: usize = 8 << 20;
const BATCH_BYTES: usize = 64 << 10;
const BATCHES_MAX: usize = 4;

pub(super) struct Line {
    pub(super) number: u64,
    pub(super) operation: Result<Operation, String>,
}

pub(super) type Batch = io::Result<Vec<Line>>;

/// The lines that are not blank, in batches of what was there to read.
pub(super) fn start() -> io::Result<Receiver<Batch>> {
    let (sender, batches) = channel(BATCHES_MAX);
    let read = move || {
        if let Err(error) = read_all(&sender) {
            _ = sender.blocking_send(Err(error));
        }
    };
    std::thread::Builder::new().name("vast-stdin".into()).spawn(read)?;
    Ok(batches)
}

fn read_all(sender: &Sender<Batch>) -> io::Result<()> {
    let mut reader = BufReader::with_capacity(BATCH_BYTES, io::stdin());
    let (mut batch, mut bytes) = (Vec::new(), Vec::new());
    for number in 1.. {
        bytes.clear();
        if (&mut reader).take(LINE_BYTES_MAX as u64 + 1).read_until(b'\n', &mut bytes)? == 0 {
            break;
        }
        let operation = if bytes.len() > LINE_BYTES_MAX && !bytes.ends_with(b"\n") {
            reader.skip_until(b'\n')?;
            Some(Err(format!("the line is longer than the limit of {LINE_BYTES_MAX} bytes")))
        } else {
            parse(&bytes)
        };
        batch.extend(operation.map(|operation| Line { number, operation }));
        let may_block = !reader.buffer().contains(&b'\n');
        if may_block && sender.blocking_send(Ok(std::mem::take(&mut batch))).is_err() {
            break;
        }
    }
    Ok(())
}

fn parse(bytes: &[u8]) -> Option<Result<Operation, String>> {
    match str::from_utf8(bytes).map(|line| line.trim_start_matches('\u{feff}').trim()) {
        Ok("") => None,
        Ok(line) => Some(Operation::parse(line)),
        Err(_) => Some(Err("the line is not valid UTF-8; give other bytes as `base64`".into())),
    }
}
