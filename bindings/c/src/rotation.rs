//! How an object is turned.

/// A unit quaternion. {0, 0, 0, 1} does not turn.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct VastRotation {
    /// The axis's x, times the sine of half the angle.
    pub x: f32,
    /// Likewise its y.
    pub y: f32,
    /// Likewise its z.
    pub z: f32,
    /// The cosine of half the angle.
    pub w: f32,
}

impl VastRotation {
    pub(crate) fn or_identity(parts: Option<[f32; 4]>) -> Self {
        let [x, y, z, w] = parts.unwrap_or([0.0, 0.0, 0.0, 1.0]);
        Self { x, y, z, w }
    }

    /// `None` for all zeros, which is what a field that was never set holds.
    pub(crate) fn parts(self) -> Option<[f32; 4]> {
        Some([self.x, self.y, self.z, self.w]).filter(|parts| *parts != [0.0; 4])
    }
}
