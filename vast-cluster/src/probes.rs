//! The matchers' HTTP routes: `/healthz`, `/readyz` and `/metrics`. They change nothing.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use axum::Router;
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use axum::routing::get;
use tokio::sync::oneshot;
use vast_core::io::Address;
use vast_matcher::Matcher;
use vast_net::Driver;

use crate::matcher::is_ready;
use crate::metrics::{DroppedLogLines, HistogramSample, MatcherMetrics, MatcherSample};
use crate::runner::Remote;
use crate::{Error, MatcherServer};

/// A matcher that takes longer to answer is unhealthy.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(5);
/// How often histograms are fetched from the matchers, whether or not anybody scrapes.
const SAMPLE_INTERVAL: Duration = Duration::from_secs(1);

struct Context {
    matchers: Vec<Remote<Matcher>>,
    metrics: MatcherMetrics,
}

type Shared = State<Arc<Context>>;

/// Serves the routes of a process's matchers until it is dropped.
pub struct ProbeServer {
    address: SocketAddr,
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl ProbeServer {
    /// Starts serving on a thread of its own.
    pub fn start(
        listener: TcpListener,
        matchers: &[MatcherServer],
        dropped_log_lines: DroppedLogLines,
    ) -> io::Result<Self> {
        let address = listener.local_addr()?;
        let context = Arc::new(Context {
            matchers: matchers.iter().map(|matcher| matcher.remote().clone()).collect(),
            metrics: MatcherMetrics::new(matchers.len(), dropped_log_lines),
        });
        let routes = Router::new()
            .route("/healthz", get(health))
            .route("/readyz", get(readiness))
            .route("/metrics", get(metrics))
            .with_state(context.clone());
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        listener.set_nonblocking(true)?;
        let listener = runtime.block_on(async { tokio::net::TcpListener::from_std(listener) })?;
        runtime.spawn(axum::serve(listener, routes).into_future());
        for index in 0..matchers.len() {
            runtime.spawn(sample_histograms(context.clone(), index));
        }
        runtime.spawn(compact_histograms(context));
        let (stop, stopped) = oneshot::channel();
        let serve = move || _ = runtime.block_on(stopped);
        let thread = thread::Builder::new().name("vast-probes".into()).spawn(serve)?;
        Ok(Self { address, running: Some((stop, thread)) })
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }
}

impl Drop for ProbeServer {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            _ = thread.join();
        }
    }
}

/// Opens the TCP port for admin routes.
pub fn bind_admin(address: &Address) -> Result<TcpListener, Error> {
    TcpListener::bind(vast_net::resolve(address)?[0]).map_err(|cause| match cause.kind() {
        ErrorKind::AddrInUse => Error::AdminInUse(address.clone()),
        _ => Error::Admin { address: address.clone(), cause },
    })
}

/// Each matcher has a task of its own, so that one that is stuck does not hold up the others.
async fn sample_histograms(context: Arc<Context>, index: usize) {
    for number in 0.. {
        tokio::time::sleep(SAMPLE_INTERVAL).await;
        let (sender, answer) = oneshot::channel();
        context.matchers[index].submit(move |matcher, driver| {
            _ = sender.send(HistogramSample::take(matcher, driver, number));
        });
        if let Ok(sample) = answer.await {
            context.metrics.add(index, &sample);
        }
    }
}

/// Keeps memory bounded when nobody scrapes.
async fn compact_histograms(context: Arc<Context>) {
    loop {
        tokio::time::sleep(SAMPLE_INTERVAL).await;
        context.metrics.compact();
    }
}

/// The answers of the matchers that still run, by index. `None` if one is stuck.
async fn ask<T: Send + 'static>(
    matchers: &[Remote<Matcher>],
    question: fn(&Matcher, &Driver) -> T,
) -> Option<Vec<(usize, T)>> {
    let mut answers = Vec::new();
    for (index, remote) in matchers.iter().enumerate() {
        let (sender, answer) = oneshot::channel();
        remote.submit(move |matcher, driver| _ = sender.send(question(matcher, driver)));
        let answer = tokio::time::timeout(ANSWER_TIMEOUT, answer).await.ok()?;
        answers.extend(answer.ok().map(|answer| (index, answer)));
    }
    Some(answers)
}

fn verdict(is_good: bool, problem: &'static str) -> (StatusCode, &'static str) {
    if is_good { (StatusCode::OK, "ok\n") } else { (StatusCode::SERVICE_UNAVAILABLE, problem) }
}

async fn health(context: Shared) -> impl IntoResponse {
    let answers = ask(&context.matchers, |_, _| ()).await.unwrap_or_default();
    verdict(!answers.is_empty(), "a matcher's thread does not answer\n")
}

async fn readiness(context: Shared) -> impl IntoResponse {
    let answers = ask(&context.matchers, |matcher, _| is_ready(matcher)).await.unwrap_or_default();
    let all_are = !answers.is_empty() && answers.iter().all(|(_, is_ready)| *is_ready);
    verdict(all_are, "a matcher is joining or draining\n")
}

async fn metrics(context: Shared) -> impl IntoResponse {
    let samples =
        ask(&context.matchers, MatcherSample::of).await.ok_or(StatusCode::SERVICE_UNAVAILABLE);
    samples.map(|samples| {
        ([(CONTENT_TYPE, "text/plain; version=0.0.4")], context.metrics.render(&samples))
    })
}
