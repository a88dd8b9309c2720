//! Interests.

use std::time::Duration;

use bytes::Bytes;

use super::{Component, Malformed, Name, Sign, Signature, SignatureInfo, sha256, tlv};

const CAN_BE_PREFIX: u64 = 33;
const MUST_BE_FRESH: u64 = 18;
const FORWARDING_HINT: u64 = 30;
const NONCE: u64 = 10;
const LIFETIME: u64 = 12;
const HOP_LIMIT: u64 = 34;
const PARAMETERS: u64 = 36;
const SIGNATURE_INFO: u64 = 44;
const SIGNATURE_VALUE: u64 = 46;

const LIFETIME_DEFAULT: Duration = Duration::from_secs(4);
/// Nothing is held for longer, whatever an Interest asks.
const LIFETIME_MAX: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Selectors {
    pub(crate) can_be_prefix: bool,
    pub(crate) must_be_fresh: bool,
    pub(crate) lifetime: Duration,
}

#[derive(Clone, Debug)]
pub(crate) struct Interest {
    pub(crate) name: Name,
    pub(crate) selectors: Selectors,
    pub(crate) nonce: Option<[u8; 4]>,
    pub(crate) parameters: Option<Bytes>,
    pub(crate) signature: Option<Box<Signature>>,
    /// The link's PIT token, which the answer must carry.
    pub(crate) token: Option<Bytes>,
    pub(crate) wire: Bytes,
}

impl Interest {
    pub(super) const TYPE: u64 = 5;

    /// `body` is the value of the element `wire`.
    pub(super) fn decode(wire: &Bytes, body: &[u8]) -> Result<Self, Malformed> {
        #[rustfmt::skip]
        let [name, prefix, fresh, _, nonce, lifetime, _, parameters, info, value] = tlv::fields(body, [
            Name::TYPE, CAN_BE_PREFIX, MUST_BE_FRESH, FORWARDING_HINT, NONCE, LIFETIME, HOP_LIMIT,
            PARAMETERS, SIGNATURE_INFO, SIGNATURE_VALUE,
        ])?;
        let name = name.filter(|name| name.start == 0 && !name.value.is_empty());
        let name = name.ok_or(Malformed("an Interest does not begin with a name"))?;
        let name = Name::decode(wire.slice_ref(name.value))?;
        check_digest(&name, parameters.map(|parameters| &body[parameters.start..]))?;
        let signature = match (parameters, info, value) {
            (_, None, None) => None,
            (Some(parameters), Some(info), Some(value)) => {
                let mut covered = Vec::new();
                for part in name.components().filter(|it| it.kind != Component::PARAMETERS_DIGEST) {
                    tlv::put(&mut covered, part.kind, part.value);
                }
                covered.extend_from_slice(&body[parameters.start..value.start]);
                let info = SignatureInfo::decode(wire, info.value)?.unfolded()?;
                let (covered, value) = (covered.into(), wire.slice_ref(value.value));
                Some(Box::new(Signature { info, covered, value }))
            }
            _ => return Err(Malformed("a signed Interest lacks a part")),
        };
        let lifetime = lifetime.map(tlv::Element::integer).transpose()?;
        let lifetime = lifetime.map_or(LIFETIME_DEFAULT, Duration::from_millis).min(LIFETIME_MAX);
        let (can_be_prefix, must_be_fresh) = (prefix.is_some(), fresh.is_some());
        let nonce = nonce.map(|nonce| nonce.value.try_into()).transpose();
        Ok(Self {
            name,
            selectors: Selectors { can_be_prefix, must_be_fresh, lifetime },
            nonce: nonce.map_err(|_| Malformed("a nonce has 4 bytes"))?,
            parameters: parameters.map(|parameters| wire.slice_ref(parameters.value)),
            signature,
            token: None,
            wire: wire.clone(),
        })
    }

    /// `tail` is empty, or comes with `name` from [`Self::sign`].
    pub(crate) fn encode(name: &Name, selectors: Selectors, nonce: [u8; 4], tail: &[u8]) -> Bytes {
        let mut body = Vec::with_capacity(name.as_bytes().len() + tail.len() + 24);
        tlv::put(&mut body, Name::TYPE, name.as_bytes());
        if selectors.can_be_prefix {
            tlv::put(&mut body, CAN_BE_PREFIX, &[]);
        }
        if selectors.must_be_fresh {
            tlv::put(&mut body, MUST_BE_FRESH, &[]);
        }
        tlv::put(&mut body, NONCE, &nonce);
        tlv::put_integer(&mut body, LIFETIME, selectors.lifetime.as_millis() as u64);
        body.extend_from_slice(tail);
        tlv::wrap(Self::TYPE, &body).into()
    }

    /// The full name and the tail of a signed Interest. They stay the same when it is sent again.
    pub(crate) fn sign(
        name: &Name,
        parameters: &[u8],
        info: &SignatureInfo,
        signer: &impl Sign,
    ) -> (Name, Bytes) {
        let mut tail = tlv::wrap(PARAMETERS, parameters);
        tlv::put(&mut tail, SIGNATURE_INFO, &info.folded().encode());
        let value = signer.sign(&[name.as_bytes(), &tail].concat());
        tlv::put(&mut tail, SIGNATURE_VALUE, &value);
        let digest = sha256(&tail);
        let append = |out: &mut _| tlv::put(out, Component::PARAMETERS_DIGEST, digest.as_ref());
        (name.extended(append), tail.into())
    }
}

fn check_digest(name: &Name, tail: Option<&[u8]>) -> Result<(), Malformed> {
    let mut digests = name.components().filter(|part| part.kind == Component::PARAMETERS_DIGEST);
    match (digests.next(), digests.next(), tail) {
        (None, _, None) => Ok(()),
        (Some(digest), None, Some(tail)) if digest.value == sha256(tail).as_ref() => Ok(()),
        _ => Err(Malformed("the name's digest does not match the parameters")),
    }
}
