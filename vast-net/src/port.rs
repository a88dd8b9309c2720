//! The names of a driver's sockets.

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Port {
    Listening,
    DiallingV4,
    DiallingV6,
    /// That of one dialled connection, by its index in the list of sockets.
    Own(u32),
}

impl Port {
    pub(crate) const ALL: [Self; 3] = [Self::Listening, Self::DiallingV4, Self::DiallingV6];

    #[inline]
    pub(crate) fn index(self) -> usize {
        match self {
            Self::Listening => 0,
            Self::DiallingV4 => 1,
            Self::DiallingV6 => 2,
            Self::Own(index) => index as usize,
        }
    }
}
