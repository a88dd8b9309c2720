//! Which signatures count, and for whom.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use ring::signature::{ECDSA_P256_SHA256_ASN1, ED25519, UnparsedPublicKey};
use serde::Deserialize;
use toml::Spanned;
use vast_client::{Error, Time};
use vast_core::name::Name as Label;
use vast_net::text::line_of;

use crate::invalid;
use crate::key::{from_base64, load};
use crate::packet::{Name, Signature, SignatureKind, sha256};

/// How far a signed interaction's time may be from ours. Older ones may be replays.
pub(crate) const CLOCK_SKEW_MAX: Duration = Duration::from_secs(30);
const EVERY_OWNER: &str = "*";

/// What SubjectPublicKeyInfo puts before the key itself.
const ED25519_HEADER: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";
const P256_HEADER: &[u8] =
    b"\x30\x59\x30\x13\x06\x07\x2a\x86\x48\xce\x3d\x02\x01\x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07\x03\x42\x00";

/// Whose packets to believe.
#[derive(Clone, Debug)]
pub struct Trust(Option<Arc<Keys>>);

#[derive(Debug, Default)]
struct Keys {
    by_owner: BTreeMap<Label, Vec<PublicKey>>,
    owners_by_key_name: BTreeMap<Name, Label>,
}

#[derive(Debug)]
struct PublicKey {
    kind: SignatureKind,
    key: UnparsedPublicKey<Vec<u8>>,
}

#[derive(Deserialize)]
struct Head {
    version: Spanned<u32>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(rename = "version")]
    _version: u32,
    #[serde(default)]
    key: Vec<Entry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    owner: Spanned<String>,
    public: Spanned<String>,
    name: Option<Spanned<String>>,
}

/// A signature that does not count.
#[derive(Debug, PartialEq)]
pub(crate) struct Untrusted;

impl Trust {
    /// Believes everyone, so anyone on the network can speak under any name.
    pub fn any() -> Self {
        Self(None)
    }

    /// Believes the keys of a trust file, each for its owner alone.
    ///
    /// ```toml
    /// version = 1
    ///
    /// [[key]]
    /// owner = "ann"    # "*" for a gateway, which speaks for all
    /// public = "MCowBQYDK2VwAyEA..."    # from `openssl pkey -pubout`
    /// ```
    pub fn from_toml(text: &str) -> Result<Self, Error> {
        let mistake = |place: Range<usize>, problem: &dyn Display| {
            invalid(format!("line {}: {problem}", line_of(text, place.start)))
        };
        // A later version's fields would only be unknown, so the version speaks first.
        let Head { version } = toml::from_str(text).map_err(invalid)?;
        if *version.get_ref() != 1 {
            let problem = format!("version {version} is unknown; it must be 1");
            return Err(mistake(version.span(), &problem));
        }
        let file: File = toml::from_str(text).map_err(invalid)?;
        let mut keys = Keys::default();
        for Entry { owner, public, name } in file.key {
            let owner = Label::segment("owner", owner.get_ref())
                .map_err(|why| mistake(owner.span(), &why))?;
            let key = PublicKey::parse(public.get_ref()).ok_or_else(|| {
                let problem = format!(
                    "the key of {owner:?} is no Ed25519 or P-256 public key; \
                     print one with `openssl pkey -pubout`"
                );
                mistake(public.span(), &problem)
            })?;
            if let Some(name) = name {
                let parsed = name.get_ref().parse().map_err(|why| mistake(name.span(), &why))?;
                keys.owners_by_key_name.insert(parsed, owner.clone());
            }
            keys.by_owner.entry(owner).or_default().push(key);
        }
        Ok(Self(Some(Arc::new(keys))))
    }

    /// [`from_toml`](Self::from_toml) of a file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        load(path.as_ref(), Self::from_toml)
    }

    /// Whether the signature may speak for `owner`.
    pub(crate) fn vouches_for(&self, owner: &str, signature: &Signature) -> bool {
        let Some(keys) = &self.0 else {
            return signature.info.kind != SignatureKind::DIGEST
                || signature.value == sha256(&signature.covered).as_ref();
        };
        let mut candidates =
            [owner, EVERY_OWNER].into_iter().filter_map(|it| keys.by_owner.get(it)).flatten();
        candidates.any(|PublicKey { kind, key }| {
            *kind == signature.info.kind && key.verify(&signature.covered, &signature.value).is_ok()
        })
    }

    /// Whom the signature speaks for, if it says.
    pub(crate) fn identify(&self, signature: &Signature) -> Result<Option<Label>, Untrusted> {
        let sender = match (&signature.info.sender, &signature.info.key, &self.0) {
            (Some(sender), ..) => {
                let text = str::from_utf8(sender).map_err(|_| Untrusted)?;
                Some(Label::segment("sender", text).map_err(|_| Untrusted)?)
            }
            (None, Some(key), Some(keys)) => keys.owners_by_key_name.get(key).cloned(),
            _ => None,
        };
        let sender = sender.filter(|sender| sender.as_str() != EVERY_OWNER);
        let is_good = self.vouches_for(sender.as_deref().unwrap_or(EVERY_OWNER), signature);
        is_good.then_some(sender).ok_or(Untrusted)
    }

    /// [`identify`](Self::identify) for an interaction, which with keys must be signed just now.
    pub(crate) fn admit(
        &self,
        signature: Option<&Signature>,
        now: Time,
    ) -> Result<Option<Label>, Untrusted> {
        let is_recent = |millis: u64| {
            u128::from(millis.abs_diff(now.as_micros() / 1000)) <= CLOCK_SKEW_MAX.as_millis()
        };
        match signature {
            None if self.0.is_none() => Ok(None),
            Some(signature)
                if self.0.is_none() || signature.info.time_millis.is_some_and(is_recent) =>
            {
                self.identify(signature)
            }
            _ => Err(Untrusted),
        }
    }
}

impl PublicKey {
    fn parse(text: &str) -> Option<Self> {
        let der = from_base64(text)?;
        if let Some(key) = der.strip_prefix(ED25519_HEADER).filter(|key| key.len() == 32) {
            let key = UnparsedPublicKey::new(&ED25519, key.to_vec());
            return Some(Self { kind: SignatureKind::ED25519, key });
        }
        let key = der.strip_prefix(P256_HEADER).filter(|key| key.len() == 65)?;
        let key = UnparsedPublicKey::new(&ECDSA_P256_SHA256_ASN1, key.to_vec());
        Some(Self { kind: SignatureKind::ECDSA, key })
    }
}
