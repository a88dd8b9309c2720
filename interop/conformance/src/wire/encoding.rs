//! "Control messages": how each type is written.

use anyhow::{Context, Result, bail, ensure};

/// A type that has a control encoding.
pub trait Encoding: Sized {
    fn write(&self, out: &mut Vec<u8>);

    /// Takes one value off the front of `input`.
    fn read(input: &mut &[u8]) -> Result<Self>;

    fn to_bytes(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.write(&mut out);
        out
    }
}

pub(super) fn take<const N: usize>(input: &mut &[u8]) -> Result<[u8; N]> {
    let (bytes, rest) = input.split_first_chunk().context("the input ends inside a field")?;
    *input = rest;
    Ok(*bytes)
}

pub(super) fn write_leb(mut number: u64, out: &mut Vec<u8>) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

pub(super) fn read_leb(input: &mut &[u8]) -> Result<u64> {
    let mut number = 0u128;
    for shift in (0..64).step_by(7) {
        let byte = u8::read(input)?;
        number |= u128::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return number.try_into().context("a leb has more than 64 bits");
        }
    }
    bail!("a leb has more than 64 bits")
}

macro_rules! little_endian {
    ($($type:ty),*) => {$(
        impl Encoding for $type {
            fn write(&self, out: &mut Vec<u8>) {
                out.extend(self.to_le_bytes());
            }

            fn read(input: &mut &[u8]) -> Result<Self> {
                take(input).map(Self::from_le_bytes)
            }
        }
    )*};
}

little_endian!(u8, f32, f64);

impl Encoding for u64 {
    fn write(&self, out: &mut Vec<u8>) {
        let (first, width) = match *self {
            0..=250 => (*self as u8, 0),
            251..=0xffff => (251, 2),
            0x1_0000..=0xffff_ffff => (252, 4),
            _ => (253, 8),
        };
        out.push(first);
        out.extend(&self.to_le_bytes()[..width]);
    }

    fn read(input: &mut &[u8]) -> Result<Self> {
        Ok(match u8::read(input)? {
            small @ 0..=250 => small.into(),
            251 => u16::from_le_bytes(take(input)?).into(),
            252 => u32::from_le_bytes(take(input)?).into(),
            253 => u64::from_le_bytes(take(input)?),
            first => bail!("no number starts with {first}"),
        })
    }
}

impl Encoding for u32 {
    fn write(&self, out: &mut Vec<u8>) {
        u64::from(*self).write(out);
    }

    fn read(input: &mut &[u8]) -> Result<Self> {
        Ok(u64::read(input)?.try_into()?)
    }
}

impl Encoding for bool {
    fn write(&self, out: &mut Vec<u8>) {
        out.push(u8::from(*self));
    }

    fn read(input: &mut &[u8]) -> Result<Self> {
        let byte = u8::read(input)?;
        ensure!(byte <= 1, "a bool is {byte}");
        Ok(byte == 1)
    }
}

impl Encoding for String {
    fn write(&self, out: &mut Vec<u8>) {
        self.as_bytes().to_vec().write(out);
    }

    fn read(input: &mut &[u8]) -> Result<Self> {
        Ok(String::from_utf8(Vec::read(input)?)?)
    }
}

impl<T: Encoding> Encoding for Option<T> {
    fn write(&self, out: &mut Vec<u8>) {
        self.is_some().write(out);
        self.iter().for_each(|value| value.write(out));
    }

    fn read(input: &mut &[u8]) -> Result<Self> {
        bool::read(input)?.then(|| T::read(input)).transpose()
    }
}

impl<T: Encoding> Encoding for Vec<T> {
    fn write(&self, out: &mut Vec<u8>) {
        (self.len() as u64).write(out);
        self.iter().for_each(|item| item.write(out));
    }

    fn read(input: &mut &[u8]) -> Result<Self> {
        (0..u64::read(input)?).map(|_| T::read(input)).collect()
    }
}

impl<T: Encoding + Copy + Default, const N: usize> Encoding for [T; N] {
    fn write(&self, out: &mut Vec<u8>) {
        self.iter().for_each(|item| item.write(out));
    }

    fn read(input: &mut &[u8]) -> Result<Self> {
        let mut items = [T::default(); N];
        for item in &mut items {
            *item = T::read(input)?;
        }
        Ok(items)
    }
}

/// Declares records: their fields in order, with no names.
macro_rules! records {
    ($($name:ident { $($field:ident: $type:ty),* $(,)? })*) => {$(
        #[derive(Clone, Debug, PartialEq, serde::Deserialize)]
        pub struct $name { $(pub $field: $type),* }

        impl Encoding for $name {
            fn write(&self, out: &mut Vec<u8>) {
                $(self.$field.write(out);)*
            }

            fn read(input: &mut &[u8]) -> anyhow::Result<Self> {
                Ok(Self { $($field: Encoding::read(input)?),* })
            }
        }
    )*};
}

/// Declares a choice: a tag, then the fields of that variant. An unknown tag reads as the value after
/// `else`.
macro_rules! choice {
    (
        $(#[$attribute:meta])*
        $name:ident { $($tag:literal $variant:ident $({ $($field:ident: $type:ty),* })?),* $(,)? }
        else $unknown:expr
    ) => {
        #[derive(Clone, Debug, PartialEq, serde::Deserialize)]
        $(#[$attribute])*
        pub enum $name { $($variant $({ $($field: $type),* })?),* }

        impl $name {
            pub const TAGS: &[u32] = &[$($tag),*];
        }

        impl Encoding for $name {
            fn write(&self, out: &mut Vec<u8>) {
                match self {
                    $(Self::$variant $({ $($field),* })? => {
                        u32::write(&$tag, out);
                        $($($field.write(out);)*)?
                    })*
                }
            }

            fn read(input: &mut &[u8]) -> anyhow::Result<Self> {
                Ok(match u32::read(input)? {
                    $($tag => Self::$variant $({ $($field: Encoding::read(input)?),* })?,)*
                    _ => $unknown,
                })
            }
        }
    };
}

pub(super) use {choice, records};
