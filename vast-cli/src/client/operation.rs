//! What an input line can say.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde::de::Error;
use serde::{Deserialize, Deserializer};
use serde_json::Value;
use vast_client::{Area, Audience, Point, Scope};

#[derive(Deserialize)]
#[serde(tag = "op", rename_all = "lowercase", deny_unknown_fields)]
pub(super) enum Operation {
    Subscribe {
        id: Id,
        channel: String,
        #[serde(deserialize_with = "area")]
        area: Shape,
        #[serde(default)]
        follow: bool,
        #[serde(default)]
        echo: bool,
    },
    Unsubscribe {
        id: Id,
    },
    Move {
        to: At,
    },
    Publish {
        channel: String,
        #[serde(deserialize_with = "area")]
        area: Shape,
        text: Option<String>,
        base64: Option<String>,
        reliable: Option<bool>,
        #[serde(default)]
        bulk: bool,
        #[serde(default)]
        follow: bool,
        #[serde(default, deserialize_with = "audience")]
        audience: Option<Audience>,
    },
    Send {
        to: String,
        text: Option<String>,
        base64: Option<String>,
        #[serde(default)]
        bulk: bool,
    },
    Flush {},
    Watch {
        id: Id,
        #[serde(deserialize_with = "area")]
        area: Shape,
        #[serde(default)]
        follow: bool,
        #[serde(default)]
        echo: bool,
        #[serde(default)]
        types: Vec<String>,
        #[serde(default)]
        leave_margin: f64,
        #[serde(default)]
        servers_only: bool,
    },
    Unwatch {
        id: Id,
    },
    Put(Box<PutLine>),
    Emit {
        object: String,
        text: Option<String>,
        base64: Option<String>,
    },
    Remove {
        object: String,
    },
    Interact {
        object: String,
        command: String,
        text: Option<String>,
        base64: Option<String>,
    },
    Give {
        object: String,
        to: String,
    },
    Accept {
        offer: u64,
    },
    Decline {
        offer: u64,
        reason: Option<String>,
    },
    Input {
        object: String,
        text: Option<String>,
        base64: Option<String>,
    },
    Presence {},
    Group {
        client: String,
        #[serde(default, deserialize_with = "groups")]
        add: Vec<String>,
        #[serde(default, deserialize_with = "groups")]
        remove: Vec<String>,
    },
    Attach {
        client: String,
        object: String,
    },
    Detach {
        client: String,
    },
    Disconnect {
        client: String,
        reason: Option<String>,
    },
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct PutLine {
    pub(super) object: String,
    pub(super) at: At,
    pub(super) velocity: Option<At>,
    #[serde(default, deserialize_with = "rotation")]
    pub(super) rotation: Option<[f32; 4]>,
    #[serde(default, deserialize_with = "precision")]
    pub(super) precision: Option<f64>,
    #[serde(default, deserialize_with = "precision")]
    pub(super) rotation_precision: Option<f64>,
    #[serde(default, deserialize_with = "audience")]
    pub(super) audience: Option<Audience>,
    /// `Some(None)` is a `null`, which leaves the object without one.
    #[serde(default, deserialize_with = "controller")]
    pub(super) controller: Option<Option<String>>,
    pub(super) last_input: Option<u64>,
    pub(super) text: Option<String>,
    pub(super) base64: Option<String>,
}

impl Operation {
    pub(super) fn parse(line: &str) -> Result<Self, String> {
        if !line.starts_with('{') {
            return Err(r#"a line is one JSON object, like {"op":"flush"}"#.into());
        }
        serde_json::from_str(line).map_err(|error| {
            // The line is in the answer already, and a quoted value can be as long as the input.
            let message = error.to_string().replace(" at line 1 column ", " at column ");
            let kind = if error.is_data() { "" } else { "invalid JSON: " };
            format!("{kind}{}", message.chars().take(400).collect::<String>())
        })
    }
}

/// The user's name for a subscription or a watch.
#[derive(Clone, Deserialize, PartialEq, Eq, Hash)]
#[serde(try_from = "String")]
pub(super) struct Id(pub(super) String);

impl TryFrom<String> for Id {
    type Error = vast_client::Error;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        vast_core::name::Name::new("id", &text).map(|_| Self(text))
    }
}

#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "Vec<f64>")]
pub(super) struct At(pub(super) Point);

impl TryFrom<Vec<f64>> for At {
    type Error = String;

    fn try_from(numbers: Vec<f64>) -> Result<Self, String> {
        let point = match numbers[..] {
            [x, y] => Point::new(x, y),
            [x, y, z] => Point::new_3d(x, y, z),
            _ => return Err(format!("a point has 2 or 3 coordinates, not {}", numbers.len())),
        };
        point.check().map(|()| Self(point)).map_err(|error| error.to_string())
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase", deny_unknown_fields)]
pub(super) enum Shape {
    Point(At),
    Circle { at: At, radius: f64 },
    Rect { min: At, max: At },
    Polygon(Vec<At>),
    Sphere { at: At, radius: f64 },
    Everywhere,
}

fn area<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Shape, D::Error> {
    const FORMS: &str = r#"{"point":[1,2]}, {"circle":{"at":[1,2],"radius":3}} or "everywhere""#;
    with_example(deserializer, "`area`", FORMS)
}

fn rotation<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<[f32; 4]>, D::Error> {
    with_example(deserializer, "`rotation`", "[0,0,0,1], a quaternion's x, y, z and w")
}

fn precision<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<f64>, D::Error> {
    with_example(deserializer, "precision", "0.01")
}

/// `null` is refused: a script that has lost its list must not tell everyone.
#[derive(Deserialize)]
#[serde(try_from = "Value")]
struct GivenAudience(Audience);

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Members {
    names: Vec<String>,
    groups: Vec<String>,
    anywhere: bool,
}

impl TryFrom<Value> for GivenAudience {
    type Error = serde_json::Error;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        if value == "all" {
            return Ok(Self(Audience::all()));
        } else if !value.is_object() {
            return Err(Error::custom(r#"it is neither an object nor "all""#));
        }
        let Members { names, groups, anywhere } = serde_json::from_value(value)?;
        let audience = Audience::new().names(names).groups(groups);
        Ok(Self(if anywhere { audience.anywhere() } else { audience }))
    }
}

fn audience<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Audience>, D::Error> {
    const FORMS: &str = r#"{"names":["ann"],"groups":["red"]} or "all""#;
    with_example(deserializer, "`audience`", FORMS).map(|GivenAudience(it)| Some(it))
}

fn controller<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<Option<String>>, D::Error> {
    with_example(deserializer, "`controller`", r#""ann", or null for none"#).map(Some)
}

fn groups<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    with_example(deserializer, "list of groups", r#"["red"]"#)
}

/// What serde says of a wrong value does not tell which it is, or what a right one looks like.
fn with_example<'de, T: Deserialize<'de>, D: Deserializer<'de>>(
    deserializer: D,
    what: &str,
    example: &str,
) -> Result<T, D::Error> {
    T::deserialize(deserializer)
        .map_err(|cause| D::Error::custom(format!("bad {what} ({cause}); write it like {example}")))
}

impl Shape {
    pub(super) fn scope(&self, follow: bool) -> Scope {
        let area = match self {
            Self::Point(at) => Area::point(at.0),
            Self::Circle { at, radius } => Area::circle(at.0, *radius),
            Self::Rect { min, max } => Area::rect(min.0, max.0),
            Self::Polygon(vertices) => Area::polygon(vertices.iter().map(|at| at.0)),
            Self::Sphere { at, radius } => Area::sphere(at.0, *radius),
            Self::Everywhere => Area::everywhere(),
        };
        if follow { area.following() } else { area.into() }
    }
}

/// The bytes that a line gives in one of the two ways, if it gives any.
pub(super) fn payload(
    text: &Option<String>,
    base64: &Option<String>,
) -> Result<Option<Vec<u8>>, String> {
    match (text, base64) {
        (Some(_), Some(_)) => Err("give `text` or `base64`, not both".into()),
        (_, Some(base64)) => match BASE64_STANDARD.decode(base64) {
            Ok(bytes) => Ok(Some(bytes)),
            Err(cause) => Err(format!("`base64` is not valid: {cause}")),
        },
        (text, None) => Ok(text.clone().map(String::into_bytes)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_line_in_the_manual_is_understood() {
        let manual = include_str!("../../../docs/cli.md").replace("AREA", r#""everywhere""#);
        let lines = manual.split('`').filter(|text| text.starts_with(r#"{"op""#));
        let lines = lines.inspect(|line| assert_eq!(Operation::parse(line).err(), None, "{line}"));
        assert!(lines.count() >= 12);
    }
}
