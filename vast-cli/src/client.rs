//! `vast client`: lines come in through `input`, `dispatcher` hands them to the SDK, `answers` keeps
//! their answers in order, and `events` writes what comes out.

mod answers;
mod dispatcher;
mod events;
mod input;
mod offers;
mod operation;
mod session;
mod watched;

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use anyhow::anyhow;
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use clap::{Args, ValueEnum};
use vast_client::{Connector, Point};
use vast_core::escape;
use vast_net::Ticket;

use crate::config::{Value, numbers};
use crate::failure::usage;

pub(crate) const EXAMPLES: &str = r#"Input, one operation a line (docs/cli.md has them all):
  {"op":"subscribe","id":"s1","channel":"chat","area":{"circle":{"at":[0,0],"radius":100}}}
  {"op":"publish","channel":"chat","area":{"point":[0,0]},"text":"hi"}
  {"op":"move","to":[10,20]}
  {"op":"send","to":"bob","text":"hi"}"#;

#[derive(Args)]
pub(crate) struct ClientArgs {
    /// The ticket [default: that of a running `vast dev`]
    #[arg(long, env = "VAST_TICKET", hide_env_values = true)]
    ticket: Option<String>,
    /// Its name, if the ticket lets it choose [default: guest- and a random number]
    #[arg(long)]
    name: Option<String>,
    /// Where it starts
    #[arg(long, value_name = "X,Y[,Z]", default_value = "0,0", allow_hyphen_values = true, value_parser = position)]
    at: Point,
    /// How long to wait for an entry server
    #[arg(long, env = "VAST_CONNECT_TIMEOUT", value_name = "TIME", default_value = "5s", value_parser = Duration::parse)]
    connect_timeout: Duration,
    /// How long to look for another matcher after losing one
    #[arg(long, env = "VAST_RESUME_TIMEOUT", value_name = "TIME", default_value = "30s", value_parser = Duration::parse)]
    resume_timeout: Duration,
    /// What it does with an object that another client gives it [default: adopt as a server, else decline]
    #[arg(long)]
    offers: Option<OfferPolicy>,
}

#[derive(Clone, Copy, ValueEnum)]
enum OfferPolicy {
    Adopt,
    Decline,
    /// Print an `offer`, and wait for an `accept` or a `decline`
    Judge,
}

fn position(text: &str) -> Result<Point, String> {
    let numbers = numbers(text).ok_or("it is not X,Y or X,Y,Z, like -5,7.5")?;
    operation::At::try_from(numbers).map(|at| at.0)
}

pub(crate) fn run(args: ClientArgs) -> anyhow::Result<()> {
    crate::logs::start_quietly();
    let ticket = args.ticket.or_else(|| crate::discovery::find().map(|dev| dev.ticket));
    let ticket = ticket.ok_or_else(|| {
        usage("there is no ticket; start `vast dev`, or pass one from `vast ticket` with --ticket")
    })?;
    let ticket = Ticket::parse(&ticket)?;
    let mut connector = Connector::new(&ticket)
        .connect_timeout(args.connect_timeout)
        .resume_timeout(args.resume_timeout);
    connector = match args.offers {
        None => connector,
        Some(OfferPolicy::Adopt) => connector.adopts(true),
        Some(OfferPolicy::Decline) => connector.adopts(false),
        Some(OfferPolicy::Judge) => connector.judge_offers(),
    };
    let guest = || format!("guest-{}", RandomState::new().hash_one(()) % 1_000_000);
    if let Some(name) = args.name.or_else(|| lets_holder_choose(&ticket).then(guest)) {
        vast_core::name::Name::segment("client name", &name).map_err(usage)?;
        connector = connector.name(name);
    }
    let client = connector.connect(args.at).wait()?;
    #[cfg(unix)]
    let exiting = leave_on_signal(client.handle())?;
    let outcome = session::run(client);
    // A session that a signal ended is no error: wait here for the signal to take effect.
    #[cfg(unix)]
    drop(exiting.lock());
    // Another client may have chosen the reason, and must not add lines of its own to a log.
    outcome.map_err(|error| anyhow!("{}", escape::line(&format!("{error:#}"))))
}

fn lets_holder_choose(ticket: &Ticket) -> bool {
    let body = ticket.token().split('.').nth(1).unwrap_or_default();
    let json = BASE64_URL_SAFE_NO_PAD.decode(body).unwrap_or_default();
    serde_json::from_slice::<serde_json::Value>(&json).is_ok_and(|claims| claims["sub"] == "*")
}

/// Leaves on SIGINT or SIGTERM, so that others need not wait for a time-out to see its objects go.
/// The mutex is held from the signal until the process ends.
#[cfg(unix)]
fn leave_on_signal(client: vast_client::Handle) -> std::io::Result<&'static std::sync::Mutex<()>> {
    use signal_hook::consts::{SIGINT, SIGTERM};

    static EXITING: std::sync::Mutex<()> = std::sync::Mutex::new(());
    let mut signals = signal_hook::iterator::Signals::new([SIGINT, SIGTERM])?;
    let wait = move || {
        if let Some(signal) = signals.forever().next() {
            let _exiting = EXITING.lock();
            client.leave().wait_timeout(Duration::from_secs(1));
            _ = signal_hook::low_level::emulate_default_handler(signal);
        }
    };
    std::thread::Builder::new().name("vast-signals".into()).spawn(wait).map(|_| &EXITING)
}
