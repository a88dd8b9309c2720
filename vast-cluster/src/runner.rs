//! A thread that owns one state machine and its driver. Others reach it by sending it jobs.

use std::sync::mpsc::{Receiver, SyncSender, TryRecvError, sync_channel};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use vast_core::io::Node;
use vast_core::time::Time;
use vast_net::{Driver, Waker};

use crate::Error;

/// Jobs that wait for the thread. More are refused.
const JOBS_MAX: usize = 256;
/// A thread that takes longer to answer is stuck.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(30);
/// How long a finished node's connections get to close in good order. A matcher's goodbye must outlast a cut
/// that is too short to break its links, or the others would take its exit for a crash. And a client that it has
/// handed off may still be reading its stream over a bad line.
const LINGER: Duration = Duration::from_secs(8);

type Job<N> = Box<dyn FnOnce(&mut N, &mut Driver) + Send>;

enum Message<N> {
    Run(Job<N>),
    Stop,
    Kill,
}

/// Runs jobs on a server's thread.
pub(crate) struct Remote<N> {
    messages: SyncSender<Message<N>>,
    pub(crate) waker: Waker,
}

impl<N> Clone for Remote<N> {
    fn clone(&self) -> Self {
        Self { messages: self.messages.clone(), waker: self.waker.clone() }
    }
}

impl<N> Remote<N> {
    /// Drops the job if the thread has ended, or is far behind.
    pub(crate) fn submit(&self, job: impl FnOnce(&mut N, &mut Driver) + Send + 'static) {
        if self.messages.try_send(Message::Run(Box::new(job))).is_ok() {
            self.waker.wake();
        }
    }

    /// `None` if the thread has ended, or is stuck.
    pub(crate) fn call<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut N, &mut Driver) -> T + Send + 'static,
    ) -> Option<T> {
        let (sender, answer) = sync_channel(1);
        self.submit(move |node, driver| _ = sender.send(job(node, driver)));
        answer.recv_timeout(ANSWER_TIMEOUT).ok()
    }
}

/// Stops its thread when dropped.
pub(crate) struct Runner<N> {
    pub(crate) remote: Remote<N>,
    thread: Option<JoinHandle<()>>,
}

impl<N: Node + 'static> Runner<N> {
    /// The node is made on its thread, and so need not be `Send`.
    pub(crate) fn spawn(
        name: &str,
        driver: Driver,
        make: impl FnOnce(Time) -> N + Send + 'static,
        is_finished: fn(&N) -> bool,
    ) -> Result<Self, Error> {
        let (messages, inbox) = sync_channel(JOBS_MAX);
        let remote = Remote { messages, waker: driver.waker() };
        let span = tracing::Span::current();
        let body = move || {
            let _span = span.enter();
            let mut node = make(driver.now());
            // `run` drops the queued jobs before the node is dropped. Dropping the node joins its admin
            // thread, which may be waiting for one of them.
            run(&mut node, driver, inbox, is_finished);
        };
        let thread = thread::Builder::new().name(name.into()).spawn(body).map_err(Error::Thread)?;
        Ok(Self { remote, thread: Some(thread) })
    }
}

impl<N> Runner<N> {
    pub(crate) fn has_ended(&self) -> bool {
        self.thread.as_ref().is_none_or(JoinHandle::is_finished)
    }

    /// Waits for the thread to end by itself. False if it panicked.
    pub(crate) fn join(&mut self) -> bool {
        self.thread.take().is_none_or(|thread| thread.join().is_ok())
    }

    /// Ends the thread without closing its connections.
    pub(crate) fn kill(&mut self) {
        self.end(Message::Kill);
    }

    fn end(&mut self, message: Message<N>) {
        _ = self.remote.messages.send(message);
        self.remote.waker.wake();
        self.join();
    }
}

impl<N> Drop for Runner<N> {
    fn drop(&mut self) {
        self.end(Message::Stop);
    }
}

fn run<N: Node>(
    node: &mut N,
    mut driver: Driver,
    inbox: Receiver<Message<N>>,
    is_finished: fn(&N) -> bool,
) {
    let mut stop_by = None;
    loop {
        driver.pump(node);
        if is_finished(node) {
            let now = driver.now();
            if now >= *stop_by.get_or_insert(now + LINGER) || driver.connections() == 0 {
                return;
            }
        }
        driver.doze(node.doze());
        driver.wait(node.deadline().into_iter().chain(stop_by).min());
        loop {
            match inbox.try_recv() {
                Ok(Message::Run(job)) => job(node, &mut driver),
                Ok(Message::Kill) => return driver.vanish(),
                Ok(Message::Stop) | Err(TryRecvError::Disconnected) => return,
                Err(TryRecvError::Empty) => break,
            }
        }
    }
}
