//! Where a face leads.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use vast_client::Error;

use crate::invalid;

const PORT_DEFAULT: u16 = 6363;

/// `unix://PATH` or `tcp://HOST[:PORT]`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Uri {
    /// A Unix stream socket.
    Unix(PathBuf),
    /// A host, without brackets, and a port.
    Tcp(String, u16),
}

impl FromStr for Uri {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let uri = match text.split_once("://") {
            Some(("unix", path)) if !path.is_empty() => Some(Self::Unix(path.into())),
            Some(("tcp" | "tcp4" | "tcp6", address)) => tcp(address.trim_end_matches('/')),
            _ => None,
        };
        uri.ok_or_else(|| {
            invalid(format!(
                "{text:?} is not like unix:///run/nfd/nfd.sock or tcp://127.0.0.1:6363"
            ))
        })
    }
}

fn tcp(address: &str) -> Option<Uri> {
    let (host, port) = match address.rsplit_once(':').filter(|_| !address.ends_with(']')) {
        Some((host, port)) => (host, port.parse().ok()?),
        None => (address, PORT_DEFAULT),
    };
    let host = match host.strip_prefix('[') {
        Some(rest) => rest.strip_suffix(']')?,
        None if host.contains([':', '/']) => return None,
        None if host.is_empty() => "127.0.0.1",
        None => host,
    };
    Some(Uri::Tcp(host.to_owned(), port))
}

impl fmt::Display for Uri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unix(path) => write!(f, "unix://{}", path.display()),
            Self::Tcp(host, port) if host.contains(':') => write!(f, "tcp://[{host}]:{port}"),
            Self::Tcp(host, port) => write!(f, "tcp://{host}:{port}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_uri_gets_its_defaults_or_is_refused() {
        let read = |text: &str| text.parse::<Uri>().ok().map(|uri| uri.to_string());
        assert_eq!(read("tcp://[::1]").unwrap(), "tcp://[::1]:6363");
        assert_eq!(read("tcp://:7").unwrap(), "tcp://127.0.0.1:7");
        assert_eq!(read("unix:///run/nfd.sock").unwrap(), "unix:///run/nfd.sock");
        for text in ["udp://a:1", "unix://", "tcp://a:x", "tcp://::1", "a:1"] {
            assert_eq!(read(text), None, "{text}");
        }
    }
}
