//! Order and fairness on one connection, as `vast client` shows them.

use serde_json::{Value, json};

use crate::cluster::{Cluster, EAST, WEST};
use crate::process::Process;

/// Writes the lines, and waits for an `ok` for each.
#[track_caller]
fn perform(shell: &mut Process, lines: impl IntoIterator<Item = Value>) {
    let count = write(shell, lines);
    let answers = shell.events().filter(|line| line["line"].is_u64()).take(count);
    assert_eq!(answers.inspect(|line| assert_eq!(line["event"], "ok", "{line}")).count(), count);
}

fn write(shell: &mut Process, lines: impl IntoIterator<Item = Value>) -> usize {
    let lines: Vec<String> = lines.into_iter().map(|line| line.to_string()).collect();
    shell.write(lines.join("\n"));
    lines.len()
}

fn flush() -> Value {
    json!({"op": "flush"})
}

fn subscribe() -> Value {
    json!({"op": "subscribe", "id": "s", "channel": "chat", "area": "everywhere"})
}

fn watch(id: &str) -> Value {
    json!({"op": "watch", "id": id, "area": "everywhere"})
}

fn publish(text: &str, is_bulk: bool) -> Value {
    json!({"op": "publish", "channel": "chat", "area": "everywhere", "text": text, "bulk": is_bulk})
}

fn send(to: &str, text: &str, is_bulk: bool) -> Value {
    json!({"op": "send", "to": to, "text": text, "bulk": is_bulk})
}

/// The longest text that a player may send, which begins with `label`.
fn mebibyte(label: impl ToString) -> String {
    let label = label.to_string();
    label.clone() + &" ".repeat((1 << 20) - label.len())
}

fn label(line: &Value) -> String {
    line["text"].as_str().unwrap_or_default().trim_end().to_owned()
}

fn assert_messages_follow_their_puts(sites: &[&str]) {
    let cluster = Cluster::start("", 1, sites);
    let (mut ann, mut bob) = (cluster.shell_at("ann", WEST), cluster.shell_at("bob", EAST));
    perform(&mut bob, [subscribe(), watch("w")]);
    bob.event("watched");
    for (event, state) in [("enter", "shut"), ("update", "open")] {
        for door in 0..50 {
            let (object, at) = (format!("door/{door}"), [250, 500]);
            let put = json!({"op": "put", "object": object, "at": at, "text": state});
            let news =
                if door % 2 == 0 { publish(state, false) } else { send("bob", state, false) };
            perform(&mut ann, [put, news]);
            let [first, second] = [(); 2].map(|()| bob.events().next().unwrap());
            assert_eq!([&first["event"], &first["text"]], [event, state], "{first} {second}");
            assert_eq!(first["object"], format!("ann/{object}"));
            assert_eq!([&second["from"], &second["text"]], ["ann", state]);
        }
    }
}

#[test]
fn a_message_never_overtakes_its_senders_put_on_one_matcher() {
    assert_messages_follow_their_puts(&[WEST]);
}

#[test]
fn a_message_never_overtakes_its_senders_put_across_two_matchers() {
    assert_messages_follow_their_puts(&[WEST, EAST]);
}

#[test]
fn chat_overtakes_its_senders_bulk_sends_which_keep_their_own_order() {
    let cluster = Cluster::start("", 1, &[WEST, EAST]);
    let (mut ann, mut bob) = (cluster.shell_at("ann", WEST), cluster.shell_at("bob", EAST));
    perform(&mut bob, [subscribe()]);
    // While it is stopped, its line carries nothing.
    bob.signal("STOP");
    let bulk = |part| match part % 2 {
        0 => send("bob", &mebibyte(part), true),
        _ => publish(&mebibyte(part), true),
    };
    perform(&mut ann, (0..4).map(bulk).chain([flush(), publish("chat", false), flush()]));
    bob.signal("CONT");

    let mut heard: Vec<String> = bob.events().take(5).map(|line| label(&line)).collect();
    let place = heard.iter().position(|text| text == "chat").unwrap();
    heard.remove(place);
    assert!(place < 2, "the chat came after {place} bulk messages");
    assert_eq!(heard, ["0", "1", "2", "3"]);
}

#[test]
fn chat_overtakes_a_bulk_send_that_the_byte_limit_holds_back() {
    let cluster = Cluster::start("player_bytes_per_second_max = 10_000", 1, &[WEST]);
    let (mut ann, bob) = (cluster.shell("ann"), cluster.shell("bob"));
    // The first leaves bulk in debt for well over a minute.
    write(&mut ann, [0, 1].map(|part| send("bob", &mebibyte(part), true)));
    assert_eq!(label(&bob.event("direct")), "0");
    let chat = "longer than a frame that needs no credit ".repeat(5) + "of bytes";
    write(&mut ann, [watch("w"), send("bob", &chat, false)]);
    assert_eq!(label(&bob.event("direct")), chat);
}

#[test]
fn a_bulk_send_fails_as_a_plain_one_does_and_is_never_unreliable() {
    let cluster = Cluster::start("", 1, &[WEST]);
    let mut ann = cluster.shell("ann");
    let mut unreliable = publish("hi", true);
    unreliable["reliable"] = false.into();
    let mistakes = [
        (unreliable, "a bulk publication is always reliable"),
        (send("nobody", "hi", true), "nobody"),
        (send("ann", &(mebibyte("") + "!"), true), "payload_bytes_max"),
        (json!({"op": "send", "to": "ann", "text": "", "bulk": 1}), "expected a boolean"),
        (json!({"op": "put", "object": "a", "at": [0, 0], "bulk": true}), "unknown field `bulk`"),
    ];
    for (line, cause) in mistakes {
        write(&mut ann, [line]);
        let answer = ann.events().next().unwrap();
        assert!(answer["message"].as_str().is_some_and(|it| it.contains(cause)), "{answer}");
        assert_eq!(answer["event"], "error");
    }
}

#[test]
fn a_flooded_victim_gets_all_of_a_friends_messages_and_the_flooder_is_told_of_each_loss() {
    let settings = "player_queue_bytes_max = 3_000_000\nplayer_bytes_per_second_max = 100_000_000";
    let cluster = Cluster::start(settings, 1, &[WEST]);
    let [victim, mut friend, mut flooder] =
        ["victim", "friend", "flooder"].map(|it| cluster.shell(it));
    // While it is stopped, its line carries nothing.
    victim.signal("STOP");
    let mut accepted = Vec::new();
    for round in 0..12 {
        write(&mut flooder, [send("victim", &mebibyte(round), false)]);
        let answer = flooder.events().next().unwrap();
        assert!(
            answer["event"] == "ok" || answer.to_string().contains("queue_bytes_max"),
            "{answer}"
        );
        accepted.extend((answer["event"] == "ok").then(|| round.to_string()));
        perform(
            &mut friend,
            (0..13).map(|it| send("victim", &(13 * round + it).to_string(), false)),
        );
    }
    victim.signal("CONT");

    let (mut from_friend, mut from_flooder) = (Vec::new(), Vec::new());
    while from_friend.len() < 156 || from_flooder.last().is_none_or(|text| text != "gap") {
        let line = victim.events().next().unwrap();
        match line["from"].as_str() {
            Some("friend") => from_friend.push(label(&line)),
            Some(_) => from_flooder.push(label(&line)),
            None => from_flooder.push(line["event"].as_str().unwrap().into()),
        }
    }
    assert!(from_friend.into_iter().eq((0..156).map(|it| it.to_string())));
    assert!((1..12).contains(&accepted.len()), "{accepted:?}");
    assert_eq!(from_flooder, [accepted, vec!["gap".into()]].concat());
    perform(&mut flooder, [send("victim", "again", false)]);
    assert_eq!(victim.events().next().unwrap()["text"], "again");
}

#[test]
fn a_sender_past_its_byte_limit_is_held_back_while_a_friend_is_heard() {
    let cluster = Cluster::start("player_bytes_per_second_max = 10_000", 1, &[WEST]);
    let [victim, mut friend, mut flooder] =
        ["victim", "friend", "flooder"].map(|it| cluster.shell(it));
    // The first leaves it in debt for well over a minute.
    write(&mut flooder, [0, 1].map(|part| send("victim", &mebibyte(part), false)));
    assert_eq!(label(&victim.event("direct")), "0");
    for number in (0..156).map(|it: u32| it.to_string()) {
        perform(&mut friend, [send("victim", &number, false)]);
        let line = victim.events().next().unwrap();
        assert!(line["from"] == "friend" && label(&line) == number, "{}", label(&line));
    }
}

#[test]
fn watched_follows_exactly_10_000_enters_with_the_nearest_first() {
    let cluster = Cluster::start("", 1, &[WEST]);
    let mut maker = cluster.shell_at("maker", WEST);
    // Each distance from 1 to 10,000 once, and in no order.
    let put = |index: u32| {
        let at = [1 + index * 7919 % 10_000, 0];
        json!({"op": "put", "object": format!("crate/{index}"), "at": at})
    };
    perform(&mut maker, (0..10_000).map(put).chain([flush()]));

    let mut bob = cluster.shell_at("bob", "0,0");
    write(&mut bob, [watch("w1")]);
    let (mut distances, mut is_answered) = (Vec::new(), false);
    let end = bob.events().find(|line| {
        is_answered |= line["event"] == "ok";
        distances.extend(line["at"][0].as_u64());
        line["event"] != "ok" && line["event"] != "enter"
    });
    assert_eq!(end, Some(json!({"event": "watched", "id": "w1"})));
    assert!(is_answered);
    assert_eq!(distances.len(), 10_000);
    assert_eq!(distances.iter().zip(1..).find(|(distance, rank)| *distance != rank), None);
}

#[test]
fn each_watch_is_told_of_once_and_after_its_ok_even_behind_a_bulk_send() {
    let cluster = Cluster::start("", 1, &[WEST]);
    let (mut ann, _bob) = (cluster.shell("ann"), cluster.shell("bob"));
    for id in ["new", "new", "other"] {
        write(&mut ann, [send("bob", &mebibyte(id), true), watch(id)]);
        let lines: Vec<Value> = ann.events().take(3).collect();
        assert_eq!([&lines[0]["event"], &lines[1]["event"]], ["ok", "ok"]);
        assert_eq!(lines[2], json!({"event": "watched", "id": id}));
    }
    assert_eq!(ann.finish().success(), [""; 0]);
}
