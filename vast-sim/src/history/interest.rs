//! What a client asks to hear and see.

use vast_core::wire::object::Falloff;

use crate::oracle::Figure;

/// What an [`Interest`] is in.
#[derive(Clone, Debug, PartialEq)]
#[allow(missing_docs, reason = "the variants describe their fields")]
pub enum Subject {
    /// Publications: it is a subscription.
    Channel(&'static str),
    /// Objects of some types, or of all if none is listed: it is a watch.
    Objects { kinds: Vec<&'static str>, leave_margin: i64, falloff: Option<Falloff> },
}

/// A subscription or a watch.
#[derive(Clone, Debug)]
pub struct Interest {
    /// What it is in.
    pub subject: Subject,
    /// Where.
    pub figure: Figure,
    /// The figure is relative to the client.
    pub follow: bool,
    /// It includes the client's own messages or objects.
    pub echo: bool,
}

impl Interest {
    /// A fixed subscription.
    pub fn channel(channel: &'static str, figure: Figure) -> Self {
        Self { subject: Subject::Channel(channel), figure, follow: false, echo: false }
    }

    /// A fixed watch of all types.
    pub fn objects(figure: Figure, leave_margin: i64) -> Self {
        let subject = Subject::Objects { kinds: Vec::new(), leave_margin, falloff: None };
        Self { subject, figure, follow: false, echo: false }
    }

    /// The same, relative to the client.
    pub fn following(self) -> Self {
        Self { follow: true, ..self }
    }
}

/// The limits on all of a client's watches together.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Budget {
    /// Enters and updates wait for this rate.
    pub bytes_per_second: Option<u32>,
    /// Only the nearest so many objects are in view.
    pub nearest: Option<u32>,
}
