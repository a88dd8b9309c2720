//! The one string that a client needs: `vast1.<base64url of JSON>.<JWT>`.

use std::fmt;
use std::str::FromStr;

use base64::Engine;
use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD};
use serde::{Deserialize, Serialize};
use vast_core::error::{Error, ErrorKind};
use vast_core::io::Address;

use crate::{Trust, check_address};

const VERSION: &str = "vast1";
const TICKET_BYTES_MAX: usize = 32 << 10;

/// The part that is the same for every client. Readers ignore fields that they do not know.
#[derive(Serialize, Deserialize)]
struct Cluster {
    entries: Vec<String>,
    /// CA certificates, as base64 of DER.
    anchors: Vec<String>,
    /// Base64 of the public keys that browsers pin.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    web_keys: Vec<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    web_pki: bool,
}

/// Where a cluster is, how to recognise it, and a token that it will accept.
#[derive(Clone)]
pub struct Ticket {
    entries: Vec<Address>,
    trust: Trust,
    token: String,
}

impl Ticket {
    /// Joins the parts.
    pub fn new(entries: Vec<Address>, trust: Trust, token: String) -> Self {
        Self { entries, trust, token }
    }

    /// What a login backend puts before a JWT to make a ticket.
    pub fn prefix(entries: &[Address], trust: &Trust) -> String {
        let cluster = Cluster {
            entries: entries.iter().map(Address::to_string).collect(),
            anchors: trust.certificates().iter().map(|der| BASE64_STANDARD.encode(der)).collect(),
            web_keys: trust.web.keys.iter().map(|key| BASE64_STANDARD.encode(key)).collect(),
            web_pki: trust.web.is_issued,
        };
        let json = serde_json::to_vec(&cluster).expect("lists of strings are valid JSON");
        format!("{VERSION}.{}.", BASE64_URL_SAFE_NO_PAD.encode(json))
    }

    /// Reads a ticket, ignoring whitespace. Only a server can judge its token.
    pub fn parse(text: &str) -> Result<Self, Error> {
        if text.len() > TICKET_BYTES_MAX {
            return Err(bad(format!("has {} bytes; the most is {TICKET_BYTES_MAX}", text.len())));
        }
        let text: String = text.trim_start_matches('\u{feff}').split_whitespace().collect();
        let (version, rest) = text.split_once('.').unwrap_or((&text, ""));
        check_version(version)?;
        let (cluster, token) = rest.split_once('.').ok_or_else(|| bad("is cut short"))?;
        let json = BASE64_URL_SAFE_NO_PAD.decode(cluster).map_err(damaged)?;
        let cluster: Cluster = serde_json::from_slice(&json).map_err(damaged)?;
        if cluster.entries.is_empty() {
            return Err(bad("names no entry server"));
        }
        let entries = cluster.entries.iter().map(|text| check_address(text).map_err(damaged));
        let entries = entries.collect::<Result<_, _>>()?;
        let anchors = cluster.anchors.iter().map(|text| BASE64_STANDARD.decode(text));
        let anchors = anchors.map(|der| der.map(Into::into).map_err(damaged));
        let mut trust = Trust::new(anchors.collect::<Result<_, _>>()?).map_err(damaged)?;
        trust.web.is_issued = cluster.web_pki;
        for text in &cluster.web_keys {
            let key = BASE64_STANDARD.decode(text).map_err(damaged)?.try_into();
            trust.web.keys.push(key.map_err(|_| damaged("a web key is not of 65 bytes"))?);
        }
        if token.split('.').count() != 3 {
            return Err(bad("does not end in a JWT of three parts; was it cut short?"));
        }
        Ok(Self { entries, trust, token: token.to_owned() })
    }

    /// The entry servers.
    pub fn entries(&self) -> &[Address] {
        &self.entries
    }

    /// The certificates that vouch for the cluster's servers.
    pub fn trust(&self) -> &Trust {
        &self.trust
    }

    /// The JWT.
    pub fn token(&self) -> &str {
        &self.token
    }
}

fn check_version(version: &str) -> Result<(), Error> {
    let number = version.strip_prefix("vast").and_then(|number| number.parse::<u32>().ok());
    match (version, number) {
        (VERSION, _) => Ok(()),
        ("", _) => Err(bad("is empty; `vast ticket` prints one")),
        (_, Some(number)) => Err(bad(format!("is of version {number}, and this reads only 1"))),
        _ if version.starts_with("eyJ") => {
            Err(bad("is a bare JWT; put the output of `vast keys prefix` before it"))
        }
        _ => Err(bad("does not start with `vast1.`; `vast ticket` prints one")),
    }
}

fn bad(problem: impl fmt::Display) -> Error {
    Error::new(ErrorKind::Ticket, format!("the ticket {problem}"))
}

fn damaged(cause: impl fmt::Display) -> Error {
    bad(format!("is damaged: {cause}"))
}

impl FromStr for Ticket {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        Self::parse(text)
    }
}

impl fmt::Display for Ticket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", Self::prefix(&self.entries, &self.trust), self.token)
    }
}

/// Keeps the token out of logs.
impl fmt::Debug for Ticket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ticket").field("entries", &self.entries).finish_non_exhaustive()
    }
}
