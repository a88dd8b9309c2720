//! Who an object or a publication is for.

use std::ffi::c_char;
use std::mem::offset_of;

use vast_client::{Audience, Error};

use crate::arguments::{Extensible, check_flags, sized, texts};
use crate::error::invalid;

/// Everyone, as if there were no audience. Nothing else may be set.
pub const VAST_AUDIENCE_ALL: u32 = 1;
/// The audience sees the object at any distance, through any watch that takes its type.
pub const VAST_AUDIENCE_ANYWHERE: u32 = 2;

/// The clients that get an object or a publication, besides servers and its writer. Others are sent
/// no byte of it. It lists 256 names and groups at most, and with none it has no player.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct VastAudience {
    /// `sizeof(VastAudience)`.
    pub size: u32,
    /// `VAST_AUDIENCE_` flags.
    pub flags: u32,
    /// The length of `names`.
    pub name_count: u32,
    /// The length of `groups`.
    pub group_count: u32,
    /// The clients of these names.
    pub names: *const *const c_char,
    /// Whoever is in one of these groups.
    pub groups: *const *const c_char,
}

unsafe impl Extensible for VastAudience {
    const BYTES_MIN: usize = offset_of!(Self, groups) + size_of::<*const c_char>();
}

pub(crate) unsafe fn read_audience(audience: *const VastAudience) -> Result<Audience, Error> {
    let given = unsafe { sized("audience", audience) }?;
    check_flags("audience", given.flags, VAST_AUDIENCE_ALL | VAST_AUDIENCE_ANYWHERE)?;
    let names = unsafe { texts("names", given.names, given.name_count) }?;
    let groups = unsafe { texts("groups", given.groups, given.group_count) }?;
    let listed = Audience::new().names(names).groups(groups);
    match given.flags {
        0 => Ok(listed),
        VAST_AUDIENCE_ANYWHERE => Ok(listed.anywhere()),
        VAST_AUDIENCE_ALL if listed == Audience::new() => Ok(Audience::all()),
        _ => {
            Err(invalid("an audience with `VAST_AUDIENCE_ALL` has no names, groups or other flags"))
        }
    }
}
