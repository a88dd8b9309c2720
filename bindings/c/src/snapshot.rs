//! One version of an object as C sees it, and the memory behind its pointers.

use std::ffi::{c_char, c_void};
use std::mem::MaybeUninit;
use std::ptr;

use vast_client::Object;

use crate::area::VastPoint;
use crate::role::role_code;
use crate::rotation::VastRotation;
use crate::texts::Texts;

/// One version of an object. Only the library makes these.
#[repr(C)]
pub struct VastObject {
    /// The library's own.
    pub internal: *const c_void,
    /// `<owner>/<type>[/<id>]`.
    pub name: *const c_char,
    /// The first part of the name.
    pub owner: *const c_char,
    /// The second part.
    pub r#type: *const c_char,
    /// The third part, or "".
    pub id: *const c_char,
    /// The client that writes it: the owner, unless the object was given away.
    pub manager: *const c_char,
    /// Bytes, with no NUL after them.
    pub state: *const u8,
    /// The length of `state`.
    pub state_size: usize,
    /// Tells this object from an earlier or later one of the same name.
    pub birth: u64,
    /// Rises with each change, from 0.
    pub version: u64,
    /// Where its manager last put it.
    pub position: VastPoint,
    /// Units a second along x, y and z.
    pub velocity: [f32; 3],
    /// 1 if its manager has ever turned it, and otherwise 0.
    pub has_rotation: u32,
    /// How its manager last turned it. Without a rotation, {0, 0, 0, 1}.
    pub rotation: VastRotation,
    /// Its manager's `VAST_ROLE_`, as the cluster knows it.
    pub role: u32,
    /// 1 if it is hidden from some clients, and otherwise 0.
    pub has_audience: u32,
    /// The client that may send it inputs, or "".
    pub controller: *const c_char,
    /// For its controller: the number of the last input that this version holds the effect of, or 0.
    pub last_input: u64,
}

/// A `VastObject` and the memory behind its pointers. It points into itself, so it must not move
/// after `set`.
#[repr(C)]
pub(crate) struct Snapshot {
    /// The first field, so that a pointer to it can be cast back to the `Snapshot`.
    exposed: MaybeUninit<VastObject>,
    object: Option<Object>,
    texts: Texts,
}

impl Default for Snapshot {
    fn default() -> Self {
        Self { exposed: MaybeUninit::uninit(), object: None, texts: Texts::default() }
    }
}

impl Snapshot {
    pub(crate) fn set(&mut self, object: Object) -> &VastObject {
        let object = &*self.object.insert(object);
        let full = object.name();
        let parts = [
            full.as_str(),
            full.owner(),
            full.kind(),
            full.id().unwrap_or(""),
            object.manager(),
            object.controller().unwrap_or(""),
        ];
        let [name, owner, r#type, id, manager, controller] = self.texts.replace(parts);
        self.exposed.write(VastObject {
            internal: ptr::from_ref(object).cast(),
            name,
            owner,
            r#type,
            id,
            manager,
            state: object.state().as_ptr(),
            state_size: object.state().len(),
            birth: object.birth(),
            version: object.version(),
            position: object.position().into(),
            velocity: object.velocity(),
            has_rotation: object.rotation().is_some().into(),
            rotation: VastRotation::or_identity(object.rotation()),
            role: role_code(object.role()),
            has_audience: object.has_audience().into(),
            controller,
            last_input: object.last_input(),
        })
    }

    pub(crate) fn as_ptr(&self) -> *const VastObject {
        self.exposed.as_ptr()
    }

    /// For the C program to own, until `vast_object_free`.
    pub(crate) fn boxed(object: Object) -> *mut VastObject {
        let snapshot = Box::into_raw(Box::<Self>::default());
        unsafe { (*snapshot).set(object) };
        snapshot.cast()
    }
}
