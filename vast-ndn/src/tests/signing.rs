use std::time::Duration;

use rcgen::{KeyPair, PKCS_ECDSA_P256_SHA256, PKCS_ED25519, SignatureAlgorithm};
use vast_client::ErrorKind;
use vast_client::backend::Operation;

use super::rig::{Rig, SELECTORS, around, name, schema};
use crate::key::Signer;
use crate::packet::{Interest, SignatureInfo};
use crate::{Key, Trust};

/// A key, and its entry in a trust file.
fn key(owner: &str, algorithm: &'static SignatureAlgorithm) -> (Key, String) {
    let pair = KeyPair::generate_for(algorithm).unwrap();
    let entry = format!("[[key]]\nowner = {owner:?}\npublic = {:?}\n", pair.public_key_pem());
    (Key::from_pem(&pair.serialize_pem()).unwrap(), entry)
}

#[test]
fn a_key_speaks_for_its_owner_alone() {
    let ((ann_key, ann_entry), (bob_key, bob_entry)) =
        (key("ann", &PKCS_ED25519), key("bob", &PKCS_ECDSA_P256_SHA256));
    let trust = Trust::from_toml(&format!("version = 1\n{ann_entry}{bob_entry}")).unwrap();
    let mut rig = Rig::new();
    let ann = rig.join_with("ann", trust.clone(), Some(ann_key.clone()));
    let bob = rig.join_with("bob", trust, Some(bob_key));
    let (cat, dan) = (rig.join_with("cat", Trust::any(), Some(ann_key)), rig.join("dan"));
    for id in [ann, bob, cat, dan] {
        rig.put(id, "status", (1.0, 1.0), "");
        rig.watch(id, around(10.0));
    }
    assert_eq!(rig.story(ann, 10_000), ["enter bob/status v0 "]);
    assert_eq!(rig.story(bob, 0), ["enter ann/status v0 "]);

    for id in [bob, cat, dan] {
        rig.act(id, Operation::Interact { object: "ann/status", command: "hit", payload: b"" });
    }
    assert_eq!(rig.story(ann, 100), ["bob hit ann/status"]);
    for id in [cat, dan] {
        assert_eq!(rig.replies(id).remove(0).unwrap_err().kind(), ErrorKind::Forbidden);
    }
}

#[test]
fn the_first_releases_trust_file_and_key_work() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../compat/v1");
    let key = Key::load(format!("{folder}/ndn-key.pem")).unwrap();
    let mut rig = Rig::new();
    let ann = rig.join_with("ann", Trust::any(), Some(key));
    let bob = rig.join_with("bob", Trust::load(format!("{folder}/trust.toml")).unwrap(), None);
    rig.put(ann, "status", (1.0, 1.0), "");
    rig.watch(bob, around(10.0));
    assert_eq!(rig.story(bob, 10_000), ["enter ann/status v0 "]);
}

#[test]
fn a_signed_interaction_is_never_applied_again() {
    let (bob_key, entry) = key("bob", &PKCS_ED25519);
    let mut rig = Rig::new();
    let ann =
        rig.join_with("ann", Trust::from_toml(&format!("version = 1\n{entry}")).unwrap(), None);
    rig.put(ann, "status", (0.0, 0.0), "");
    let (face, signer) = (rig.face(&[]), Signer::new(&schema().base, "bob", Some(bob_key)));
    let ahead = rig.now + Duration::from_secs(29);
    let info = SignatureInfo { time_millis: Some(ahead.as_micros() / 1000), ..signer.info.clone() };
    let (full, tail) = Interest::sign(&name("ann/status/interact/hit"), b"", &info, &signer);
    for second in 0..90 {
        rig.send(face, Interest::encode(&full, SELECTORS, [second; 4], &tail));
        rig.run(1000);
    }
    assert_eq!(rig.story(ann, 0), ["bob hit ann/status"]);
}

#[test]
fn a_wrong_trust_file_says_what_is_wrong() {
    let problem = |text| Trust::from_toml(text).unwrap_err().to_string();
    assert!(problem("version = 2\nnew = 1").contains("must be 1"));
    assert!(problem("version = 1\n[[keys]]").contains("unknown field `keys`"));
    let bad_key = problem("version = 1\n[[key]]\nowner = 'ann'\npublic = 'AAAA'");
    assert!(bad_key.starts_with("line 4: the key of \"ann\""), "{bad_key}");
    assert!(Key::from_pem("hello").unwrap_err().to_string().contains("openssl genpkey"));
}

#[test]
fn key_and_trust_files_read_the_same_as_windows_saves_them() {
    let (folder, pair) =
        (tempfile::tempdir().unwrap(), KeyPair::generate_for(&PKCS_ED25519).unwrap());
    let save = |name: &str, text: String| {
        let (path, text) =
            (folder.path().join(name), format!("\u{feff}{text}").replace('\n', "\r\n"));
        let bytes: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        std::fs::write(&path, bytes).map(|()| path).unwrap()
    };
    let key = Key::load(save("ann.key", pair.serialize_pem())).unwrap();
    let entry = format!("[[key]]\nowner = 'ann'\npublic = '''\n{}'''", pair.public_key_pem());
    let trust = Trust::load(save("trust.toml", format!("version = 1\n{entry}"))).unwrap();
    let mut rig = Rig::new();
    let (ann, bob) =
        (rig.join_with("ann", Trust::any(), Some(key)), rig.join_with("bob", trust, None));
    rig.put(ann, "status", (1.0, 1.0), "");
    rig.watch(bob, around(10.0));
    assert_eq!(rig.story(bob, 10_000), ["enter ann/status v0 "]);
}
