//! Names of games, clients, channels, objects and servers.

use std::borrow::Borrow;
use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::error::{Error, ErrorKind};

/// The longest name, in bytes.
pub const NAME_BYTES_MAX: usize = 128;

/// One to 128 bytes of UTF-8 without control characters.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Name(Arc<str>);

impl Name {
    /// Checks the name of a game, a channel or a command. `what` says which, for the error.
    pub fn new(what: &str, text: &str) -> Result<Self, Error> {
        let problem = if text.is_empty() {
            "is empty".to_owned()
        } else if text.len() > NAME_BYTES_MAX {
            format!("has {} bytes; the most is {NAME_BYTES_MAX}", text.len())
        } else if text.chars().any(char::is_control) {
            format!("{text:?} contains a control character")
        } else {
            return Ok(Self(text.into()));
        };
        Err(Error::new(ErrorKind::Invalid, format!("the {what} {problem}")))
    }

    /// Checks a name that can be part of an object's name: a client, a type or an id.
    pub fn segment(what: &str, text: &str) -> Result<Self, Error> {
        let name = Self::new(what, text)?;
        if text.contains('/') {
            return Err(Error::new(
                ErrorKind::Invalid,
                format!("the {what} {text:?} contains `/`"),
            ));
        }
        Ok(name)
    }

    /// The text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for Name {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        Self::new("name", &text)
    }
}

/// `<owner>/<type>[/<id>]`.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct ObjectName(Arc<str>);

impl ObjectName {
    /// Checks a whole name.
    pub fn new(text: &str) -> Result<Self, Error> {
        if !matches!(text.split('/').count(), 2 | 3) {
            let shown: String = text.chars().take(NAME_BYTES_MAX).collect();
            let message = format!("the object name {shown:?} is not <owner>/<type>[/<id>]");
            return Err(Error::new(ErrorKind::Invalid, message));
        }
        for (what, part) in ["owner", "object type", "object id"].iter().zip(text.split('/')) {
            Name::new(what, part)?;
        }
        Ok(Self(text.into()))
    }

    /// The client that made the object.
    pub fn owner(&self) -> &str {
        self.0.split('/').next().unwrap_or_default()
    }

    /// The object's type.
    pub fn kind(&self) -> &str {
        self.0.split('/').nth(1).unwrap_or_default()
    }

    /// What tells the object from others of its owner and type.
    pub fn id(&self) -> Option<&str> {
        self.0.split('/').nth(2)
    }

    /// The text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for ObjectName {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        Self::new(&text)
    }
}

macro_rules! reads_as_text {
    ($($name:ty),*) => {$(
        impl Deref for $name {
            type Target = str;

            fn deref(&self) -> &str {
                &self.0
            }
        }

        impl Borrow<str> for $name {
            fn borrow(&self) -> &str {
                &self.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    )*};
}
reads_as_text!(Name, ObjectName);

/// One run of a matcher: a restart makes a new id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct MatcherId(pub u64);

impl MatcherId {
    /// Keeps 48 bits, so that the id survives as a number in any JSON parser.
    pub fn from_random(bits: u64) -> Self {
        Self(bits >> 16)
    }
}

impl fmt::Display for MatcherId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_object_name_splits_into_owner_type_and_id() {
        let name = ObjectName::new("ann/blocks/7").unwrap();
        assert_eq!((name.owner(), name.kind(), name.id()), ("ann", "blocks", Some("7")));
        assert_eq!(ObjectName::new("ann/status").unwrap().id(), None);
    }

    #[test]
    fn malformed_names_are_refused() {
        for text in ["ann", "ann/", "/status", "a/b/c/d", "a/b\n"] {
            assert!(ObjectName::new(text).is_err(), "{text:?}");
        }
        assert!(Name::new("channel", &"x".repeat(129)).is_err());
        assert!(Name::new("channel", "team/red").is_ok());
        assert!(Name::segment("client name", "team/red").is_err());
    }
}
