//! Which objects have a rotation or a precision. It follows from their index, so that every run has all kinds.

use vast_client::Put;

use crate::oracle::Spot;

/// The lattice of play lies on this grid, so positions must still arrive exactly.
const PRECISION: f64 = 0.25;
const ROTATION_PRECISION: f64 = 0.001;

/// How the object is turned while it is at `at`.
pub fn rotation(object: usize, at: Spot) -> Option<[f32; 4]> {
    let (sin, cos) = ((at.x + 3 * at.y) as f64 / 100.0).sin_cos();
    (object % 4 != 3).then(|| [0.6 * sin, 0.0, 0.8 * sin, cos].map(|part| part as f32))
}

fn rotation_precision(object: usize) -> f64 {
    if object.is_multiple_of(4) { ROTATION_PRECISION } else { 0.0 }
}

/// A put of the object with this index. Even ones have a precision.
pub fn put(object: usize, at: Spot) -> Put {
    let precision = if object.is_multiple_of(2) { PRECISION } else { 0.0 };
    let put = Put::at(at).precision(precision).rotation_precision(rotation_precision(object));
    rotation(object, at).into_iter().fold(put, Put::rotation)
}

/// Whether a watcher may be shown this rotation of the object at `at`.
pub fn is_its_rotation(object: usize, at: Spot, seen: Option<[f32; 4]>) -> bool {
    let is_near = |(a, b): (f32, f32)| f64::from((a - b).abs()) <= rotation_precision(object);
    match (rotation(object, at), seen) {
        (Some(put), Some(seen)) => put.into_iter().zip(seen).all(is_near),
        (put, seen) => put == seen,
    }
}
