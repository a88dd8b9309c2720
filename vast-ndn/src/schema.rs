//! The names of one game, and what its producers and consumers must agree on.

use std::time::Duration;

use bytes::Bytes;
use smallvec::SmallVec;
use vast_client::{Error, ErrorKind, ObjectName};
use vast_core::name::Name as Label;

use crate::invalid;
use crate::octree::{Octant, Octree};
use crate::packet::{Component, Interest, Name};

const DISCOVERY: &str = "discovery";
/// Begins the digest in a gateway's discovery Interest, so that other gateways know to ignore it.
const GATEWAY_MARK: &str = "g";
const INTERACT: &str = "interact";
/// Together these leave room in a packet for a full segment and a signature.
const PREFIX_BYTES_MAX: usize = 256;
const NAME_BYTES_MAX: usize = 1024;
/// The most content in one packet. It leaves room for the longest name, envelope, signature and
/// link header.
pub(crate) const CONTENT_BYTES_MAX: usize = 6400;
/// The TLV type of each event in an answer.
pub(crate) const EVENT: u64 = 206;
/// Long enough for consumers that ask within one frame to share an answer from a cache.
pub(crate) const FRESHNESS: Duration = Duration::from_millis(20);

/// The two things that can be read of an object. Each is asked for by a floor: the lowest version,
/// or event number, that the consumer wants.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stream {
    State,
    Events,
}

impl Stream {
    fn word(self) -> &'static str {
        match self {
            Self::State => "sync",
            Self::Events => "events",
        }
    }

    fn named(word: &str) -> Option<Self> {
        [Self::State, Self::Events].into_iter().find(|stream| stream.word() == word)
    }
}

/// What an Interest asks for.
#[derive(Debug, PartialEq)]
pub(crate) enum Query {
    Read {
        object: ObjectName,
        stream: Stream,
        floor: u64,
    },
    Interact {
        object: ObjectName,
        command: Label,
    },
    Discover {
        octant: Octant,
        digest: Bytes,
        is_by_gateway: bool,
    },
    /// A further segment of the answer with this name.
    Segment(Name, u64),
}

#[derive(Clone, Debug)]
pub(crate) struct Schema {
    /// `/<prefix>/<game>`.
    pub(crate) base: Name,
    pub(crate) discovery: Name,
    pub(crate) octree: Octree,
}

impl Schema {
    pub(crate) fn new(prefix: &str, game: &str, octree: Octree) -> Result<Self, Error> {
        let parsed: Name = prefix
            .parse()
            .map_err(|why| invalid(format!("the prefix {prefix:?} is wrong: {why}")))?;
        if parsed.as_bytes().len() > PREFIX_BYTES_MAX {
            return Err(invalid(format!("the prefix is longer than {PREFIX_BYTES_MAX} bytes")));
        }
        let base = parsed.join([Label::new("game", game)?.as_str()]);
        Ok(Self { discovery: base.join([DISCOVERY]), base, octree })
    }

    /// Checks the name of a client.
    pub(crate) fn owner(name: &str) -> Result<Label, Error> {
        if name == DISCOVERY {
            return Err(invalid(
                "over NDN no client can be named \"discovery\"; choose another name",
            ));
        }
        Label::segment("client name", name)
    }

    pub(crate) fn read(&self, object: &ObjectName, stream: Stream, floor: u64) -> Name {
        self.base.join(object.split('/').chain([stream.word(), &floor.to_string()]))
    }

    /// What the names of all reads of one stream begin with.
    pub(crate) fn reads(&self, object: &ObjectName, stream: Stream) -> Name {
        self.base.join(object.split('/').chain([stream.word()]))
    }

    pub(crate) fn interact(&self, object: &ObjectName, command: &str) -> Name {
        let head = [object.owner(), object.kind(), INTERACT];
        self.base.join(head.into_iter().chain(object.id()).chain([command]))
    }

    pub(crate) fn discover(&self, octant: Octant, digest: &str, is_by_gateway: bool) -> Name {
        let mark = if is_by_gateway { GATEWAY_MARK } else { "" };
        self.discovery
            .join(octant.digits().map(|digit| [b'0' + digit]))
            .join([[mark, digest].concat()])
    }

    pub(crate) fn parse(&self, interest: &Interest) -> Option<Query> {
        let name = Some(&interest.name).filter(|name| name.as_bytes().len() <= NAME_BYTES_MAX)?;
        let parts = name.after(&self.base)?;
        if let Some((answer, number)) = name.split_segment() {
            return Some(Query::Segment(answer, number));
        }
        let parts: SmallVec<[Component<'_>; 16]> =
            parts.filter(|part| part.kind != Component::PARAMETERS_DIGEST).collect();
        if name.starts_with(&self.discovery) {
            let (digest, digits) = parts[1..].split_last()?;
            let octant = self.octree.octant(digits.iter().map(|it| it.decimal().unwrap_or(8)))?;
            let unmarked =
                digest.value.strip_prefix(GATEWAY_MARK.as_bytes()).filter(|it| it.len() == 16);
            let digest = Bytes::copy_from_slice(unmarked.unwrap_or(digest.value));
            return Some(Query::Discover { octant, digest, is_by_gateway: unmarked.is_some() });
        }
        let words: SmallVec<[&str; 8]> = parts.iter().map(|it| it.text()).collect::<Option<_>>()?;
        let has_parameters = interest.parameters.is_some();
        if let ([object @ .., stream, _], false) = (&words[..], has_parameters)
            && let Some((stream, floor)) = Stream::named(stream).zip(parts.last()?.decimal())
        {
            return Some(Query::Read { object: object_name(object)?, stream, floor });
        }
        let (object, command) = match words[..] {
            [owner, kind, INTERACT, id, command] => (object_name(&[owner, kind, id])?, command),
            [owner, kind, INTERACT, command] if has_parameters => {
                (object_name(&[owner, kind])?, command)
            }
            // NDNShooter's form, which has no command.
            [owner, kind, INTERACT, id] => (object_name(&[owner, kind, id])?, INTERACT),
            _ => return None,
        };
        Some(Query::Interact { object, command: Label::new("command", command).ok()? })
    }

    /// The object that a registered prefix points to, as NDNShooter's `<owner>/<type>/sync` does.
    pub(crate) fn registered_object(&self, prefix: &Name) -> Option<ObjectName> {
        let words: Vec<&str> =
            prefix.after(&self.base)?.map(Component::text).collect::<Option<_>>()?;
        let object = words.strip_suffix(&[Stream::State.word()]).unwrap_or(&words);
        object_name(object).filter(|it| it.owner() != DISCOVERY && it.id() != Some(INTERACT))
    }
}

fn object_name(words: &[&str]) -> Option<ObjectName> {
    let has_slash = words.iter().any(|word| word.contains('/'));
    ObjectName::new(&words.join("/")).ok().filter(|_| !has_slash)
}

/// Refuses a payload or a reply that one packet cannot hold.
pub(crate) fn check_interaction_size(bytes: usize) -> Result<(), Error> {
    if bytes > CONTENT_BYTES_MAX {
        let message = format!(
            "over NDN an interaction or its reply has at most {CONTENT_BYTES_MAX} bytes, not {bytes}"
        );
        return Err(Error::new(ErrorKind::Limit, message));
    }
    Ok(())
}
