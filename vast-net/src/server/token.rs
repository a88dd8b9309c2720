//! The JWT in a ticket.

use std::fmt::Display;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header};
use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};
use vast_core::error::ErrorKind;
use vast_core::grants::{Grants, Rights, Role};
use vast_core::name::Name;
use vast_core::time::Time;
use vast_core::wire::access::check_groups;

use crate::Error;

/// The `sub` that lets the holder choose a name.
const ANY_NAME: &str = "*";
/// A login backend whose clock is ahead must not lock its players out.
const EARLY_SECONDS_MAX: f64 = 60.0;

/// What a token says.
#[derive(Clone, Debug, PartialEq)]
pub struct Claims {
    /// What its holder may do.
    pub grants: Grants,
    /// When it stops admitting its holder.
    pub expires: Time,
}

impl Claims {
    /// The game of a token that names none.
    pub const DEFAULT_GAME: &str = "default";

    /// Grants every channel and area. The name `*` lets the holder choose one.
    pub fn new(
        game: &str,
        name: &str,
        role: Role,
        expires: Time,
    ) -> Result<Self, vast_core::error::Error> {
        let game = Name::new("game", game)?;
        let name = (name != ANY_NAME).then(|| Name::segment("client name", name)).transpose()?;
        Ok(Self {
            grants: Grants {
                game,
                name,
                role,
                channels: None,
                extent_max: None,
                rights: Rights::default(),
            },
            expires,
        })
    }
}

pub(super) fn sign(claims: &Claims, key: &EncodingKey) -> Result<String, Error> {
    let Grants { game, name, role, channels, extent_max, rights } = &claims.grants;
    let mut body = json!({
        "sub": name.as_deref().unwrap_or(ANY_NAME),
        "game": game,
        "role": role,
        "exp": claims.expires.as_micros() / 1_000_000,
    });
    if rights.are_set() {
        // Release 0.1.0 would ignore the rights, but refuses this form.
        body["channels"] = json!({ "list": channels });
    } else if let Some(channels) = channels {
        body["channels"] = json!(channels);
    }
    let Rights { publish, subscribe, send_to, create, groups, is_tethered } = rights;
    for (right, patterns) in
        [("publish", publish), ("subscribe", subscribe), ("send_to", send_to), ("create", create)]
    {
        patterns.iter().for_each(|patterns| body[right] = json!(patterns));
    }
    if !groups.is_empty() {
        body["groups"] = json!(groups);
    }
    if *is_tethered {
        body["tethered"] = json!(true);
    }
    match extent_max {
        Some(extent) if extent.is_finite() => body["extent_max"] = json!(extent),
        Some(extent) => return Err(Error::Keys(format!("`extent_max` cannot be {extent}"))),
        None => {}
    }
    jsonwebtoken::encode(&Header::new(Algorithm::ES256), &body, key)
        .map_err(|cause| Error::Keys(format!("cannot sign a token: {cause}")))
}

pub(super) fn verify(
    token: &str,
    keys: &[DecodingKey],
    now: Time,
) -> Result<Grants, vast_core::error::Error> {
    let parts = token.rsplit_once('.').and_then(|(signed, signature)| {
        signed.split_once('.').map(|(header, body)| (signed, header, body, signature))
    });
    let (signed, header, body, signature) = parts.ok_or_else(|| bad("holds no JWT"))?;
    let algorithm: String = claim(&object(header)?, "alg")?.unwrap_or_default();
    if algorithm != "ES256" {
        let shown: String = algorithm.chars().take(16).collect();
        return Err(bad(format!("is signed with {shown:?}, and only ES256 is accepted")));
    }
    let has_signed = |key| {
        jsonwebtoken::crypto::verify(signature, signed.as_bytes(), key, Algorithm::ES256)
            .unwrap_or(false)
    };
    if !keys.iter().any(has_signed) {
        return Err(bad("has a wrong signature: it is forged, damaged or for another cluster"));
    }
    grants(&object(body)?, now)
}

fn grants(body: &Map<String, Value>, now: Time) -> Result<Grants, vast_core::error::Error> {
    let now_seconds = now.as_micros() as f64 / 1e6;
    let expires: f64 = claim(body, "exp")?.ok_or_else(|| bad("lacks the claim `exp`"))?;
    if expires <= now_seconds {
        return Err(bad(format!("expired {:.0} s ago; get a new one", now_seconds - expires)));
    }
    let starts: f64 = claim(body, "nbf")?.unwrap_or_default();
    if starts > now_seconds + EARLY_SECONDS_MAX {
        return Err(bad(format!("is not valid for another {:.0} s", starts - now_seconds)));
    }
    let name: String = claim(body, "sub")?.ok_or_else(|| bad("lacks the claim `sub`, a name"))?;
    let game: Option<String> = claim(body, "game")?;
    let game = game.as_deref().unwrap_or(Claims::DEFAULT_GAME);
    let claims = Claims::new(game, &name, claim(body, "role")?.unwrap_or_default(), now);
    let claims = claims.map_err(|error| bad(format!("has a bad claim: {error}")))?;
    let extent_max: Option<f64> = claim(body, "extent_max")?;
    if extent_max.is_some_and(|extent| extent < 0.0) {
        return Err(bad("has a bad claim `extent_max`: it is negative"));
    }
    let channels = match body.get("channels").and_then(Value::as_object) {
        Some(wrapped) if wrapped.contains_key("list") => claim(wrapped, "list")?,
        _ => claim(body, "channels")?,
    };
    Ok(Grants { channels, extent_max, rights: rights(body)?, ..claims.grants })
}

fn rights(body: &Map<String, Value>) -> Result<Rights, vast_core::error::Error> {
    let bad_claim = |error| bad(format!("has a bad claim: {error}"));
    let patterns = |right: &str| {
        let values = texts(body, right)?;
        values.map(|values| Rights::patterns(right, &values).map_err(bad_claim)).transpose()
    };
    // The claim is `groups` and the flag `--group`, and a backend that writes either means the same.
    let groups = [texts(body, "groups")?, texts(body, "group")?].into_iter().flatten().flatten();
    let mut groups: Vec<_> = groups
        .map(|group| Name::new("group", &group))
        .collect::<Result<_, _>>()
        .map_err(bad_claim)?;
    groups.sort_unstable();
    groups.dedup();
    check_groups(groups.len()).map_err(bad_claim)?;
    Ok(Rights {
        publish: patterns("publish")?,
        subscribe: patterns("subscribe")?,
        send_to: patterns("send_to")?,
        create: patterns("create")?,
        groups,
        is_tethered: claim(body, "tethered")?.unwrap_or_default(),
    })
}

/// A claim that is a list of texts, or one text.
fn texts(
    body: &Map<String, Value>,
    key: &str,
) -> Result<Option<Vec<String>>, vast_core::error::Error> {
    match body.get(key) {
        Some(Value::String(only)) => Ok(Some(vec![only.clone()])),
        _ => claim(body, key),
    }
}

fn object(part: &str) -> Result<Map<String, Value>, vast_core::error::Error> {
    let json = BASE64_URL_SAFE_NO_PAD.decode(part).ok();
    let object = json.and_then(|json| serde_json::from_slice(&json).ok());
    object.ok_or_else(|| bad("holds a malformed JWT"))
}

fn claim<T: DeserializeOwned>(
    body: &Map<String, Value>,
    key: &str,
) -> Result<Option<T>, vast_core::error::Error> {
    let Some(value) = body.get(key) else { return Ok(None) };
    serde::Deserialize::deserialize(value)
        .map_err(|cause| bad(format!("has a bad claim `{key}`: {cause}")))
}

fn bad(problem: impl Display) -> vast_core::error::Error {
    vast_core::error::Error::new(ErrorKind::Ticket, format!("the ticket {problem}"))
}
