//! One server's registry of metrics, and its text for Prometheus.

use metrics::{
    Label, counter, describe_counter, describe_gauge, describe_histogram, gauge, histogram,
    with_local_recorder,
};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusRecorder};
use vast_core::histogram::{BOUNDS_MICROS, Histogram};

/// Tells how many log lines the process has dropped so far.
pub type DroppedLogLines = fn() -> u64;

/// A name without the prefix `vast_`, a help text, and how to read the value.
pub(super) type Metric<T> = (&'static str, &'static str, fn(&T) -> f64);

/// Its recorder is not the global one, since several servers may share a process.
pub(super) struct Exporter {
    recorder: PrometheusRecorder,
    dropped_log_lines: DroppedLogLines,
}

impl Exporter {
    pub(super) fn new(dropped_log_lines: DroppedLogLines) -> Self {
        let bounds = BOUNDS_MICROS.map(|micros| micros as f64 / 1e6);
        let builder = PrometheusBuilder::new().set_buckets(&bounds).expect("there are bounds");
        Self { recorder: builder.build_recorder(), dropped_log_lines }
    }

    /// Sets a counter if `name` ends in `_total`, and otherwise a gauge.
    pub(super) fn set(&self, name: &str, help: &str, labels: &[Label], value: f64) {
        let (name, help) = (format!("vast_{name}"), format!("{help}."));
        with_local_recorder(&self.recorder, || {
            // The crate's counters hold whole numbers only. A counter of seconds is therefore kept
            // in a gauge, whose type `render` corrects.
            if name.ends_with("_total") && !name.ends_with("_seconds_total") {
                describe_counter!(name.clone(), help);
                counter!(name, labels.iter()).absolute(value as u64);
            } else {
                describe_gauge!(name.clone(), help);
                gauge!(name, labels.iter()).set(value);
            }
        });
    }

    pub(super) fn set_all<T>(&self, table: &[Metric<T>], labels: &[Label], sample: &T) {
        for (name, help, read) in table {
            self.set(name, help, labels, read(sample));
        }
    }

    /// Adds `new` to a histogram of seconds. The recorder holds each value until `compact`.
    pub(super) fn add(&self, name: &str, help: &str, labels: &[Label], new: &Histogram) {
        let name = format!("vast_{name}");
        with_local_recorder(&self.recorder, || {
            describe_histogram!(name.clone(), format!("{help}."));
            let histogram = histogram!(name, labels.iter());
            for (mean_micros, count) in new.means_micros() {
                histogram.record_many(mean_micros / 1e6, count as usize);
            }
        });
    }

    /// Sorts the values that `add` recorded into buckets, and frees them.
    pub(super) fn compact(&self) {
        self.recorder.handle().run_upkeep();
    }

    pub(super) fn render(&self) -> String {
        let help = "Log lines dropped because stderr did not take them";
        self.set("log_dropped_lines_total", help, &[], (self.dropped_log_lines)() as f64);
        let text = self.recorder.handle().render().replace("_total gauge\n", "_total counter\n");
        // The exporter shuffles the metrics, and puts blank lines between them, which scripts that
        // read this text may not expect.
        let mut metrics: Vec<&str> = text.split_terminator("\n\n").collect();
        metrics.sort_unstable();
        metrics.join("\n") + "\n"
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[track_caller]
    fn assert_lines(text: &str, lines: &[&str]) {
        for line in lines {
            assert!(text.lines().any(|found| found == *line), "{line} is not in\n{text}");
        }
    }

    #[test]
    fn a_counter_of_seconds_keeps_its_fraction_and_its_type() {
        let exporter = Exporter::new(|| 0);
        exporter.set("busy_seconds_total", "Busy", &[], 1.25);
        exporter.set("lag_seconds", "Lag", &[], 0.5);
        let lines = [
            "# TYPE vast_busy_seconds_total counter",
            "vast_busy_seconds_total 1.25",
            "# TYPE vast_lag_seconds gauge",
        ];
        assert_lines(&exporter.render(), &lines);
    }

    #[test]
    fn a_histogram_adds_up_what_it_is_given_with_exact_counts_and_sum() {
        let exporter = Exporter::new(|| 0);
        for millis in [[250, 500], [375, 20_000]] {
            let mut new = Histogram::default();
            millis.into_iter().for_each(|millis| new.record(Duration::from_millis(millis)));
            exporter.add("wait_seconds", "Waits", &[], &new);
            exporter.compact();
        }
        let lines = [
            "# TYPE vast_wait_seconds histogram",
            "vast_wait_seconds_bucket{le=\"0.15\"} 0",
            "vast_wait_seconds_bucket{le=\"0.25\"} 1",
            "vast_wait_seconds_bucket{le=\"0.5\"} 3",
            "vast_wait_seconds_bucket{le=\"10\"} 3",
            "vast_wait_seconds_count 4",
            "vast_wait_seconds_sum 21.125",
        ];
        assert_lines(&exporter.render(), &lines);
    }

    #[test]
    fn two_servers_in_one_process_keep_their_own_values() {
        let exporters = [Exporter::new(|| 0), Exporter::new(|| 0)];
        exporters[0].set("logins_total", "Logins", &[], 7.0);
        exporters[1].set("logins_total", "Logins", &[], 2.0);
        assert_lines(&exporters[0].render(), &["vast_logins_total 7"]);
        assert_lines(&exporters[1].render(), &["vast_logins_total 2"]);
    }
}
