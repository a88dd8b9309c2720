//! What revision 2 adds for "Authority": new messages, and old ones with their appended fields.

use anyhow::{Result, bail};
use serde::Deserialize;

use super::encoding::{Encoding, choice, records, write_leb};
use super::records::*;

const PUBLISH_WITH_OPTIONS: u8 = 140;
const INPUTS: u8 = 141;
const IS_RELIABLE: u8 = 1;
const IS_RELATIVE: u8 = 2;
const HAS_AREA: u8 = 32;

/// `+T`.
#[derive(Clone, Debug, PartialEq, Deserialize)]
pub struct Appended<T>(pub Option<T>);

impl<T> From<T> for Appended<T> {
    fn from(value: T) -> Self {
        Self(Some(value))
    }
}

impl<T: Encoding> Encoding for Appended<T> {
    fn write(&self, out: &mut Vec<u8>) {
        self.0.write(out);
    }

    fn read(input: &mut &[u8]) -> Result<Self> {
        Ok(Self(if input.is_empty() { None } else { Option::read(input)? }))
    }
}

records! {
    LostHome { matcher: u64, heard: Time }
    JoinOptions { lost_home: Option<LostHome>, standing: Option<Bytes>, as_player: bool }
    Step { digits: u32, exponent: u8 }
    Precision { position: Option<Step>, rotation: Option<Step> }
    Audience { names: Vec<Name>, groups: Vec<Name>, is_anywhere: bool }
    Access { role: Role, audience: Option<Audience>, controller: Option<Name> }
    InputMark { login: Time, number: u64 }
    Extras {
        rotation: Option<[f32; 4]>, precision: Precision, access: Appended<Access>,
        input: Appended<InputMark>,
    }
    Input { object: ObjectName, number: u64, payload: Bytes }
}

impl From<Access> for Extras {
    fn from(access: Access) -> Self {
        let precision = Precision { position: None, rotation: None };
        Self { rotation: None, precision, access: access.into(), input: Appended(None) }
    }
}

choice! {
    Assignment {
        0 Groups { add: Vec<Name>, remove: Vec<Name> },
        1 Attach { object: Option<ObjectName> },
        2 Disconnect { reason: String },
    } else bail!("unknown assignment")
}

choice! {
    LeaveCause { 0 Left, 1 Replaced, 2 Kicked, 3 Lost } else Self::Lost
}

choice! {
    #[allow(clippy::large_enum_variant, reason = "the fields are as the page has them")]
    Up {
        1 Join {
            login: Login, resume: Option<Rank>, revision: Appended<u32>,
            options: Appended<JoinOptions>
        },
        2 Attach { token: Mac, revision: Appended<u32> },
        12 Watch { request: u64, id: u32, spec: WatchSpec, is_for_servers: Appended<bool> },
        15 Create { handle: u64, object: Object, mac: Option<Mac>, extras: Appended<Extras> },
        21 Restrict { handle: u64, access: Access, update: Bytes },
        22 Assign { request: u64, client: Name, assignment: Assignment },
        23 Presence { request: u64 },
    } else bail!("unknown message")
}

choice! {
    #[allow(clippy::large_enum_variant, reason = "the fields are as the page has them")]
    Down {
        13 Source { alias: u64, from: Name, login: Time, channel: Name, role: Appended<Role> },
        15 Unicast { from: Name, login: Time, seq: u64, body: Bytes, role: Appended<Role> },
        16 Enter { alias: u64, object: Object, extras: Appended<Extras> },
        25 Watched { id: u32 },
        26 Standing { token: Bytes },
        27 Placed { at: Point },
        28 Joined { name: Name, since: Time, role: Role, groups: Vec<Name> },
        29 Left { name: Name, since: Time, cause: LeaveCause },
    } else bail!("unknown message")
}

fn write_sized(bytes: &[u8], out: &mut Vec<u8>) {
    write_leb(bytes.len() as u64, out);
    out.extend(bytes);
}

/// The body of a reliable `Publish` whose area follows the client.
pub fn relative_publish(seq: u64, channel: &str, area: &Area, payload: &[u8]) -> Bytes {
    let mut out = vec![PUBLISH_WITH_OPTIONS, IS_RELIABLE | IS_RELATIVE];
    write_leb(seq, &mut out);
    write_sized(channel.as_bytes(), &mut out);
    out.push(HAS_AREA);
    area.write(&mut out);
    out.extend(payload);
    out
}

/// The body of an `Inputs` with one payload.
pub fn inputs(object: &str, number: u64, payload: &[u8]) -> Bytes {
    let mut out = vec![INPUTS];
    write_sized(object.as_bytes(), &mut out);
    write_leb(number, &mut out);
    write_sized(payload, &mut out);
    out
}
