//! Operations that wait for an answer.

use std::collections::{BTreeMap, VecDeque};

use bytes::Bytes;
use vast_core::error::Error;
use vast_core::settings::check_limit;

/// Requests that are open, or whose completion has not been polled.
const REQUESTS_MAX: u64 = 1 << 16;

/// Names a request until it completes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RequestId(pub u64);

/// The end of a request. Each gets exactly one.
#[derive(Clone, Debug)]
pub struct Completion {
    /// The request.
    pub request: RequestId,
    /// An interaction's reply; no bytes for any other request.
    pub result: Result<Bytes, Error>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// A change to a subscription or a watch, or asking for presence.
    Interest,
    Flush,
    Room,
    /// An interaction or a handover, which has a time-out of its own.
    Peer,
    /// A server's change of another client, which no resume repeats.
    Assignment,
    Leave,
}

#[derive(Debug, Default)]
pub(crate) struct Requests {
    last: u64,
    open: BTreeMap<u64, Kind>,
    completions: VecDeque<Completion>,
}

impl Requests {
    /// A number for a request that the game knows nothing of.
    pub(crate) fn internal(&mut self) -> u64 {
        self.last += 1;
        self.last
    }

    pub(crate) fn open(&mut self, kind: Kind) -> Result<u64, Error> {
        if kind != Kind::Leave {
            let count = self.open.len() + self.completions.len() + 1;
            check_limit("open requests", count as u64, REQUESTS_MAX)?;
        }
        let request = self.internal();
        self.open.insert(request, kind);
        Ok(request)
    }

    pub(crate) fn kind(&self, request: u64) -> Option<Kind> {
        self.open.get(&request).copied()
    }

    pub(crate) fn of_kind(&self, wanted: Kind) -> Vec<u64> {
        self.open.iter().filter(|(_, kind)| **kind == wanted).map(|(&request, _)| request).collect()
    }

    /// Does nothing unless the request is open.
    pub(crate) fn complete(&mut self, request: u64, result: Result<Bytes, Error>) {
        if self.open.remove(&request).is_some() {
            self.completions.push_back(Completion { request: RequestId(request), result });
        }
    }

    pub(crate) fn complete_all(&mut self, kinds: &[Kind], result: &Result<Bytes, Error>) {
        for request in kinds.iter().flat_map(|&kind| self.of_kind(kind)).collect::<Vec<_>>() {
            self.complete(request, result.clone());
        }
    }

    pub(crate) fn pop(&mut self) -> Option<Completion> {
        self.completions.pop_front()
    }
}
