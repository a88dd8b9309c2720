//! Which packets of a version may be shared, and where in the world each happens.
//!
//! To add a version, write a `Table` and list it in `TABLES`. A wrong position there costs
//! savings, but never a packet.

use vast_client::Xy;

use super::fields::{Fields, Malformed};

const TABLES: &[Table] = &[V1_12_2];

#[derive(Debug)]
pub(crate) struct Table {
    protocol: i32,
    /// What each clientbound packet of the play phase is, by id.
    pub(crate) clientbound: fn(i32) -> Kind,
    /// The serverbound packets that start with the player's position, as `Field::Doubles`.
    pub(crate) moves: &'static [i32],
}

impl Table {
    pub(super) fn of(protocol: i32) -> Option<&'static Self> {
        TABLES.iter().find(|table| table.protocol == protocol)
    }
}

/// What a clientbound packet is about.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Kind {
    /// One player's own business. It is never published, even if another gets the same bytes.
    Private,
    /// Private: the player's dimension, as an i32 after so many bytes.
    Dimension(usize),
    /// The same for many players, but at no place.
    Broadcast,
    /// Happens at the position that these fields end in.
    At(&'static [Field]),
    /// A VarInt entity id, then fields that end in the new entity's position.
    Spawn(&'static [Field]),
    /// A VarInt count of VarInt entity ids.
    Destroy,
    /// A VarInt entity id, then three i16 steps in 4096ths of a block.
    Step,
    /// A VarInt entity id, then `Field::Doubles`.
    Teleport,
    /// A VarInt entity id. Like steps, it goes to just the players that see the entity.
    Turn,
    /// A VarInt entity id. It may go to the entity's own player too.
    Entity,
    /// As `Entity`, with an i32 id.
    EntityByInt,
}

/// A field to pass over, or a way to write a position.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Field {
    Skip(usize),
    SkipVarInt,
    SkipString,
    /// x, y and z as f64.
    Doubles,
    /// x, y and z as f32.
    Floats,
    /// x, y and z as i32, in eighths of a block.
    Eighths,
    /// 26 bits of x, 12 of y and 26 of z.
    Block,
    /// A chunk's x and z as i32.
    Chunk,
}

impl Field {
    /// Reads up to the first position of `layout`.
    pub(crate) fn position(layout: &[Self], fields: &mut Fields<'_>) -> Result<Xy, Malformed> {
        for field in layout {
            match *field {
                Self::Skip(bytes) => drop(fields.bytes(bytes)?),
                Self::SkipVarInt => drop(fields.varint()?),
                Self::SkipString => drop(fields.string()?),
                Self::Doubles => return fields.ground(f64::from_be_bytes),
                Self::Floats => return fields.ground(|bytes| f32::from_be_bytes(bytes).into()),
                Self::Eighths => {
                    return fields.ground(|bytes| f64::from(i32::from_be_bytes(bytes)) / 8.0);
                }
                Self::Block => {
                    let bits = i64::from_be_bytes(fields.array()?);
                    return Ok(Xy::new((bits >> 38) as f64, (bits << 38 >> 38) as f64));
                }
                Self::Chunk => {
                    let middle = |chunk: i32| f64::from(chunk) * 16.0 + 8.0;
                    return Ok(Xy::new(middle(fields.int()?), middle(fields.int()?)));
                }
            }
        }
        Err(Malformed::Short)
    }
}

const V1_12_2: Table = Table { protocol: 340, clientbound: v1_12_2, moves: &[0x0d, 0x0e, 0x10] };

fn v1_12_2(id: i32) -> Kind {
    use Field::*;
    const UUID: Field = Skip(16);
    match id {
        0x00 => Kind::Spawn(&[UUID, Skip(1), Doubles]), // object
        0x01 => Kind::Spawn(&[Doubles]),                // experience orb
        0x02 => Kind::At(&[SkipVarInt, Skip(1), Doubles]), // lightning, which is never destroyed
        0x03 => Kind::Spawn(&[UUID, SkipVarInt, Doubles]), // mob
        0x04 => Kind::Spawn(&[UUID, SkipString, Block]), // painting
        0x05 => Kind::Spawn(&[UUID, Doubles]),          // player
        0x32 => Kind::Destroy,
        0x26 | 0x27 => Kind::Step,
        0x4c => Kind::Teleport,
        0x25 | 0x28 | 0x36 => Kind::Turn, // stand still, look, turn the head
        // Animation, bed, effect's end, metadata, velocity, equipment, riders, pick-up, attributes,
        // effect.
        0x06 | 0x30 | 0x33 | 0x3c | 0x3e | 0x3f | 0x43 | 0x4b | 0x4e | 0x4f => Kind::Entity,
        0x1b | 0x3d => Kind::EntityByInt, // status, leash

        0x08 => Kind::At(&[SkipVarInt, Block]),   // cracks
        0x09..=0x0b => Kind::At(&[Block]),        // block entity, action, change
        0x10 | 0x1d | 0x20 => Kind::At(&[Chunk]), // changes, unload, load
        0x19 => Kind::At(&[SkipString, SkipVarInt, Eighths]), // named sound
        0x49 => Kind::At(&[SkipVarInt, SkipVarInt, Eighths]), // sound
        0x1c => Kind::At(&[Floats]),              // explosion
        0x21 => Kind::At(&[Skip(4), Block]),      // world event
        0x22 => Kind::At(&[Skip(5), Floats]),     // particles

        // Boss bar, difficulty, chat, weather, map, player list, border.
        0x0c | 0x0d | 0x0f | 0x1e | 0x24 | 0x2e | 0x38 => Kind::Broadcast,
        // Scoreboard and teams, time, title, the player list's header.
        0x3b | 0x42 | 0x44 | 0x45 | 0x47 | 0x48 | 0x4a => Kind::Broadcast,

        0x23 => Kind::Dimension(5), // join
        0x35 => Kind::Dimension(0), // respawn
        _ => Kind::Private,
    }
}
