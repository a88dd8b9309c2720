//! `vast client`.

use serde_json::{Value, json};

use crate::cluster::{Cluster, WEST};

fn answers(lines: &[Value]) -> Vec<&Value> {
    lines.iter().filter(|line| line["line"].is_u64()).collect()
}

#[test]
fn two_clients_use_every_operation_and_see_every_event() {
    let cluster = Cluster::start("", 1, &[WEST]);
    let (mut ann, mut bob) = (cluster.shell("ann"), cluster.shell("bob"));
    bob.write(
        r#"{"op":"subscribe","id":"s1","channel":"chat","area":{"point":[99,99]}}
        {"op":"subscribe","id":"s1","channel":"chat","area":{"circle":{"at":[0,0],"radius":5}},"follow":true}
        {"op":"move","to":[10,20]}
        {"op":"watch","id":"w1","area":"everywhere"}
        {"op":"put","object":"blocks/7","at":[1,1],"text":""}
        {"op":"flush"}"#,
    );
    (1..=6).for_each(|line| assert_eq!(bob.event("ok")["line"], line));

    ann.write(
        r#"{"op":"publish","channel":"chat","area":{"point":[99,99]},"text":"replaced"}
        {"op":"publish","channel":"chat","area":{"rect":{"min":[0,0],"max":[10,20]}},"text":"hi"}
        {"op":"send","to":"bob","base64":"/wA="}"#,
    );
    assert_eq!(
        bob.event("message"),
        json!({"event":"message","from":"ann","channel":"chat","text":"hi","role":"player"})
    );
    assert_eq!(
        bob.event("direct"),
        json!({"event":"direct","from":"ann","base64":"/wA=","role":"player"})
    );
    for (event, at, version) in [("enter", json!([10, 20]), 0), ("update", json!([11.5, 20, 3]), 1)]
    {
        ann.write(json!({"op":"put","object":"status","at":at,"text":"state"}).to_string());
        let expected = json!({"event":event,"object":"ann/status","at":at,"version":version,"text":"state","role":"player"});
        assert_eq!(bob.event(event), expected);
    }
    ann.write(r#"{"op":"remove","object":"status"}"#);
    assert_eq!(bob.event("leave"), json!({"event":"leave","object":"ann/status"}));
    ann.write(r#"{"op":"interact","object":"bob/blocks/7","command":"attack","text":""}"#);
    let expected = json!({"event":"interaction","from":"ann","object":"bob/blocks/7","command":"attack","text":"","role":"player"});
    assert_eq!(bob.event("interaction"), expected);

    let all_ok: Vec<Value> = (1..=7).map(|line| json!({"event":"ok","line":line})).collect();
    assert_eq!(ann.finish().json(), all_ok);
    bob.write("{\"op\":\"unsubscribe\",\"id\":\"s1\"}\n{\"op\":\"unwatch\",\"id\":\"w1\"}");
    assert_eq!(bob.finish().json(), [7, 8].map(|line| json!({"event":"ok","line":line})));
}

#[test]
fn each_bad_line_gets_one_error_and_the_session_goes_on() {
    let cluster = Cluster::start("", 1, &[WEST]);
    let publish = |rest: &str| format!(r#"{{"op":"publish","channel":"c",{rest}}}"#).into_bytes();
    let area = |area: &str| publish(&format!(r#""text":"","area":{area}"#));
    let put = |rest: &str| format!(r#"{{"op":"put","object":"o","at":[0,0],{rest}}}"#).into_bytes();
    let crowd = json!((0..257).map(|number| number.to_string()).collect::<Vec<_>>());
    let cases: Vec<(Vec<u8>, &str)> = vec![
        (b"hello".into(), "one JSON object"),
        (b"{\"op\":\"move\",".into(), "invalid JSON"),
        (b"{\"op\":\"send\",\"to\":\"\xff\"}".into(), "UTF-8"),
        (vec![b'x'; 9 << 20], "longer than"),
        (br#"{"op":"dance"}"#.into(), "dance"),
        (br#"{"op":"flush","now":true}"#.into(), "unknown field `now`"),
        (br#"{"op":"move","to":[NaN,0]}"#.into(), "invalid JSON"),
        (br#"{"op":"move","to":[1e999,0]}"#.into(), "out of range"),
        (br#"{"op":"move","to":[1e26,0]}"#.into(), "1e9"),
        (br#"{"op":"move","to":[1]}"#.into(), "2 or 3"),
        (br#"{"op":"send","to":"nobody","text":""}"#.into(), "nobody"),
        (br#"{"op":"unsubscribe","id":"s9"}"#.into(), "s9"),
        (br#"{"op":"interact","object":"nobody/x","command":"c"}"#.into(), "nobody"),
        (area("[1,2]"), r#"write it like {"point":[1,2]}"#),
        (area(r#"{"circle":{"at":[0,0],"radius":-1}}"#), "radius"),
        (area(r#"{"polygon":[[0,0],[9,9],[9,0],[0,9]]}"#), "polygon"),
        (publish(r#""area":"everywhere""#), "`text`"),
        (publish(r#""area":"everywhere","text":"","base64":"""#), "not both"),
        (publish(r#""area":"everywhere","base64":"!""#), "`base64`"),
        (put(r#""rotation":90"#), "write it like [0,0,0,1]"),
        (put(r#""rotation":[0,0,1]"#), "bad `rotation`"),
        (put(r#""rotation":[0,0,0,1,0]"#), "bad `rotation`"),
        (put(r#""rotation":[0,0,0,0]"#), "of length 1"),
        (put(r#""rotation":[0,0,0,1e300]"#), "of length 1"),
        (put(r#""precision":"fine""#), "write it like 0.01"),
        (put(r#""precision":-0.01"#), "from 1e-6 to 1e6"),
        (put(r#""precision":1e-300"#), "from 1e-6 to 1e6"),
        (put(r#""rotation_precision":0.5"#), "from 1e-5 to 0.1"),
        (put(r#""colour":1"#), "unknown field `colour`"),
        (put(r#""audience":"ann""#), r#"write it like {"names":["ann"]"#),
        (put(r#""audience":null"#), "bad `audience`"),
        (put(r#""audience":[]"#), "bad `audience`"),
        (put(r#""audience":{"name":["ann"]}"#), "unknown field `name`"),
        (put(r#""audience":{"groups":"red"}"#), "bad `audience`"),
        (put(r#""audience":{"groups":[""]}"#), "the group is empty"),
        (put(&format!(r#""audience":{{"names":{crowd}}}"#)), "256"),
        (put(r#""controller":["ann"]"#), "bad `controller`"),
        (put(r#""controller":"a/b""#), "contains `/`"),
        (
            publish(r#""area":"everywhere","text":"","audience":{"anywhere":true}"#),
            "only an object's",
        ),
        (br#"{"op":"input","object":"ann/o"}"#.into(), "`text`"),
        (br#"{"op":"input","object":"o","text":""}"#.into(), "<owner>/<type>"),
        (json!({"op":"input","object":"a/o","text":"x".repeat(513)}).to_string().into(), "512"),
        (br#"{"op":"group","client":"bob","add":"red"}"#.into(), r#"write it like ["red"]"#),
        (br#"{"op":"attach","client":"bob"}"#.into(), "missing field `object`"),
        (br#"{"op":"give","object":"nothing","to":"bob"}"#.into(), "nothing"),
        (br#"{"op":"accept","offer":1}"#.into(), "no offer 1"),
    ];
    let mut ann = cluster.shell("ann");
    for (line, _) in &cases {
        ann.write(line);
        ann.write(" \r\n\u{feff}{\"op\":\"move\",\"to\":[1,2]}\r");
    }
    let lines = ann.finish().json();
    assert_eq!(answers(&lines).len(), 2 * cases.len());
    for (index, (pair, (_, cause))) in answers(&lines).chunks(2).zip(&cases).enumerate() {
        let message = pair[0]["message"].as_str().unwrap_or_default();
        assert!(
            pair[0]["line"] == 3 * index + 1 && message.contains(cause),
            "{cause}: {}",
            pair[0]
        );
        assert_eq!(*pair[1], json!({"event":"ok","line":3 * index + 3}));
    }
}

#[test]
fn a_hundred_thousand_piped_lines_are_answered_and_delivered_in_order() {
    const COUNT: usize = 100_000;
    let settings =
        "player_operations_per_second_max = 1_000_000\nplayer_queue_bytes_max = 99_000_000";
    let cluster = Cluster::start(settings, 1, &[WEST]);
    let (mut ann, mut bob) = (cluster.shell("ann"), cluster.shell("bob"));
    bob.write(r#"{"op":"subscribe","id":"s","channel":"c","area":"everywhere"}"#);
    bob.event("ok");
    // Together more than the SDK's send queue holds.
    let text = |number: usize| format!("{number:0200}");
    let line = |number| match number % 10 {
        0 => json!({"op":"send","to":"bob","text":text(number)}).to_string(),
        _ => json!({"op":"publish","channel":"c","area":{"point":[0,0]},"text":text(number)})
            .to_string(),
    };
    ann.write((0..COUNT).map(line).collect::<Vec<_>>().join("\n"));
    let expected = (1..=COUNT).map(|line| format!(r#"{{"event":"ok","line":{line}}}"#));
    assert!(ann.finish().success().into_iter().eq(expected));
    for number in 0..COUNT {
        assert_eq!(
            bob.event(if number % 10 == 0 { "direct" } else { "message" })["text"],
            text(number)
        );
    }
}

#[test]
fn a_client_that_is_closed_says_why_and_fails() {
    let cluster = Cluster::start("", 1, &[WEST]);
    let (mut first, _second) = (cluster.shell("ann"), cluster.shell("ann"));
    let message = first.event("closed")["message"].as_str().unwrap().to_owned();
    first.finish().assert_failure(1, &message);
}

#[test]
fn a_terminated_client_leaves_at_once() {
    let cluster = Cluster::start("client_timeout = '1h'", 1, &[WEST]);
    let (mut ann, mut bob) = (cluster.shell("ann"), cluster.shell("bob"));
    ann.write(r#"{"op":"put","object":"status","at":[0,0]}"#);
    bob.write(r#"{"op":"watch","id":"w","area":"everywhere"}"#);
    bob.event("enter");
    ann.signal("TERM");
    assert_eq!(bob.event("leave")["object"], "ann/status");
    assert_eq!(ann.finish().stderr, "");
}
