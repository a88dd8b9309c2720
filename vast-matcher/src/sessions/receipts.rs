//! A client's requests, from when they are performed until they are in effect.

use std::collections::VecDeque;

use vast_core::error::{Error, ErrorKind};
use vast_core::wire::client::Down;

use crate::mesh::barrier::Barrier;
use crate::mesh::{ClaimSet, Loss, Mesh, Readiness};
use crate::wire::message::{ClaimKind, Wait};

/// Past this, the client's further operations wait.
const STEPS_MAX: usize = 4096;

enum Step {
    Claim(ClaimSet),
    Answer(u64, Wait, Option<u32>),
    /// With `true` it has failed already.
    Flush(u64, Wait, bool),
    /// The next flush after this step must fail.
    Doubt,
}

impl Step {
    fn fail(&mut self) {
        if let Self::Flush(_, _, has_failed) = self {
            *has_failed = true;
        }
    }
}

/// Something to tell the client.
pub(crate) struct Answer {
    pub(crate) message: Down,
    pub(crate) wait: Wait,
    /// The watch that has taken effect.
    pub(crate) watch: Option<u32>,
}

struct Flush {
    request: u64,
    wait: Wait,
    barrier: Barrier,
    has_failed: bool,
}

#[derive(Default)]
pub(crate) struct Receipts {
    /// In order: each step waits for the claims before it.
    steps: VecDeque<Step>,
    flushes: VecDeque<Flush>,
    /// Until so many steps are done, some object of the client may not have reached all its watchers.
    unshared_steps: usize,
    /// Those of them that the next reliable operation waits for. Later changes do not hold it up.
    awaited_steps: Option<usize>,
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

    /// The client's latest operation may not arrive. An earlier flush that still waits must not use that up.
    pub(crate) fn note_doubt(&mut self) {
        match self.steps.back() {
            None => self.in_doubt = true,
            Some(Step::Doubt) => {}
            Some(_) => self.steps.push_back(Step::Doubt),
        }
    }

    /// Answers `request` once the claims so far are ready.
    pub(crate) fn answer(&mut self, request: u64, wait: Wait, watch: Option<u32>) {
        self.steps.push_back(Step::Answer(request, wait, watch));
    }

    /// The client has made an object or changed its state, and the lease for its place is not ready.
    pub(crate) fn note_unshared(&mut self) {
        self.unshared_steps = self.steps.len();
    }

    /// Whether the client's next reliable operation would follow its earlier changes of objects everywhere.
    #[inline]
    pub(crate) fn has_shared(&mut self) -> bool {
        *self.awaited_steps.get_or_insert(self.unshared_steps) == 0
    }

    /// Whether some change of an object still waits for its lease.
    #[inline]
    pub(crate) fn has_unshared(&self) -> bool {
        self.unshared_steps > 0
    }

    /// Whether an operation waits for `has_shared`.
    pub(crate) fn awaits_sharing(&self) -> bool {
        self.awaited_steps.is_some_and(|steps| steps > 0)
    }

    /// After an operation on the stream, whose wait must not count for the next.
    #[inline]
    pub(crate) fn end_wait(&mut self) {
        self.awaited_steps = None;
    }

    #[inline]
    pub(crate) fn awaits_claims(&self) -> bool {
        !self.steps.is_empty()
    }

    /// Answers `request` once the claims so far are ready, and all that was sent has arrived.
    pub(crate) fn flush(&mut self, request: u64, wait: Wait) {
        self.steps.push_back(Step::Flush(request, wait, false));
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
        if self.unconfirmed.is_broken_by(loss) {
            // What was lost may lie before or behind any flush that waits.
            self.steps.iter_mut().for_each(Step::fail);
            self.note_doubt();
        }
        for flush in &mut self.flushes {
            flush.has_failed |= flush.barrier.is_broken_by(loss);
        }
    }

    /// What the client can now be told.
    pub(crate) fn advance(&mut self, mesh: &mut Mesh) -> Vec<Answer> {
        let mut answers = Vec::new();
        while let Some(step) = self.steps.front() {
            match *step {
                Step::Claim(claims) => match mesh.readiness(claims) {
                    Readiness::Ready => {}
                    Readiness::Doubtful if claims.kind == ClaimKind::Lease => self.in_doubt = true,
                    Readiness::Doubtful => answers.push(Answer {
                        message: Down::Gap,
                        wait: Wait::Nothing,
                        watch: None,
                    }),
                    Readiness::Rechecking | Readiness::New => break,
                },
                Step::Answer(request, wait, watch) => {
                    answers.push(Answer { message: Down::Done { request }, wait, watch })
                }
                Step::Doubt => self.in_doubt = true,
                Step::Flush(request, wait, has_failed) => {
                    self.unconfirmed.raise(&mut mesh.links);
                    let (barrier, has_failed) = (
                        self.unconfirmed.clone(),
                        std::mem::take(&mut self.in_doubt) || has_failed,
                    );
                    self.flushes.push_back(Flush { request, wait, barrier, has_failed });
                }
            }
            self.steps.pop_front();
            self.unshared_steps = self.unshared_steps.saturating_sub(1);
            self.awaited_steps = self.awaited_steps.map(|steps| steps.saturating_sub(1));
        }
        while let Some(flush) = self.flushes.front().filter(|f| f.barrier.has_passed(&mesh.links)) {
            let Flush { request, wait, .. } = *flush;
            let message = if flush.has_failed {
                let message = "a link between matchers failed before all was confirmed";
                Down::Failed { request, error: Error::new(ErrorKind::Unconfirmed, message) }
            } else {
                Down::Done { request }
            };
            answers.push(Answer { message, wait, watch: None });
            self.flushes.pop_front();
        }
        answers
    }
}

#[cfg(test)]
mod tests {
    use vast_core::name::MatcherId;
    use vast_core::time::Time;
    use vast_core::wire::cluster::Contact;

    use super::*;
    use crate::settings::MatcherSettings;

    #[test]
    fn a_doubt_fails_the_flush_behind_it_and_not_one_that_still_waits() {
        let me = Contact { id: MatcherId(1), address: "matcher:1".into() };
        let mut mesh = Mesh::new(Time::default(), me, &MatcherSettings::default());
        let mut receipts = Receipts::default();
        receipts.flush(1, Wait::Nothing);
        receipts.note_doubt();
        receipts.flush(2, Wait::Nothing);
        let answers: Vec<_> =
            receipts.advance(&mut mesh).into_iter().map(|it| it.message).collect();
        assert!(
            matches!(answers[..], [Down::Done { request: 1 }, Down::Failed { request: 2, .. }]),
            "{answers:?}"
        );
    }
}
