//! Points and areas.

use std::mem::offset_of;

use vast_client::{Area, Error, Point, Scope};

use crate::arguments::{Extensible, array, check_flags, sized};
use crate::error::invalid;

/// A position. This struct will never grow.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct VastPoint {
    /// On the ground plane.
    pub x: f64,
    /// On the ground plane.
    pub y: f64,
    /// The height, if `has_z` is not 0.
    pub z: f64,
    /// Without a height a point spans all heights.
    pub has_z: u64,
}

impl From<VastPoint> for Point {
    fn from(VastPoint { x, y, z, has_z }: VastPoint) -> Self {
        if has_z == 0 { Self::new(x, y) } else { Self::new_3d(x, y, z) }
    }
}

impl From<Point> for VastPoint {
    fn from(at: Point) -> Self {
        Self { x: at.x(), y: at.y(), z: at.z().unwrap_or(0.0), has_z: at.z().is_some().into() }
    }
}

/// The point `at`.
pub const VAST_SHAPE_POINT: u32 = 1;
/// All within `radius` of `at`, at all heights.
pub const VAST_SHAPE_CIRCLE: u32 = 2;
/// From the lowest corner `at` to the highest corner `to`, at all heights.
pub const VAST_SHAPE_RECT: u32 = 3;
/// The simple polygon of `vertices`, at all heights.
pub const VAST_SHAPE_POLYGON: u32 = 4;
/// All within `radius` of `at` in three dimensions.
pub const VAST_SHAPE_SPHERE: u32 = 5;
/// All of the world.
pub const VAST_SHAPE_EVERYWHERE: u32 = 6;

/// The area's coordinates are relative to the client, wherever that goes.
pub const VAST_AREA_FOLLOW: u32 = 1;

/// A part of the world. The `vast_area_` functions at the end of this header fill it in.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct VastArea {
    /// `sizeof(VastArea)`.
    pub size: u32,
    /// A `VAST_SHAPE_` value.
    pub shape: u32,
    /// `VAST_AREA_` flags.
    pub flags: u32,
    /// The length of `vertices`.
    pub vertex_count: u32,
    /// A polygon's corners.
    pub vertices: *const VastPoint,
    /// The point, the centre or the lowest corner.
    pub at: VastPoint,
    /// The highest corner.
    pub to: VastPoint,
    /// Of a circle or a sphere.
    pub radius: f64,
}

unsafe impl Extensible for VastArea {
    const BYTES_MIN: usize = offset_of!(Self, radius) + size_of::<f64>();
}

pub(crate) unsafe fn scope(area: *const VastArea) -> Result<Scope, Error> {
    let given = unsafe { sized("area", area) }?;
    check_flags("area", given.flags, VAST_AREA_FOLLOW)?;
    let area = match given.shape {
        VAST_SHAPE_POINT => Area::point(given.at),
        VAST_SHAPE_CIRCLE => Area::circle(given.at, given.radius),
        VAST_SHAPE_RECT => Area::rect(given.at, given.to),
        VAST_SHAPE_POLYGON => {
            let count = given.vertex_count as usize;
            Area::polygon(unsafe { array("vertices", given.vertices, count) }?.iter().copied())
        }
        VAST_SHAPE_SPHERE => Area::sphere(given.at, given.radius),
        VAST_SHAPE_EVERYWHERE => Area::everywhere(),
        other => {
            return Err(invalid(format!("the area's shape {other} is no `VAST_SHAPE_` value")));
        }
    };
    Ok(if given.flags & VAST_AREA_FOLLOW == 0 { area.into() } else { area.following() })
}
