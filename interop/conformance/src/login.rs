//! The ways to a matcher: a login, a resume, and the first step of a handoff.

use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use crate::connection::Connection;
use crate::ticket::Ticket;
use crate::wire::{Down, Error, ErrorKind, Frame, Limits, Login, Mac, Name, Rank, Time, Up};

const NEXT_ENTRY_AFTER: Duration = Duration::from_millis(250);
const PAUSE_BETWEEN_ATTEMPTS: Duration = Duration::from_millis(100);

/// What a session needs of its `Welcome`.
#[derive(Clone, Debug)]
#[allow(missing_docs, reason = "docs/protocol.md describes the fields")]
pub struct Welcome {
    pub matcher: u64,
    pub name: Name,
    pub rank: Rank,
    pub limits: Limits,
    pub failure_timeout: Duration,
    pub now: Time,
}

/// Asks the entry servers for a matcher's address. A refusal is a [`Error`].
pub async fn locate(ticket: &Ticket, login: &Login, avoid: Option<u64>) -> Result<String> {
    let mut asking = JoinSet::new();
    for (turn, entry) in (0..).zip(ticket.entries.clone()) {
        let (ticket, locate) = (ticket.clone(), Up::Locate { login: login.clone(), avoid });
        asking.spawn(async move {
            sleep(NEXT_ENTRY_AFTER * turn).await;
            await_go(Connection::open(&ticket, &entry, &locate).await?).await
        });
    }
    let mut failure = anyhow!("the ticket names no entry server");
    while let Some(answer) = asking.join_next().await {
        match answer? {
            Ok(address) => return Ok(address),
            Err(error) => failure = error,
        }
    }
    Err(failure)
}

async fn await_go(mut entry: Connection) -> Result<String> {
    loop {
        match entry.receive().await?.0 {
            Frame::Control(Down::Go { address, .. }) => return Ok(address),
            Frame::Control(Down::Queued { .. }) => {}
            Frame::Control(Down::Closed { error }) => bail!(error),
            frame => bail!("an entry server sent {frame:?}"),
        }
    }
}

/// Joins the matcher at `address`. A refusal is a [`Error`].
pub async fn join(
    ticket: &Ticket,
    address: &str,
    login: Login,
    resume: Option<Rank>,
) -> Result<(Connection, Welcome)> {
    let mut home = Connection::open(ticket, address, &Up::Join { login, resume }).await?;
    match home.receive().await?.0 {
        Frame::Control(Down::Welcome {
            matcher, name, rank, limits, failure_timeout, now, ..
        }) => {
            let failure_timeout = (&failure_timeout).into();
            Ok((home, Welcome { matcher, name, rank, limits, failure_timeout, now }))
        }
        Frame::Control(Down::Closed { error }) => bail!(error),
        frame => bail!("a matcher sent {frame:?} before its welcome"),
    }
}

/// Whether a matcher's `Closed` ends the session, instead of starting a resume.
pub(crate) fn is_final(error: &Error) -> bool {
    !matches!(error.kind, ErrorKind::Unavailable | ErrorKind::Full)
}

/// Finds another matcher for the session of the `last` welcome. Only a refusal ends the attempts.
pub(crate) async fn rejoin(
    ticket: &Ticket,
    login: &Login,
    last: &Welcome,
) -> Result<(Connection, Welcome)> {
    let mut rank = last.rank.clone();
    loop {
        rank.resumes += 1;
        let attempt = async {
            let address = locate(ticket, login, Some(last.matcher)).await?;
            join(ticket, &address, login.clone(), Some(rank.clone())).await
        };
        match timeout(last.failure_timeout, attempt).await {
            Ok(Ok(found)) => return Ok(found),
            Ok(Err(error)) if error.downcast_ref().is_some_and(is_final) => return Err(error),
            _ => sleep(PAUSE_BETWEEN_ATTEMPTS).await,
        }
    }
}

/// Connects to the new home that a `Handoff` names.
pub(crate) async fn attach(ticket: &Ticket, address: &str, token: Mac) -> Result<Connection> {
    let mut home = Connection::open(ticket, address, &Up::Attach { token }).await?;
    match home.receive().await?.0 {
        Frame::Control(Down::Attached {}) => Ok(home),
        frame => bail!("a new home sent {frame:?} first"),
    }
}
