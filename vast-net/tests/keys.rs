//! Tickets, tokens and the rotation of keys.

mod folders;

use std::fs;
use std::sync::Arc;
use std::time::{Duration, Instant};

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use folders::{load, on_disk};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rustls::pki_types::PrivateKeyDer;
use rustls::pki_types::pem::PemObject;
use vast_core::error::ErrorKind;
use vast_core::grants::{Authority, Rights, Role};
use vast_core::io::{Input, Net, Node, Protocol};
use vast_core::name::Name;
use vast_core::time::Time;
use vast_net::{Claims, Driver, Guards, Issuer, KeyFolders, Keys, Rotation, Ticket};

fn at(seconds: u64) -> Time {
    Time::from_micros(seconds * 1_000_000)
}

fn ticket(issuer: &Issuer) -> Ticket {
    let claims = Claims::new("chess", "ann", Role::Player, at(2000)).unwrap();
    issuer.ticket(&["play.example.com:4433".into(), "[::1]:1".into()], &claims).unwrap()
}

/// A JWT made as RFC 7515 says, without the library under test.
fn by_hand(folders: &KeyFolders, header: &str, body: &str) -> String {
    use ring::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};
    let random = ring::rand::SystemRandom::new();
    let der = PrivateKeyDer::from_pem_file(folders.signing.join("token.key")).unwrap();
    let key = EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, der.secret_der(), &random);
    let signed = [header, body].map(|part| BASE64_URL_SAFE_NO_PAD.encode(part)).join(".");
    let signature = key.unwrap().sign(&random, signed.as_bytes()).unwrap();
    format!("{signed}.{}", BASE64_URL_SAFE_NO_PAD.encode(signature))
}

const ES256: &str = r#"{"alg":"ES256","typ":"JWT"}"#;

#[test]
fn a_ticket_is_a_prefix_and_a_token_and_survives_whitespace() {
    let ticket = ticket(&Issuer::generate().unwrap().0);
    let text = Ticket::prefix(ticket.entries(), ticket.trust()) + ticket.token();
    let wrapped = format!("  {}\r\n{}\n", &text[..70], &text[70..]);
    let read = Ticket::parse(&wrapped).unwrap();
    assert_eq!((read.entries(), read.to_string()), (ticket.entries(), text));
    assert!(!format!("{read:?}").contains(ticket.token()));
}

#[test]
fn a_malformed_ticket_is_told_why() {
    let ticket = ticket(&Issuer::generate().unwrap().0);
    let text = ticket.to_string();
    for (input, cause) in [
        ("\n", "empty"),
        ("hello", "does not start with"),
        (ticket.token(), "bare JWT"),
        (&text.replacen("vast1", "vast2", 1), "version 2"),
        (&text[..100], "cut short"),
        (text.rsplit_once('.').unwrap().0, "cut short"),
        (&text.replacen('e', "!", 1), "damaged"),
        (&"x".repeat(100_000), "the most is"),
    ] {
        let error = Ticket::parse(input).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn grants_come_back_as_signed_until_they_expire() {
    let (issuer, identity) = Issuer::generate().unwrap();
    let keys = Keys::new(identity).unwrap();
    let mut claims = Claims::new("chess", "*", Role::Server, at(2000)).unwrap();
    claims.grants.channels = Some(vec![Name::new("channel", "team/*").unwrap()]);
    claims.grants.extent_max = Some(250.5);
    let token = issuer.token(&claims).unwrap();
    assert_eq!(keys.verify(&token, at(1999)), Ok(claims.grants));
    assert!(keys.verify(&token, at(2005)).unwrap_err().to_string().contains("expired 5 s ago"));
}

#[test]
fn a_backends_own_claims_are_ignored_and_defaults_apply() {
    let (_dir, folders) = on_disk();
    let token = by_hand(&folders, ES256, r#"{"sub":"ann","exp":2000.5,"aud":"x","iat":1}"#);
    let expected = Claims::new("default", "ann", Role::Player, at(0)).unwrap().grants;
    assert_eq!(load(&folders).verify(&token, at(1000)), Ok(expected));
}

fn names(texts: &[&str]) -> Vec<Name> {
    texts.iter().map(|text| Name::new("name", text).unwrap()).collect()
}

#[test]
fn each_right_comes_back_as_signed_in_a_form_that_the_first_release_refuses() {
    let (issuer, identity) = Issuer::generate().unwrap();
    let (keys, none) = (Keys::new(identity).unwrap(), Rights::default);
    for rights in [
        none(),
        Rights { publish: Some(names(&["chat", "team/*"])), ..none() },
        Rights { subscribe: Some(Vec::new()), ..none() },
        Rights { send_to: Some(names(&["gs"])), ..none() },
        Rights { create: Some(Vec::new()), ..none() },
        Rights { groups: names(&["blue", "red"]), ..none() },
        Rights { is_tethered: true, ..none() },
    ] {
        for channels in [None, Some(Vec::new()), Some(names(&["chat"]))] {
            let mut claims = Claims::new("chess", "ann", Role::Player, at(2000)).unwrap();
            (claims.grants.rights, claims.grants.channels) = (rights.clone(), channels);
            let token = issuer.token(&claims).unwrap();
            assert_eq!(keys.verify(&token, at(1000)), Ok(claims.grants));
            let body = BASE64_URL_SAFE_NO_PAD.decode(token.split('.').nth(1).unwrap()).unwrap();
            let body: serde_json::Value = serde_json::from_slice(&body).unwrap();
            // That release takes only a list there.
            assert_eq!(body["channels"].is_object(), rights != none(), "{body}");
        }
    }
}

#[test]
fn a_backend_writes_a_right_as_a_list_or_one_text_and_none_allows_nothing() {
    let (_dir, folders) = on_disk();
    let body = r#"{"sub":"ann","exp":2000,"channels":["chat","world"],"publish":"none","subscribe":["wor*"],
        "send_to":"gs","create":[],"groups":["red","blue","red"],"group":"green","tethered":true}"#;
    let grants = load(&folders).verify(&by_hand(&folders, ES256, body), at(1000)).unwrap();
    let expected = Rights {
        publish: Some(Vec::new()),
        subscribe: Some(names(&["wor*"])),
        send_to: Some(names(&["gs"])),
        create: Some(Vec::new()),
        groups: names(&["blue", "green", "red"]),
        is_tethered: true,
    };
    assert_eq!(grants.rights, expected);
    // A channel must pass both `channels` and the right.
    let may_hear = ["world", "worlds", "chat"].map(|it| grants.check_subscribe(it).is_ok());
    assert_eq!(may_hear, [true, false, false]);
    assert!(grants.check_publish("none").is_err() && grants.check_send("gs2").is_err());
}

#[test]
fn a_right_that_cannot_be_read_refuses_the_ticket_instead_of_allowing_all() {
    let (_dir, folders) = on_disk();
    let keys = load(&folders);
    let too_many: Vec<_> = (0..65).map(|group| group.to_string()).collect();
    for (claim, cause) in [
        (r#""publish":false"#, "`publish`"),
        (r#""publish":["chat","none"]"#, "`none`"),
        (r#""subscribe":[7]"#, "`subscribe`"),
        (r#""send_to":{"gs":true}"#, "`send_to`"),
        (r#""create":"""#, "`create`"),
        (r#""groups":[["red"]]"#, "`groups`"),
        (r#""group":"""#, "group"),
        (&format!(r#""groups":{too_many:?}"#), "64"),
        (r#""tethered":"true""#, "`tethered`"),
        (r#""channels":{}"#, "`channels`"),
        (r#""channels":{"list":"chat"}"#, "`list`"),
    ] {
        let token = by_hand(&folders, ES256, &format!(r#"{{"sub":"ann","exp":2000,{claim}}}"#));
        let error = keys.verify(&token, at(1000)).unwrap_err();
        assert!(
            error.kind() == ErrorKind::Ticket && error.to_string().contains(cause),
            "{claim}: {error}"
        );
    }
}

#[test]
fn each_kind_of_bad_token_is_named() {
    let (_dir, folders) = on_disk();
    let keys = load(&folders);
    let good = r#"{"sub":"ann","exp":2000}"#;
    let with = |body: &str| by_hand(&folders, ES256, body);
    for (token, cause) in [
        (by_hand(&on_disk().1, ES256, good), "wrong signature"),
        (by_hand(&folders, r#"{"alg":"none"}"#, good), "only ES256"),
        (by_hand(&folders, r#"{"alg":"HS256"}"#, good), "only ES256"),
        ("nonsense".into(), "no JWT"),
        (with("[]"), "malformed"),
        (with(r#"{"sub":"ann"}"#), "`exp`"),
        (with(r#"{"exp":2000}"#), "`sub`"),
        (with(r#"{"sub":"a/b","exp":2000}"#), "contains `/`"),
        (with(r#"{"sub":"ann","exp":2000,"nbf":1500}"#), "not valid for another"),
        (with(r#"{"sub":"ann","exp":2000,"role":"god"}"#), "`role`"),
        (with(r#"{"sub":"ann","exp":2000,"channels":"chat"}"#), "`channels`"),
        (with(r#"{"sub":"ann","exp":2000,"extent_max":-1}"#), "`extent_max`"),
    ] {
        let error = keys.verify(&token, at(1000)).unwrap_err();
        assert!(error.kind() == ErrorKind::Ticket && error.to_string().contains(cause), "{error}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_changed_character_never_changes_the_grants(index: prop::sample::Index, new: char) {
        let (issuer, identity) = Issuer::generate().unwrap();
        let (ticket, keys) = (ticket(&issuer), Keys::new(identity).unwrap());
        let mut text = ticket.to_string();
        let index = index.index(text.len());
        text.replace_range(index..=index, &new.to_string());
        if let Ok(read) = Ticket::parse(&text) && keys.verify(read.token(), at(0)).is_ok() {
            prop_assert_eq!(read.token(), ticket.token());
        }
    }
}

#[cfg(unix)]
#[test]
fn private_files_are_private_and_never_overwritten() {
    use std::os::unix::fs::PermissionsExt;
    let (dir, folders) = on_disk();
    for name in ["keys/server.key", "keys/cluster.secret", "signing/ca.key", "signing/token.key"] {
        assert_eq!(
            fs::metadata(dir.path().join(name)).unwrap().permissions().mode() & 0o777,
            0o600
        );
    }
    assert!(folders.create().unwrap_err().to_string().contains("never overwritten"));
}

#[test]
fn a_broken_file_is_named_and_leaves_the_running_keys_alone() {
    let (_dir, folders) = on_disk();
    let (keys, ticket) = (load(&folders), ticket(&folders.issuer().unwrap()));
    for name in ["ca.pem", "server.pem", "server.key", "token.pub", "cluster.secret", "web.key"] {
        let path = folders.keys.join(name);
        let good = fs::read(&path).unwrap();
        for bad in ["rubbish", ""] {
            fs::write(&path, bad).unwrap();
            assert!(keys.reload().unwrap_err().to_string().contains(name));
            assert!(keys.verify(ticket.token(), at(0)).is_ok());
        }
        fs::write(&path, good).unwrap();
    }
    assert!(!keys.reload().unwrap());
}

#[test]
fn key_files_read_the_same_when_pasted_and_saved_on_windows() {
    let (_dir, folders) = on_disk();
    let keys = load(&folders);
    for file in [&folders.keys, &folders.signing].map(fs::read_dir).into_iter().flatten().flatten()
    {
        let path = file.unwrap().path();
        let text = format!("\u{feff}\n{}", fs::read_to_string(&path).unwrap());
        let text = text.replace('\n', " \r\n  ");
        fs::write(path, text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>())
            .unwrap();
    }
    assert!(!keys.reload().unwrap());
    assert!(keys.verify(ticket(&folders.issuer().unwrap()).token(), at(0)).is_ok());
}

/// Whether a connection was accepted, once that is known.
#[derive(Default)]
struct Outcome(Option<bool>);

impl Node for Outcome {
    fn handle(&mut self, _: Time, input: Input, _: &mut dyn Net) {
        match input {
            Input::Accepted { .. } => self.0 = Some(true),
            Input::Closed { .. } => self.0 = Some(false),
            _ => {}
        }
    }

    fn turn(&mut self, _: Time, _: &mut dyn Net) {}

    fn deadline(&self) -> Option<Time> {
        None
    }
}

fn server(keys: &Arc<Keys>) -> Driver {
    Driver::server(&"127.0.0.1:0".into(), keys.clone(), Guards::default()).unwrap()
}

fn connects(mut from: Driver, protocol: Protocol, to: &Arc<Keys>) -> bool {
    let (mut to, mut outcome, started) = (server(to), Outcome::default(), Instant::now());
    from.dial(&to.local_address().unwrap().into(), protocol);
    loop {
        for driver in [&mut from, &mut to] {
            driver.wait(Some(driver.now() + Duration::from_millis(1)));
            driver.pump(&mut outcome);
        }
        assert!(started.elapsed() < Duration::from_secs(60));
        if let Some(is_accepted) = outcome.0 {
            return is_accepted;
        }
    }
}

fn admits(keys: &Arc<Keys>, ticket: &Ticket) -> [bool; 2] {
    let client = Driver::client(ticket.trust()).unwrap();
    [connects(client, Protocol::Client, keys), keys.verify(ticket.token(), at(0)).is_ok()]
}

#[test]
fn servers_one_step_apart_work_together_all_through_a_rotation() {
    let (_dir, folders) = on_disk();
    let (early, late, stolen) = (load(&folders), load(&folders), load(&folders));
    let old_ticket = ticket(&folders.issuer().unwrap());
    for step in [KeyFolders::stage, KeyFolders::switch, KeyFolders::retire] {
        step(&folders).unwrap();
        assert!(step(&folders).unwrap_err().to_string().contains("the next step is"));
        assert!(early.reload().unwrap());
        let new_ticket = ticket(&folders.issuer().unwrap());
        for (a, b) in [(&early, &late), (&late, &early)] {
            assert!(connects(server(a), Protocol::Server, b));
            assert!(b.verify_mac(b"handoff", &a.mac(b"handoff")));
            assert_eq!(admits(a, &new_ticket), [true; 2]);
        }
        let is_retired = folders.rotation().unwrap() == Rotation::Settled;
        assert_eq!(admits(&early, &old_ticket), [!is_retired; 2]);
        assert!(late.reload().unwrap());
    }
    assert!(!connects(server(&stolen), Protocol::Server, &late));
    assert!(!late.verify_mac(b"handoff", &stolen.mac(b"handoff")));
}
