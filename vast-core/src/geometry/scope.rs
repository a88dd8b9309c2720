use super::{Area, Point};

/// An area that stays where it is, or one that follows its client.
///
/// An [`Area`] or a [`Point`] converts into a fixed one.
#[derive(Clone, Debug, PartialEq)]
pub struct Scope {
    area: Area,
    follows: bool,
}

impl Scope {
    /// The area, which is relative to the client if it follows.
    pub fn area(&self) -> &Area {
        &self.area
    }

    /// Whether the area moves with its client.
    pub fn follows(&self) -> bool {
        self.follows
    }

    /// The part of the world that it covers while its client is at `position`.
    pub fn at(self, position: Point) -> Area {
        if self.follows { self.area.translated(position) } else { self.area }
    }
}

impl Area {
    /// A circle that follows the client.
    pub fn around_me(radius: f64) -> Scope {
        Self::circle(Point::default(), radius).following()
    }

    /// This area with its coordinates taken as relative to the client, wherever that goes.
    pub fn following(self) -> Scope {
        Scope { area: self, follows: true }
    }
}

impl From<Area> for Scope {
    fn from(area: Area) -> Self {
        Self { area, follows: false }
    }
}

impl From<Point> for Scope {
    fn from(at: Point) -> Self {
        Area::point(at).into()
    }
}
