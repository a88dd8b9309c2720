//! The objects in view, and where to draw them.

use std::ffi::c_char;
use std::mem::MaybeUninit;
use std::ptr;

use vast_client::{Error, ErrorKind, Object, Point, Time};

use crate::area::VastPoint;
use crate::arguments::{output, required, text};
use crate::client::{VastClient, handle};
use crate::error::{VastResult, call, invalid, release};
use crate::rotation::VastRotation;
use crate::snapshot::{Snapshot, VastObject};

unsafe fn inner<'a>(what: &str, object: *const VastObject) -> Result<&'a Object, Error> {
    let internal = required(what, unsafe { object.as_ref() })?.internal;
    let inner = unsafe { internal.cast::<Object>().as_ref() };
    inner.ok_or_else(|| invalid(format!("`{what}` was not made by the library")))
}

unsafe fn locate(
    object: *const VastObject,
    position: Option<&mut MaybeUninit<VastPoint>>,
    place: impl FnOnce(&Object) -> Point,
) -> VastResult {
    call(|| {
        let position = output("position", position, VastPoint::default())?;
        *position = place(unsafe { inner("object", object) }?).into();
        Ok(())
    })
}

/// Where its velocity has taken the object by a time of `vast_time`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vast_object_predicted(
    object: *const VastObject,
    time_us: u64,
    position: Option<&mut MaybeUninit<VastPoint>>,
) -> VastResult {
    unsafe { locate(object, position, |object| object.predicted_at(Time::from_micros(time_us))) }
}

/// Where to draw it: the prediction, with each update's jump spread over a tenth of a second.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vast_object_smoothed(
    object: *const VastObject,
    time_us: u64,
    position: Option<&mut MaybeUninit<VastPoint>>,
) -> VastResult {
    unsafe { locate(object, position, |object| object.smoothed_at(Time::from_micros(time_us))) }
}

/// How to turn it for drawing: each update's turn is spread over a tenth of a second, the short way
/// round. Without a rotation, {0, 0, 0, 1}.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vast_object_smoothed_rotation(
    object: *const VastObject,
    time_us: u64,
    rotation: Option<&mut MaybeUninit<VastRotation>>,
) -> VastResult {
    call(|| {
        let rotation = output("rotation", rotation, VastRotation::or_identity(None))?;
        let object = unsafe { inner("object", object) }?;
        *rotation =
            VastRotation::or_identity(object.smoothed_rotation_at(Time::from_micros(time_us)));
        Ok(())
    })
}

/// Gives the newest version of an object in view, which may be ahead of the events polled so far,
/// or `VAST_ERROR_NOT_FOUND`. Free it with `vast_object_free`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vast_object_find(
    client: Option<&VastClient>,
    name: *const c_char,
    object: Option<&mut MaybeUninit<*mut VastObject>>,
) -> VastResult {
    call(|| {
        let object = output("object", object, ptr::null_mut())?;
        let name = unsafe { text("name", name) }?;
        let unseen = || Error::new(ErrorKind::NotFound, format!("no object {name:?} is in view"));
        *object = Snapshot::boxed(handle(client)?.object(name).ok_or_else(unseen)?);
        Ok(())
    })
}

/// Gives a copy that lasts until `vast_object_free`, even after its client is freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vast_object_clone(
    object: *const VastObject,
    copy: Option<&mut MaybeUninit<*mut VastObject>>,
) -> VastResult {
    call(|| {
        let copy = output("copy", copy, ptr::null_mut())?;
        *copy = Snapshot::boxed(unsafe { inner("object", object) }?.clone());
        Ok(())
    })
}

/// Overwrites a copy that you own, using its memory again. Its old strings and state end.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vast_object_assign(
    copy: *mut VastObject,
    object: *const VastObject,
) -> VastResult {
    call(|| {
        let object = unsafe { inner("object", object) }?.clone();
        required("copy", unsafe { copy.cast::<Snapshot>().as_mut() })?.set(object);
        Ok(())
    })
}

/// Frees an object from `vast_object_find` or `vast_object_clone`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vast_object_free(object: *mut VastObject) {
    release((!object.is_null()).then(|| unsafe { Box::from_raw(object.cast::<Snapshot>()) }));
}

/// The objects that were in view at one moment. Free it with `vast_view_free`.
pub struct VastView(Vec<Snapshot>);

/// Gives the newest version of every object in view, in no order, and how many there are.
#[unsafe(no_mangle)]
pub extern "C" fn vast_view(
    client: Option<&VastClient>,
    view: Option<&mut MaybeUninit<*mut VastView>>,
    count: Option<&mut MaybeUninit<usize>>,
) -> VastResult {
    call(|| {
        let (view, count) = (output("view", view, ptr::null_mut())?, output("count", count, 0)?);
        let objects = handle(client)?.objects();
        let mut places: Vec<Snapshot> = objects.iter().map(|_| Snapshot::default()).collect();
        places.iter_mut().zip(objects).for_each(|(place, object)| _ = place.set(object));
        (*count, *view) = (places.len(), Box::into_raw(Box::new(VastView(places))));
        Ok(())
    })
}

/// Lends an object until the view is freed.
#[unsafe(no_mangle)]
pub extern "C" fn vast_view_get(
    view: Option<&VastView>,
    index: usize,
    object: Option<&mut MaybeUninit<*const VastObject>>,
) -> VastResult {
    call(|| {
        let object = output("object", object, ptr::null())?;
        let VastView(places) = required("view", view)?;
        let beyond =
            || invalid(format!("the index is {index}, but the view has {} objects", places.len()));
        *object = places.get(index).ok_or_else(beyond)?.as_ptr();
        Ok(())
    })
}

/// Frees a view, before or after its client.
#[unsafe(no_mangle)]
pub extern "C" fn vast_view_free(view: Option<Box<VastView>>) {
    release(view);
}
