//! Changing a client's standing, and the token in which the client carries it to a resume.

use std::time::Duration;

use bytes::Bytes;
use vast_core::error::Error;
use vast_core::grants::Authority;
use vast_core::time::Time;
use vast_core::wire::access::{Assignment, check_groups};
use vast_core::wire::control;

use crate::sessions::Session;
use crate::wire::access::{Command, Standing};

/// How long a token counts, and so for how long a newer standing must be kept to overrule it.
pub(super) const TOKEN_LIFE: Duration = Duration::from_secs(180);
/// So a token outlasts the longest resume that may repeat a send.
pub(crate) const TOKEN_RENEWAL: Duration = Duration::from_secs(60);
const MARKS_MAX: usize = 8;

/// What a session starts with if nothing vouches for an earlier standing. A client could withhold one to get back
/// a group of its ticket, so its stay then counts as new, and servers hear of it.
pub(crate) fn first(session: &Session, is_resumed: bool, now: Time) -> Standing {
    let (login, groups) = (session.rank.login, session.grants.rights.groups.clone());
    let since = if is_resumed && !groups.is_empty() { now } else { login };
    Standing { login, since, groups, ..Standing::default() }
}

/// Whether a resume would lose something without it.
pub(crate) fn is_worth_keeping(standing: &Standing) -> bool {
    standing.serial > 0 || !standing.groups.is_empty()
}

/// False if the command is a repeat, or its issuer has sent a later one since.
pub(crate) fn apply(standing: &mut Standing, command: &Command, now: Time) -> Result<bool, Error> {
    let Command { issuer, number, ref assignment, .. } = *command;
    if standing.marks.iter().any(|mark| mark.0 == issuer && mark.1 >= number) {
        return Ok(false);
    }
    assignment.check()?;
    match assignment {
        Assignment::Groups { add, remove } => {
            let all = standing.groups.iter().chain(add);
            let mut groups: Vec<_> = all.filter(|group| !remove.contains(group)).cloned().collect();
            groups.sort_unstable();
            groups.dedup();
            check_groups(groups.len())?;
            standing.groups = groups;
        }
        Assignment::Attach { object } => standing.tether = object.clone(),
        Assignment::Disconnect { reason } => standing.kick = Some(reason.clone()),
        Assignment::Unknown => {}
    }
    standing.marks.retain(|mark| mark.0 != issuer);
    standing.marks.drain(..standing.marks.len().saturating_sub(MARKS_MAX - 1));
    standing.marks.push((issuer, number));
    // By the clock, so that it also passes a change that a crashed home has made and nobody else knows of.
    standing.serial = standing.serial.saturating_add(1).max(now.as_micros());
    Ok(true)
}

/// The bytes that a token's MAC covers. A client's name has no `/`, so no transfer token has the same.
fn signed_bytes(session: &Session, body: &[u8]) -> Vec<u8> {
    control::encode(&(&session.grants.game, &session.name, body))
}

pub(crate) fn token(session: &Session, authority: &dyn Authority, now: Time) -> Bytes {
    let mut token = Vec::new();
    control::put_value(&mut token, &(now, &session.standing));
    token.extend(authority.mac(&signed_bytes(session, &token)));
    token.into()
}

/// `None` if the token is forged, too old, or another client's.
pub(crate) fn of_token(
    token: &[u8],
    session: &Session,
    authority: &dyn Authority,
    now: Time,
) -> Option<Standing> {
    let (body, mac) = token.split_last_chunk()?;
    authority.verify_mac(&signed_bytes(session, body), mac).then_some(())?;
    let (issued, standing): (Time, Standing) = control::decode(body).ok()?;
    (now - issued < TOKEN_LIFE).then_some(standing)
}
