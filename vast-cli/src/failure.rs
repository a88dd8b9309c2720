//! From an error to a line on stderr and an exit status.

use std::process::ExitCode;

use vast_core::escape;

/// The command line is wrong, as opposed to the world.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Usage(String);

/// An error that ends with exit status 2.
pub(crate) fn usage(message: impl ToString) -> anyhow::Error {
    Usage(message.to_string()).into()
}

/// Ends the process as clap does, unless clap would quote invisible characters as they are.
pub(crate) fn exit_for_arguments(error: &clap::Error) -> ! {
    let text = error.to_string();
    if escape::lines(&text) == text {
        error.exit();
    }
    crate::logs::print(text.trim_end());
    crate::logs::drain();
    std::process::exit(error.exit_code())
}

pub(crate) fn report(error: &anyhow::Error) -> ExitCode {
    // Makes room, since this line matters most.
    crate::logs::drain();
    if crate::logs::are_json() {
        tracing::error!("{error:#}");
    } else {
        crate::logs::print(&format!("error: {error:#}"));
    }
    let is_usage = error.is::<Usage>() || error.is::<vast_load::WrongUsage>();
    ExitCode::from(if is_usage { 2 } else { 1 })
}
