//! The commands of NFD's management protocol that an application needs, both to send and to answer.

use bytes::Bytes;

use crate::packet::{Component, Name, tlv};

const RESPONSE: u64 = 101;
const STATUS_CODE: u64 = 102;
const STATUS_TEXT: u64 = 103;
const PARAMETERS: u64 = 104;
const FACE_ID: u64 = 105;
const COST: u64 = 106;
const STRATEGY: u64 = 107;
const FLAGS: u64 = 108;
const ORIGIN: u64 = 111;
const CHILD_INHERIT: u64 = 1;
const CAPTURE: u64 = 2;
const MULTICAST: [&str; 4] = ["localhost", "nfd", "strategy", "multicast"];
const SCOPES: [&str; 2] = ["localhost", "localhop"];
/// Above an application's 0, so that a forwarder prefers an object's own producer.
const FALLBACK_COST: u64 = 100;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Command {
    Register(Name, RouteKind),
    Unregister(Name),
    /// Has Interests under a prefix go to all who registered it.
    Multicast(Name),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum RouteKind {
    /// Routes of shorter prefixes do not apply below it.
    Exclusive,
    /// An ordinary route, beside those of other applications.
    Shared,
    /// Costs more than an ordinary route, so a forwarder tries it last.
    Fallback,
}

impl Command {
    pub(crate) fn prefix(&self) -> &Name {
        let (Self::Register(prefix, _) | Self::Unregister(prefix) | Self::Multicast(prefix)) = self;
        prefix
    }

    /// A forwarder on another host is reached under `/localhop`.
    pub(crate) fn name(&self, is_local: bool) -> Name {
        let mut fields = tlv::wrap(Name::TYPE, self.prefix().as_bytes());
        match self {
            Self::Register(_, RouteKind::Exclusive) => {
                tlv::put_integer(&mut fields, FLAGS, CHILD_INHERIT | CAPTURE)
            }
            Self::Register(_, RouteKind::Fallback) => {
                tlv::put_integer(&mut fields, COST, FALLBACK_COST)
            }
            Self::Multicast(_) => {
                let strategy = Name::default().join(MULTICAST);
                tlv::put(&mut fields, STRATEGY, &tlv::wrap(Name::TYPE, strategy.as_bytes()));
            }
            _ => {}
        }
        let [module, verb] = match self {
            Self::Register(..) => ["rib", "register"],
            Self::Unregister(_) => ["rib", "unregister"],
            Self::Multicast(_) => ["strategy-choice", "set"],
        };
        let head = Name::default().join([SCOPES[usize::from(!is_local)], "nfd", module, verb]);
        head.join([tlv::wrap(PARAMETERS, &fields)])
    }

    /// Whether the name is for the forwarder itself.
    pub(crate) fn is_scoped(name: &Name) -> bool {
        name.components().next().and_then(Component::text).is_some_and(|it| SCOPES.contains(&it))
    }

    pub(crate) fn parse(name: &Name) -> Option<Self> {
        let [_, nfd, module, verb, parameters] = name.components().take(5).collect::<Vec<_>>()[..]
        else {
            return None;
        };
        let parameters = tlv::only(parameters.value).ok().filter(|it| it.kind == PARAMETERS)?;
        let prefix = tlv::elements(parameters.value).flatten().find(|it| it.kind == Name::TYPE)?;
        let prefix = Name::decode(Bytes::copy_from_slice(prefix.value)).ok()?;
        match (nfd.text()?, module.text()?, verb.text()?) {
            ("nfd", "rib", "register") => Some(Self::Register(prefix, RouteKind::Shared)),
            ("nfd", "rib", "unregister") => Some(Self::Unregister(prefix)),
            ("nfd", "strategy-choice", "set") => Some(Self::Multicast(prefix)),
            _ => None,
        }
    }
}

#[derive(Debug, PartialEq)]
pub(crate) struct Response {
    pub(crate) code: u64,
    pub(crate) text: String,
}

impl Response {
    pub(crate) const OK: u64 = 200;
    pub(crate) const REJECTED: u64 = 403;

    /// The body is there even in a failure, since some libraries fail without it.
    pub(crate) fn encode(code: u64, text: &str, prefix: &Name, face: u64) -> Vec<u8> {
        let mut body = tlv::wrap(Name::TYPE, prefix.as_bytes());
        for (kind, number) in [(FACE_ID, face), (ORIGIN, 0), (COST, 0), (FLAGS, CHILD_INHERIT)] {
            tlv::put_integer(&mut body, kind, number);
        }
        let mut out = Vec::new();
        tlv::put_integer(&mut out, STATUS_CODE, code);
        tlv::put(&mut out, STATUS_TEXT, text.as_bytes());
        tlv::put(&mut out, PARAMETERS, &body);
        tlv::wrap(RESPONSE, &out)
    }

    pub(crate) fn decode(content: &[u8]) -> Option<Self> {
        let response = tlv::only(content).ok().filter(|it| it.kind == RESPONSE)?;
        let field = |kind| tlv::elements(response.value).flatten().find(|it| it.kind == kind);
        let text = String::from_utf8_lossy(field(STATUS_TEXT).map_or(&[], |it| it.value));
        Some(Self { code: field(STATUS_CODE)?.integer().ok()?, text: text.into_owned() })
    }
}
