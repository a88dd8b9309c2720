//! A client's requests, from when they are performed until they are in effect.

use std::collections::VecDeque;

use vast_core::error::{Error, ErrorKind};
use vast_core::wire::client::Down;

use crate::mesh::barrier::Barrier;
use crate::mesh::{ClaimSet, Loss, Mesh, Readiness};
use crate::wire::message::ClaimKind;

/// Past this, the client's further operations wait.
const STEPS_MAX: usize = 4096;

enum Step {
    Claim(ClaimSet),
    Answer(u64),
    Flush(u64),
}

struct Flush {
    request: u64,
    barrier: Barrier,
    has_failed: bool,
}

#[derive(Default)]
pub(crate) struct Receipts {
    /// In order: each step waits for the claims before it.
    steps: VecDeque<Step>,
    flushes: VecDeque<Flush>,
    /// The links that carry something of this client that is not known to have arrived.
    pub(crate) unconfirmed: Barrier,
    /// Something since the last flush may not have arrived.
    pub(crate) in_doubt: bool,
}

impl Receipts {
    /// Holds later answers back until these claims are ready.
    pub(crate) fn await_claims(&mut self, claims: ClaimSet, readiness: Readiness) {
        if readiness != Readiness::Ready {
            self.steps.push_back(Step::Claim(claims));
        }
    }

    /// Answers `request` once the claims so far are ready.
    pub(crate) fn answer(&mut self, request: u64) {
        self.steps.push_back(Step::Answer(request));
    }

    /// Answers `request` once the claims so far are ready, and all that was sent has arrived.
    pub(crate) fn flush(&mut self, request: u64) {
        self.steps.push_back(Step::Flush(request));
    }

    #[inline]
    pub(crate) fn is_idle(&self) -> bool {
        self.steps.is_empty() && self.flushes.is_empty()
    }

    #[inline]
    pub(crate) fn is_full(&self) -> bool {
        self.steps.len() + self.flushes.len() >= STEPS_MAX
    }

    pub(crate) fn on_link_lost(&mut self, loss: &Loss) {
        self.in_doubt |= self.unconfirmed.is_broken_by(loss);
        for flush in &mut self.flushes {
            flush.has_failed |= flush.barrier.is_broken_by(loss);
        }
    }

    /// What the client can now be told.
    pub(crate) fn advance(&mut self, mesh: &mut Mesh) -> Vec<Down> {
        let mut replies = Vec::new();
        while let Some(step) = self.steps.front() {
            match *step {
                Step::Claim(claims) => match mesh.readiness(claims) {
                    Readiness::Ready => {}
                    Readiness::Doubtful if claims.kind == ClaimKind::Lease => self.in_doubt = true,
                    Readiness::Doubtful => replies.push(Down::Gap),
                    Readiness::Rechecking | Readiness::New => break,
                },
                Step::Answer(request) => replies.push(Down::Done { request }),
                Step::Flush(request) => {
                    self.unconfirmed.raise(&mut mesh.links);
                    let has_failed = std::mem::take(&mut self.in_doubt);
                    self.flushes.push_back(Flush {
                        request,
                        barrier: self.unconfirmed.clone(),
                        has_failed,
                    });
                }
            }
            self.steps.pop_front();
        }
        while let Some(flush) = self.flushes.front().filter(|f| f.barrier.has_passed(&mesh.links)) {
            let request = flush.request;
            replies.push(if flush.has_failed {
                let message = "a link between matchers failed before all was confirmed";
                Down::Failed { request, error: Error::new(ErrorKind::Unconfirmed, message) }
            } else {
                Down::Done { request }
            });
            self.flushes.pop_front();
        }
        replies
    }
}
