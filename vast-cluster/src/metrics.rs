//! The servers' Prometheus metrics.
//!
//! A server's thread keeps plain counters and buckets, and never calls the `metrics` crate. The
//! thread that serves HTTP asks it for them, and publishes them to an exporter of that server's own.

mod driver;
mod entry;
mod exporter;
mod matchers;

pub(crate) use driver::DriverSample;
pub(crate) use entry::EntryMetrics;
pub use exporter::DroppedLogLines;
pub(crate) use matchers::{HistogramSample, MatcherMetrics, MatcherSample};
