//! "Tickets and connections": the text that a login backend gives a client.

use std::str::FromStr;

use anyhow::{Context, Result};
use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD, Engine};
use serde::Deserialize;

/// Where a cluster is, how to recognise it, and the right to join it.
#[derive(Clone, Debug, PartialEq)]
pub struct Ticket {
    /// The entry servers, each as `host:port`.
    pub entries: Vec<String>,
    /// The DER certificates that the servers' chain to.
    pub anchors: Vec<Vec<u8>>,
    /// The JWT, which the client passes on unread.
    pub token: String,
}

#[derive(Deserialize)]
struct Cluster {
    entries: Vec<String>,
    anchors: Vec<String>,
}

impl FromStr for Ticket {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let rest = text.strip_prefix("vast1.").context("a ticket starts with `vast1.`")?;
        let (cluster, token) = rest.split_once('.').context("the ticket has no token")?;
        let cluster: Cluster = serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(cluster)?)?;
        let anchors = cluster.anchors.iter().map(|anchor| BASE64_STANDARD.decode(anchor));
        let anchors = anchors.collect::<Result<_, _>>()?;
        Ok(Self { entries: cluster.entries, anchors, token: token.to_owned() })
    }
}
