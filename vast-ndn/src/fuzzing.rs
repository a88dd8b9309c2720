//! Feeds arbitrary bytes to everything that reads the network. Not stable.

use std::time::Duration;

use bytes::Bytes;
use vast_client::backend::Operation;
use vast_client::{Area, ObjectName, Point, Put, Time};
use vast_core::name::Name as Label;
use vast_core::wire::object::WatchSpec;

use crate::context::Context;
use crate::forwarder::{FaceId, Forwarder};
use crate::key::Signer;
use crate::management::{Command, RouteKind};
use crate::node::Arrival;
use crate::packet::{
    Data, Interest, Meta, NackReason, Name, PACKET_BYTES_MAX, Packet, Selectors, SignatureKind,
    frame_bytes, nack, tlv, with_token,
};
use crate::peer::Peer;
use crate::schema::{Schema, Stream};
use crate::{Octree, Trust};

const START: Time = Time::from_micros(1_800_000_000_000_000);

/// Reads `input` twice: as a stream of packets, and as edits to a conversation of valid ones, which
/// reaches deep without a corpus. Panics if anything is wrong.
pub fn exercise(input: &[u8]) {
    let (mut packets, mut rest) = (Vec::new(), input);
    while let Ok(Some(size)) = frame_bytes(rest) {
        packets.push(Bytes::copy_from_slice(&rest[..size]));
        rest = &rest[size..];
    }
    play(&packets);
    let mut packets: Vec<Vec<u8>> = conversation().iter().map(|packet| packet.to_vec()).collect();
    for &[which, place, byte] in input.as_chunks().0 {
        let count = packets.len();
        let packet = &mut packets[usize::from(which) % count];
        let place = usize::from(place) % packet.len();
        packet[place] = byte;
    }
    play(&packets.into_iter().map(Bytes::from).collect::<Vec<_>>());
}

fn schema() -> Schema {
    Schema::new("/p", "g", Octree::default()).expect("the names are valid")
}

/// What ann, who watches everywhere, might get from bob and cat. Its Data claims a signature that
/// `Trust::any` does not check, so that an edit does not merely spoil a digest.
pub fn conversation() -> Vec<Bytes> {
    let (schema, mut signer) = (schema(), Signer::default());
    signer.info.kind = SignatureKind::ED25519;
    let object = |name| ObjectName::new(name).expect("the name is valid");
    let (ann, bob, cat) = (object("ann/status"), object("bob/status"), object("cat/status"));
    let selectors =
        Selectors { can_be_prefix: true, must_be_fresh: true, lifetime: Duration::from_secs(1) };
    let ask = |name: Name| Interest::encode(&name, selectors, [1; 4], &[]);
    let signed = |name: Name| {
        let (name, tail) = Interest::sign(&name, b"hi", &signer.info, &signer);
        Interest::encode(&name, selectors, [2; 4], &tail)
    };
    let data = |name: Name, meta, content: &[u8]| {
        Data::encode(&name, &meta, content, &signer.info, &signer)
    };
    let envelope = [tlv::wrap(128, &[0x40; 16]), tlv::wrap(130, &[0x40; 12]), tlv::wrap(134, &[1])];
    let placed = Meta { envelope: Some(envelope.concat().into()), ..Meta::default() };
    let split = Meta { last_segment: Some(1), ..Meta::default() };
    let (root, cats) =
        (crate::octree::Octant::ROOT, schema.read(&cat, Stream::State, 0).join(["1"]));
    let mut packets = vec![
        signed(Command::Register(schema.base.join(["bob"]), RouteKind::Exclusive).name(true)),
        with_token(ask(schema.read(&ann, Stream::State, 0)), Some(&"token".into())),
        ask(schema.read(&ann, Stream::Events, 0)),
        ask(schema.discover(root, "0", false)),
        signed(schema.interact(&ann, "hit")),
        data(schema.discover(root, "0", false), Meta::default(), b"bob/status\ncat/status\n"),
        data(schema.read(&bob, Stream::State, 0).join(["4"]), placed.clone(), b"state"),
        data(schema.read(&bob, Stream::Events, 0).join(["2"]), placed, &tlv::wrap(206, b"shot")),
        data(
            schema.read(&bob, Stream::State, 4).join(["5"]),
            Meta::default(),
            b"\x0a\x05\x0d\0\0\xc0\x3f",
        ),
        data(cats.with_segment(0), split.clone(), b"1,2"),
        data(cats.with_segment(1), split, b",3"),
    ];
    if let Ok(Packet::Interest(interest)) = Packet::decode(&packets[2]) {
        packets.push(nack(&interest, NackReason::NO_ROUTE));
    }
    packets
}

/// Returns how many events the packets gave.
fn play(packets: &[Bytes]) -> usize {
    let context = Context::new(START, schema(), Trust::any(), Signer::default(), 0);
    let name = Label::new("name", "ann").expect("the name is valid");
    let mut peer = Peer::new(context, name, Point::default(), 8, Duration::MAX);
    let (area, kinds) = (Area::everywhere(), Vec::new());
    let watch = WatchSpec {
        area,
        follow: false,
        kinds,
        leave_margin: 1.0,
        falloff: None,
        echo: false,
        is_for_servers: false,
    };
    let put = Operation::Put("status", Put::at((1.0, 2.0)));
    for operation in [Operation::Watch(1, watch), put, Operation::Emit("status", b"shot")] {
        peer.perform(START, operation).expect("the operation is valid");
    }
    let (mut forwarder, mut now) = (Forwarder::new(schema(), false), START);
    for (index, packet) in packets.iter().enumerate() {
        now = now + Duration::from_millis(30);
        forwarder.receive(now, FaceId(index % 3), packet);
        forwarder.turn(now);
        for sent in peer.turn(now, vec![Arrival::Packet(packet.clone())]) {
            assert!(sent.len() <= PACKET_BYTES_MAX + packet.len() && Packet::decode(&sent).is_ok());
            forwarder.receive(now, FaceId(1), &sent);
        }
    }
    forwarder.close(now, FaceId(1));
    forwarder.turn(now + Duration::from_secs(2));
    peer.turn(now + Duration::from_secs(2), Vec::new());
    assert!(forwarder.outbox.iter().all(|(_, sent)| Packet::decode(sent).is_ok()));
    std::iter::from_fn(|| peer.mailbox.pop()).count()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_conversation_reaches_the_game() {
        // An interaction, two enters, an event, an update and `Watched`.
        assert_eq!(play(&conversation()), 6);
    }

    proptest! {
        #![proptest_config(crate::tests::seeded())]

        #[test]
        fn spoilt_packets_cause_no_panic_and_no_malformed_answer(input in prop::collection::vec(any::<u8>(), 0..24)) {
            exercise(&input);
        }
    }
}
