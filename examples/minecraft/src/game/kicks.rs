//! How each release is told why its connection ends.

use serde_json::json;

use super::fields::prefixed;

/// Clientbound ids of the configuration phase, which came with 1.20.2.
#[derive(Clone, Copy, Debug)]
pub(super) struct Configuration {
    /// In play: go back to configuration.
    pub(super) start: i32,
    pub(super) kick: i32,
    pub(super) finish: i32,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Kicks {
    /// The id of the kick in play.
    pub(super) play: i32,
    pub(super) configuration: Option<Configuration>,
    is_nbt: bool,
}

impl Kicks {
    /// Knows the releases from 1.7 to 26.1. The ids are as PrismarineJS's minecraft-data has them.
    pub(super) fn of(protocol: i32) -> Option<Self> {
        let phase = |start, kick, finish| Some(Configuration { start, kick, finish });
        let (play, configuration) = match protocol {
            5 | 47 => (0x40, None),
            107..=110 | 210 | 315 | 316 | 335 | 338 | 340 => (0x1a, None),
            393..=404 | 573..=578 => (0x1b, None),
            477..=498 | 735 | 736 | 755..=758 | 762 | 763 => (0x1a, None),
            751..=754 | 760 => (0x19, None),
            759 | 761 => (0x17, None),
            764 => (0x1b, phase(0x65, 0x01, 0x02)),
            765 => (0x1b, phase(0x67, 0x01, 0x02)),
            766 | 767 => (0x1d, phase(0x69, 0x02, 0x03)),
            768 | 769 => (0x1d, phase(0x70, 0x02, 0x03)),
            770..=772 => (0x1c, phase(0x6f, 0x02, 0x03)),
            773 | 774 => (0x20, phase(0x74, 0x02, 0x03)),
            775 => (0x20, phase(0x76, 0x02, 0x03)),
            _ => return None,
        };
        Some(Self { play, configuration, is_nbt: protocol >= 765 })
    }

    /// The field of a kick after login. `reason` must be ASCII and under 64 KiB.
    pub(super) fn text(self, reason: &str) -> Vec<u8> {
        const NBT_STRING: u8 = 8;
        if self.is_nbt {
            [&[NBT_STRING][..], &(reason.len() as u16).to_be_bytes(), reason.as_bytes()].concat()
        } else {
            json_text(reason)
        }
    }
}

pub(super) fn json_text(reason: &str) -> Vec<u8> {
    prefixed(json!({ "text": reason }).to_string().as_bytes())
}
