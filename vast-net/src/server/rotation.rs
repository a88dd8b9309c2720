//! A cluster's keys on disk: making them, and replacing them without downtime.

use std::path::PathBuf;

use super::files::{self, CA_KEY, NEXT_CA_KEY, NEXT_TOKEN_KEY, TOKEN_KEY};
use super::issuer::{cross_sign, load_key, new_identity, new_key};
use super::{Identity, Issuer};
use crate::Error;

/// How far a rotation has come. Every server must have the files of one step before the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rotation {
    /// There is one set of keys.
    Settled,
    /// New keys are trusted, and the old ones are still in use.
    Staged,
    /// New keys are in use, and the old ones are still trusted.
    Switched,
}

/// Where the keys are.
#[derive(Clone, Debug)]
pub struct KeyFolders {
    /// What every server needs.
    pub keys: PathBuf,
    /// The CA's key and the token key, which no server needs.
    pub signing: PathBuf,
}

impl KeyFolders {
    /// Makes a new cluster's keys. Refuses a folder that holds anything.
    pub fn create(&self) -> Result<(), Error> {
        for folder in [&self.keys, &self.signing] {
            if folder.read_dir().is_ok_and(|mut entries| entries.next().is_some()) {
                return Err(files::problem(
                    folder,
                    "it is not empty, and keys are never overwritten",
                ));
            }
        }
        let (ca_key, token_key) = (new_key()?, new_key()?);
        files::write(&self.signing, CA_KEY, &ca_key.serialize_pem())?;
        files::write(&self.signing, TOKEN_KEY, &token_key.serialize_pem())?;
        new_identity(&ca_key, &token_key)?.save(&self.keys)
    }

    /// What signs tickets.
    pub fn issuer(&self) -> Result<Issuer, Error> {
        Issuer::load(&self.signing, Identity::load(&self.keys)?.trust()?)
    }

    /// How far a rotation has come.
    pub fn rotation(&self) -> Result<Rotation, Error> {
        load_key(&self.signing, CA_KEY)?;
        Ok(match Identity::load(&self.keys)?.ca_certificates.len() {
            _ if self.signing.join(NEXT_CA_KEY).exists() => Rotation::Staged,
            0 | 1 => Rotation::Settled,
            _ => Rotation::Switched,
        })
    }

    fn identity_at(&self, wanted: Rotation) -> Result<Identity, Error> {
        let (state, next) = match self.rotation()? {
            rotation if rotation == wanted => return Identity::load(&self.keys),
            Rotation::Settled => ("no rotation is under way", "stage"),
            Rotation::Staged => ("new keys are staged", "switch"),
            Rotation::Switched => ("the new keys are in use", "retire"),
        };
        Err(Error::Keys(format!("{state}; the next step is `vast keys {next}`")))
    }

    /// Makes new keys, and adds them to the trust lists.
    pub fn stage(&self) -> Result<(), Error> {
        let mut identity = self.identity_at(Rotation::Settled)?;
        let (ca_key, token_key) = (new_key()?, new_key()?);
        let next = new_identity(&ca_key, &token_key)?;
        identity.ca_certificates.splice(..0, next.ca_certificates);
        identity.token_public_keys.splice(..0, next.token_public_keys);
        identity.secrets.extend(next.secrets);
        identity.web.stage(next.web);
        files::write(&self.signing, NEXT_TOKEN_KEY, &token_key.serialize_pem())?;
        files::write(&self.signing, NEXT_CA_KEY, &ca_key.serialize_pem())?;
        identity.save(&self.keys)
    }

    /// Puts the staged keys to use. Tickets made before go on working.
    pub fn switch(&self) -> Result<(), Error> {
        let mut identity = self.identity_at(Rotation::Staged)?;
        let ca_key = load_key(&self.signing, NEXT_CA_KEY)?;
        let token_key = load_key(&self.signing, NEXT_TOKEN_KEY)?;
        let next = new_identity(&ca_key, &token_key)?;
        identity.server_key = next.server_key;
        identity.server_chain = next.server_chain;
        identity.server_chain.push(cross_sign(&ca_key, &load_key(&self.signing, CA_KEY)?)?);
        identity.secrets.reverse();
        identity.save(&self.keys)?;
        files::write(&self.signing, TOKEN_KEY, &token_key.serialize_pem())?;
        files::write(&self.signing, CA_KEY, &ca_key.serialize_pem())?;
        files::remove(&self.signing, NEXT_CA_KEY)?;
        files::remove(&self.signing, NEXT_TOKEN_KEY)
    }

    /// Stops trusting the old keys, and with them every ticket made before the switch.
    pub fn retire(&self) -> Result<(), Error> {
        let mut identity = self.identity_at(Rotation::Switched)?;
        identity.ca_certificates.truncate(1);
        identity.server_chain.truncate(1);
        identity.token_public_keys.truncate(1);
        identity.secrets.truncate(1);
        identity.web.retire();
        identity.save(&self.keys)
    }
}
