//! Requests and their answers, and "Confirming sends".

use std::collections::{BTreeMap, HashMap};

use anyhow::{Result, ensure};

use crate::wire::{Bytes, Down, Error, ErrorKind};

/// Who has asked for a flush.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Asker {
    Game,
    Session,
}

#[derive(Default)]
pub(super) struct Requests {
    /// Each request so far, with its answer once that has come.
    answers: HashMap<u64, Option<Down>>,
    /// The bodies of reliable sends that no flush has confirmed, by seq.
    kept: BTreeMap<u64, Bytes>,
    /// The open flushes, each with the last seq before it.
    flushes: BTreeMap<u64, (u64, Asker)>,
    /// Why a flush of the session's own has failed. The game's next one fails for it.
    untold_failure: Option<Error>,
}

impl Requests {
    pub(super) fn open(&mut self) -> u64 {
        let request = self.answers.len() as u64;
        self.answers.insert(request, None);
        request
    }

    pub(super) fn open_flush(&mut self, last_seq: u64, asker: Asker) -> u64 {
        let request = self.open();
        self.flushes.insert(request, (last_seq, asker));
        request
    }

    pub(super) fn answer(&self, request: u64) -> Option<&Down> {
        self.answers.get(&request)?.as_ref()
    }

    pub(super) fn on_answer(&mut self, request: u64, mut answer: Down) -> Result<()> {
        ensure!(self.answers.get(&request) == Some(&None), "{answer:?} answers no open request");
        if let Some((last_seq, asker)) = self.flushes.remove(&request) {
            self.kept.retain(|&seq, _| seq > last_seq);
            if let Down::Failed { error, .. } = answer {
                self.untold_failure = Some(error);
            }
            answer = match self.untold_failure.take_if(|_| asker == Asker::Game) {
                Some(error) => Down::Failed { request, error },
                None => Down::Done { request },
            };
        }
        self.answers.insert(request, Some(answer));
        Ok(())
    }

    pub(super) fn keep(&mut self, seq: u64, body: Bytes) {
        self.kept.insert(seq, body);
    }

    pub(super) fn kept(&self) -> impl Iterator<Item = &Bytes> {
        self.kept.values()
    }

    pub(super) fn needs_flush(&self) -> bool {
        !self.kept.is_empty() && self.flushes.is_empty()
    }

    /// For a resume. What they cover stays kept.
    pub(super) fn fail_flushes(&mut self) {
        for request in std::mem::take(&mut self.flushes).into_keys() {
            let error = Error { kind: ErrorKind::Unconfirmed, message: "resumed".to_owned() };
            self.answers.insert(request, Some(Down::Failed { request, error }));
        }
    }
}
