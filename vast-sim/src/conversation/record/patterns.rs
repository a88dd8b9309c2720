//! From frames to patterns: their bytes, with a name in place of each number that an engine chooses.
//!
//! To find where such a number lies, it is replaced by a marker, and the frame is encoded again.

use std::collections::BTreeMap;
use std::fmt::Debug;

use bytes::Bytes;
use serde::Serialize;
use vast_client::engine::{Outcome, PeerMessage};
use vast_core::wire::access::Input;
use vast_core::wire::client::{Down, Up};
use vast_core::wire::frame::{Reader, put_varint};
use vast_core::wire::revision::Revision;
use vast_core::wire::{control, hot};

/// Markers that no recording has as real values. A message's id is as long as the wide one.
const WIDE: u64 = 0xfeed_c0de_feed_c0de;
const NARROW: u32 = 0xdeca_fbad;

/// The kinds of name for a seq. Bulk sends have their own, since they rise in an order of their own.
const SEQ: &str = "seq";
const BULK_SEQ: &str = "bulk";

/// The pattern of a frame on a matcher's side stream. No number that an engine chooses is in the
/// few frames that go there.
pub(super) fn piece(body: &[u8]) -> String {
    format!("Piece {}", hex::encode(body))
}

/// The names of one session's numbers.
#[derive(Default)]
pub(super) struct Patterns {
    /// The newest name of each kind and value.
    names: BTreeMap<(&'static str, u64), String>,
    counts: BTreeMap<&'static str, usize>,
    /// The pattern of each unicast by its seq, for when a resume sends it again.
    unicasts: BTreeMap<u64, String>,
}

impl Patterns {
    /// A new name, even if the engine has used the number before: another engine need not.
    fn fresh(&mut self, kind: &'static str, value: u64) -> String {
        let count = self.counts.entry(kind).or_default();
        *count += 1;
        let name = format!("{kind}#{count}");
        self.names.insert((kind, value), name.clone());
        name
    }

    fn name(&mut self, kind: &'static str, value: u64) -> String {
        self.names.get(&(kind, value)).cloned().unwrap_or_else(|| self.fresh(kind, value))
    }

    /// The pattern of a frame from a server.
    pub(super) fn down(&self, body: &[u8]) -> String {
        if hot::is_hot(body) {
            let frame = hot::Down::decode(body).expect("matchers write sound frames");
            return format!("{} {}", variant(&frame.expect("of this version")), hex::encode(body));
        }
        let mut message: Down = control::decode(body).expect("servers write sound frames");
        let mut label = variant(&message);
        let mut name = None;
        let mut mark = |kind, value: &mut u64| {
            name = self.names.get(&(kind, *value));
            *value = name.map_or(*value, |_| WIDE);
        };
        match &mut message {
            Down::Done { request }
            | Down::Failed { request, .. }
            | Down::TransferToken { request, .. } => mark("request", request),
            // A move's seq has no name, and another engine may have used its number for a send.
            Down::Rejected { seq: Some(seq), .. }
                if ![SEQ, BULK_SEQ].iter().any(|kind| self.names.contains_key(&(kind, *seq))) =>
            {
                *seq = 0;
                return format!("{label} {}", hex_of(&message));
            }
            Down::Rejected { seq: Some(seq), .. } => {
                mark(if self.names.contains_key(&(BULK_SEQ, *seq)) { BULK_SEQ } else { SEQ }, seq)
            }
            Down::Watched { id } => {
                let name = &self.names[&("id", std::mem::replace(id, NARROW).into())];
                return format!("{label} {}", put(&hex_of(&message), NARROW, name));
            }
            Down::Unicast { seq: Input::SEQ, .. } => label = "Input".to_owned(),
            Down::Unicast { body, .. } => {
                let mut content = control::decode(body).expect("clients write sound messages");
                label = peer_label(&content);
                if let PeerMessage::Answer { id, .. } = &mut content {
                    mark("question", id);
                }
                *body = bytes_of(&content).into();
            }
            _ => {}
        }
        match name {
            Some(name) => format!("{label} {}", put(&hex_of(&message), WIDE, name)),
            None => format!("{label} {}", hex::encode(body)),
        }
    }

    /// The pattern of a frame to a server. `is_games` says that the game wrote any refusal in it.
    pub(super) fn up(&mut self, body: &[u8], is_games: bool, is_bulk: bool) -> String {
        let seq_kind = if is_bulk { BULK_SEQ } else { SEQ };
        match hot::is_hot(body).then(|| hot::Up::decode(body)) {
            Some(Ok(Some(frame))) => {
                format!("{} {}", variant(&frame), self.hot(body, &frame, seq_kind))
            }
            _ => self.control(control::decode(body).expect("a sound frame"), is_games, seq_kind),
        }
    }

    fn hot(&mut self, body: &[u8], frame: &hot::Up<'_>, seq_kind: &'static str) -> String {
        let after = |number: u64| hex::encode(&body[1 + varint_bytes(number)..]);
        match *frame {
            hot::Up::Move { seq, .. } => format!("{:02x} _ {}", body[0], after(seq)),
            hot::Up::Publish { seq, .. } => {
                format!("{:02x} {} {}", body[0], self.name(seq_kind, seq), after(seq))
            }
            hot::Up::ExtendedPublish { seq, .. } => {
                let rest = hex::encode(&body[2 + varint_bytes(seq)..]);
                format!("{} {} {rest}", hex::encode(&body[..2]), self.name(seq_kind, seq))
            }
            hot::Up::Update(update) => update_pattern(update),
            hot::Up::Inputs { .. } => hex::encode(body),
        }
    }

    fn control(&mut self, mut message: Up, is_games: bool, seq_kind: &'static str) -> String {
        let label = variant(&message);
        let (mut wide, mut narrow) = (String::new(), "_".to_owned());
        match &mut message {
            Up::Subscribe { request, id, .. }
            | Up::Unsubscribe { request, id }
            | Up::Watch { request, id, .. }
            | Up::Unwatch { request, id } => {
                wide = self.fresh("request", std::mem::replace(request, WIDE));
                narrow = self.name("id", std::mem::replace(id, NARROW).into());
            }
            Up::Flush { request }
            | Up::Transfer { request, .. }
            | Up::Assign { request, .. }
            | Up::Presence { request } => {
                wide = self.fresh("request", std::mem::replace(request, WIDE));
            }
            Up::Create { object, .. } => object.motion.stamp = NARROW,
            Up::Restrict { update, .. } => {
                let update = update_pattern(restricting_update(&std::mem::take(update)));
                return format!("{label} {} {update}", open_ended(&hex_of(&message), "_"));
            }
            // An engine that asks at another moment may have moved since.
            Up::Locate { login, .. } => {
                let position = hex_of(&login.position);
                return format!("{label} {}", hex_of(&message).replace(&position, " * "));
            }
            Up::Unicast { seq, body, .. } => {
                let (seq, body) = (std::mem::replace(seq, WIDE), std::mem::take(body));
                return self.unicast((seq_kind, seq), &message, &body, is_games);
            }
            _ => {}
        }
        format!("{label} {}", put(&put(&hex_of(&message), WIDE, &wide), NARROW, &narrow))
    }

    /// `head` is the frame with a marker for its seq, and an empty body.
    fn unicast(
        &mut self,
        (seq_kind, seq): (&'static str, u64),
        head: &Up,
        body: &Bytes,
        is_games: bool,
    ) -> String {
        if let Some(pattern) = self.unicasts.get(&seq) {
            return pattern.clone();
        }
        let mut content: PeerMessage = control::decode(body).expect("a sound message");
        let (mut question, mut has_own_words) = (String::new(), false);
        match &mut content {
            PeerMessage::Ask { id, .. } => {
                question = self.fresh("question", std::mem::replace(id, WIDE))
            }
            PeerMessage::Offer { id, object, .. }
            | PeerMessage::RestrictedOffer { id, object, .. } => {
                question = self.fresh("question", std::mem::replace(id, WIDE));
                object.motion.stamp = NARROW;
            }
            PeerMessage::Answer { outcome: Outcome::Refused { reason }, .. } if !is_games => {
                reason.clear();
                has_own_words = true;
            }
            _ => {}
        }
        let mut body = put(&put(&hex_of(&content), WIDE, &question), NARROW, "_");
        if has_own_words {
            body = open_ended(&body, "*");
        }
        let head = open_ended(&put(&hex_of(head), WIDE, &self.name(seq_kind, seq)), "_");
        let pattern = format!("{} {head} {body}", peer_label(&content));
        self.unicasts.insert(seq, pattern.clone());
        pattern
    }
}

/// The update inside a `Restrict`.
fn restricting_update(body: &[u8]) -> hot::Update<'_> {
    match hot::Up::decode(body) {
        Ok(Some(hot::Up::Update(update))) => update,
        other => panic!("a `Restrict` holds {other:?}"),
    }
}

/// Leaves open the stamp, which comes from the engine's estimate of the shared clock, and whether
/// a state that is not new comes along.
fn update_pattern(update: hot::Update<'_>) -> String {
    let is_state_new = update.version == update.state_version;
    let mut marked = hot::Update { state: update.state.filter(|_| is_state_new), ..update };
    marked.motion.stamp = NARROW;
    let mut frame = Vec::new();
    marked.put(Revision::NEWEST, &mut frame);
    let body = Reader::new(&frame).counted().expect("a whole frame");
    let mut pattern = hex::encode(body).replace(&hex::encode(NARROW.to_le_bytes()), "????????");
    if !is_state_new {
        let numbers = [update.key, update.version, update.version - update.state_version];
        let flags_at = 2 * (1 + numbers.map(varint_bytes).iter().sum::<usize>());
        pattern.replace_range(flags_at..=flags_at, "?");
        pattern += " *";
    }
    pattern
}

fn varint_bytes(number: u64) -> usize {
    let mut bytes = Vec::new();
    put_varint(&mut bytes, number);
    bytes.len()
}

/// Puts `word` where `marker` is.
fn put(pattern: &str, marker: impl Serialize, word: &str) -> String {
    let words = pattern.replace(&hex_of(&marker), &format!(" {word} "));
    words.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// Puts `word` in place of the last field, which has no bytes.
fn open_ended(pattern: &str, word: &str) -> String {
    format!("{} {word}", pattern.strip_suffix("00").expect("a length of zero"))
}

fn bytes_of(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = Vec::new();
    control::put_value(&mut bytes, value);
    bytes
}

fn hex_of(value: &impl Serialize) -> String {
    hex::encode(bytes_of(value))
}

fn peer_label(content: &PeerMessage) -> String {
    match content {
        PeerMessage::Answer { outcome, .. } => format!("Answer.{}", variant(outcome)),
        content => variant(content),
    }
}

fn variant(value: &impl Debug) -> String {
    format!("{value:?}").chars().take_while(char::is_ascii_alphabetic).collect()
}
