//! A conversation as a file of JSON lines: a header, and then one step a line.
#![allow(missing_docs, reason = "the README beside the recordings describes each field")]

use std::collections::BTreeMap;
use std::error::Error;
use std::path::{Path, PathBuf};
use std::{fs, io};

use serde::{Deserialize, Serialize};
use vast_core::grants::Role;
use vast_core::wire::client::Down;
use vast_core::wire::control;
use vast_core::wire::frame::Reader;
use vast_core::wire::revision::Revision;

/// Raise it when a reader of the old format would misread the new.
pub const VERSION: u32 = 1;
/// Stands for the address of whichever entry server the client has asked.
pub const ENTRY: &str = "entry";
/// Stands for any connection, and for both the stream and datagrams.
pub const ANY_LANE: &str = "*";
/// Follows an address, to name the lane of its side stream.
pub const SIDE: &str = "/side";

/// One client's session.
#[derive(Clone, Debug)]
pub struct Conversation {
    pub header: Header,
    pub steps: Vec<Step>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Header {
    pub version: u32,
    /// That of the protocol, which the recorded client named. Without one, all spoke the first.
    pub revision: Option<Revision>,
    /// The tags of frames that a client may send more often than the recording says.
    pub repeatable: Vec<u8>,
    /// Why the recording ends where it does.
    pub end: String,
}

/// At most one input, and all that the client does about it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Step {
    pub at: u64,
    #[serde(skip_serializing_if = "is_default")]
    pub call: Option<Call>,
    #[serde(skip_serializing_if = "is_default")]
    pub from: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub asked: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub stream: Vec<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub side: Vec<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub cuts: Vec<usize>,
    #[serde(skip_serializing_if = "is_default")]
    pub datagram: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub hangs_up: bool,

    #[serde(skip_serializing_if = "is_default")]
    pub events: Vec<Event>,
    #[serde(skip_serializing_if = "is_default")]
    pub outcomes: BTreeMap<u32, String>,
    #[serde(skip_serializing_if = "is_default")]
    pub searching: Option<bool>,
    #[serde(skip_serializing_if = "is_default")]
    pub dials: Vec<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub closes: Vec<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub sent: BTreeMap<String, Vec<Sent>>,
}

/// The pattern of one frame, or those of several that may come in any order.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Sent {
    One(String),
    AnyOrder(Vec<String>),
}

/// x, y and perhaps z.
pub type Place = Vec<f64>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Shape {
    Point(Place),
    Circle(Place, f64),
    Rect(Place, Place),
    Polygon(Vec<Place>),
    Sphere(Place, f64),
    Everywhere,
}

/// A call of the game. Outcomes and later calls name it by `n`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Call {
    pub n: u32,
    #[serde(flatten)]
    pub op: Op,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "op", rename_all = "snake_case")]
pub enum Op {
    Connect(Connect),
    Move {
        to: Place,
    },
    Subscribe {
        channel: String,
        area: Shape,
        follow: bool,
        echo: bool,
    },
    Watch(Watch),
    SetArea {
        of: u32,
        area: Shape,
        follow: bool,
    },
    Cancel {
        of: u32,
    },
    SetBudget {
        bytes_per_second: Option<u32>,
        nearest: Option<u32>,
    },
    Publish {
        channel: String,
        area: Shape,
        payload: String,
        reliable: bool,
        #[serde(default, skip_serializing_if = "is_default")]
        bulk: bool,
        #[serde(default, skip_serializing_if = "is_default")]
        follow: bool,
        #[serde(default, skip_serializing_if = "is_default")]
        audience: Option<Audience>,
    },
    Send {
        to: String,
        payload: String,
        #[serde(default, skip_serializing_if = "is_default")]
        bulk: bool,
    },
    Flush,
    Room,
    Create {
        path: String,
        at: Place,
        velocity: [f32; 3],
        state: String,
        events_kept: u32,
        #[serde(flatten)]
        extras: Extras,
    },
    Update {
        object: String,
        at: Place,
        velocity: [f32; 3],
        state: Option<String>,
        threshold: f64,
        #[serde(flatten)]
        extras: Extras,
    },
    Emit {
        object: String,
        payload: String,
    },
    Remove {
        object: String,
    },
    Give {
        object: String,
        to: String,
    },
    SetEventFloor {
        object: String,
        number: u64,
    },
    SetAdopts {
        adopts: bool,
    },
    Interact {
        object: String,
        command: String,
        payload: String,
    },
    Reply {
        interaction: usize,
        payload: String,
    },
    Refuse {
        interaction: usize,
        reason: String,
    },
    Renew {
        token: String,
    },
    Input {
        object: String,
        payload: String,
    },
    Presence,
    Group {
        client: String,
        add: Vec<String>,
        remove: Vec<String>,
    },
    Attach {
        client: String,
        object: String,
    },
    Detach {
        client: String,
    },
    Disconnect {
        client: String,
        reason: String,
    },
    JudgeOffers,
    Accept {
        offer: usize,
    },
    Decline {
        offer: usize,
        reason: String,
    },
    Leave,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Audience {
    All,
    Only { names: Vec<String>, groups: Vec<String>, anywhere: bool },
}

/// What a call leaves out, the object keeps.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Extras {
    #[serde(skip_serializing_if = "is_default")]
    pub rotation: Option<[f64; 4]>,
    #[serde(skip_serializing_if = "is_default")]
    pub precision: Option<f64>,
    #[serde(skip_serializing_if = "is_default")]
    pub rotation_precision: Option<f64>,
    #[serde(skip_serializing_if = "is_default")]
    pub audience: Option<Audience>,
    /// An empty name is no client.
    #[serde(skip_serializing_if = "is_default")]
    pub controller: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub last_input: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Connect {
    pub entries: Vec<String>,
    pub token: String,
    pub at: Place,
    pub adopts: Option<bool>,
    pub connect_timeout_ms: u64,
    pub resume_timeout_ms: u64,
    pub reply_timeout_ms: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Watch {
    pub area: Shape,
    pub follow: bool,
    pub echo: bool,
    pub types: Vec<String>,
    pub leave_margin: f64,
    /// The radius of the full rate, that of the lowest, and the longest sleep in milliseconds.
    pub falloff: Option<(f64, f64, u64)>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub servers_only: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Event {
    Message {
        from: String,
        channel: String,
        reliable: bool,
        payload: String,
        #[serde(default, skip_serializing_if = "is_default")]
        role: Role,
    },
    Direct {
        from: String,
        payload: String,
        #[serde(default, skip_serializing_if = "is_default")]
        role: Role,
    },
    Enter(Object),
    Update(Object),
    Leave {
        object: String,
        version: u64,
        removed: bool,
    },
    Watched {
        of: u32,
    },
    Emitted {
        object: String,
        number: u64,
        payload: String,
    },
    Skipped {
        object: String,
        from: u64,
        to: u64,
    },
    Interaction {
        from: String,
        object: String,
        command: String,
        payload: String,
        #[serde(default, skip_serializing_if = "is_default")]
        role: Role,
    },
    Input {
        from: String,
        object: String,
        number: u64,
        payload: String,
    },
    Offer {
        from: String,
        object: Object,
        #[serde(default, skip_serializing_if = "is_default")]
        role: Role,
    },
    Adopted {
        object: String,
        from: String,
        version: u64,
        state: String,
        #[serde(default, skip_serializing_if = "is_default")]
        role: Role,
    },
    Joined {
        name: String,
        groups: Vec<String>,
        #[serde(default, skip_serializing_if = "is_default")]
        role: Role,
    },
    Left {
        name: String,
        cause: String,
    },
    Revoked {
        object: String,
        error: String,
    },
    Rejected {
        call: Option<u32>,
        error: String,
    },
    Handoff {
        matcher: u64,
    },
    Gap,
    Closed {
        error: String,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Object {
    pub name: String,
    pub birth: u64,
    pub manager: String,
    pub version: u64,
    pub at: Place,
    /// This and the rotation are widened from `f32`, so that they read the same in JavaScript.
    pub velocity: [f64; 3],
    #[serde(skip_serializing_if = "is_default")]
    pub rotation: Option<[f64; 4]>,
    pub state: String,
    #[serde(default, skip_serializing_if = "is_default")]
    pub role: Role,
    #[serde(default, skip_serializing_if = "is_default")]
    pub has_audience: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub controller: Option<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub last_input: u64,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl Sent {
    pub fn patterns(&self) -> &[String] {
        match self {
            Self::One(pattern) => std::slice::from_ref(pattern),
            Self::AnyOrder(patterns) => patterns,
        }
    }
}

impl Step {
    pub fn has_input(&self) -> bool {
        self.call.is_some() || self.from.is_some()
    }

    /// Whether the client does anything that is compared.
    pub fn has_output(&self) -> bool {
        !(self.events.is_empty()
            && self.outcomes.is_empty()
            && self.searching.is_none()
            && self.dials.is_empty()
            && self.closes.is_empty()
            && self.sent.is_empty())
    }

    /// Today's engines append a revision to their first frame, where the recorded one had none.
    fn expect_a_revision(&mut self) {
        for sent in self.sent.values_mut().flatten() {
            if let Sent::One(pattern) = sent
                && matches!(name_of(pattern), "Join" | "Attach")
            {
                pattern.push_str(" 01 _");
            }
        }
    }

    /// Whether a frame of this name comes on the stream.
    pub fn receives(&self, name: &str) -> bool {
        self.stream.iter().any(|pattern| name_of(pattern) == name)
    }

    /// What the client sends on side streams.
    pub fn sent_aside(&self) -> impl Iterator<Item = &String> {
        let lanes = self.sent.iter().filter(|(lane, _)| lane.ends_with(SIDE));
        lanes.flat_map(|(_, sent)| sent).flat_map(Sent::patterns)
    }

    /// Whether the client sends a frame of this name.
    pub fn sends(&self, name: &str) -> bool {
        self.sent_as(name).next().is_some()
    }

    /// The patterns of the frames of this name that the client sends.
    pub fn sent_as<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a String> {
        let patterns = self.sent.values().flatten().flat_map(Sent::patterns);
        patterns.filter(move |pattern| name_of(pattern) == name)
    }
}

/// The first word of a pattern.
pub fn name_of(pattern: &str) -> &str {
    pattern.split(' ').next().unwrap_or_default()
}

/// The control message of a received frame's pattern, if that is only bytes.
pub(super) fn plain_message(pattern: &str) -> Option<Down> {
    control::decode(&hex::decode(pattern.split_once(' ')?.1).ok()?).ok()
}

/// The bytes of the datagram that a step receives.
pub(super) fn datagram(step: &Step) -> Option<Vec<u8>> {
    hex::decode(step.datagram.as_ref()?).ok()
}

/// A datagram's epoch and frames.
pub(super) fn split(datagram: &[u8]) -> (u64, Vec<&[u8]>) {
    let mut reader = Reader::new(datagram);
    let epoch = reader.varint().unwrap_or_default();
    (epoch, std::iter::from_fn(|| reader.frame().ok()?).collect())
}

impl Conversation {
    pub fn read(path: &Path) -> Result<Self, Box<dyn Error>> {
        let text = fs::read_to_string(path)?;
        let mut lines = text.lines();
        let header: Header = serde_json::from_str(lines.next().unwrap_or_default())?;
        if header.version != VERSION {
            return Err(format!("it is of version {}, not {VERSION}", header.version).into());
        }
        let mut steps: Vec<Step> = lines.map(serde_json::from_str).collect::<Result<_, _>>()?;
        if header.revision.is_none() {
            steps.iter_mut().for_each(Step::expect_a_revision);
        }
        Ok(Self { header, steps })
    }

    pub fn to_text(&self) -> String {
        let header = serde_json::to_string(&self.header);
        let lines = [header].into_iter().chain(self.steps.iter().map(serde_json::to_string));
        lines.map(|line| line.expect("every key is a string or a number") + "\n").collect()
    }
}

/// The conversations' files in `folder`, sorted.
pub fn files(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let paths = fs::read_dir(folder)?.map(|entry| Ok(entry?.path()));
    let mut paths = paths.collect::<io::Result<Vec<_>>>()?;
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "jsonl"));
    paths.sort();
    Ok(paths)
}
