//! The kinds of call, event, frame and fault that a conversation contains, read from its steps.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use serde::Serialize;
use serde_json::Value;
use vast_client::engine::PeerMessage;
use vast_core::grants::Role;
use vast_core::time::Time;
use vast_core::wire::client::Down;
use vast_core::wire::{control, hot};

use super::format::{
    Conversation, ENTRY, Event, Op, SIDE, Sent, Step, datagram, name_of, plain_message, split,
};

/// A group and a name in it, such as `event gap`.
pub type Kind = String;

/// What the checked-in set must contain, by group.
const REQUIRED: [(&str, &str); 6] = [
    (
        "call",
        "connect move subscribe watch set_area cancel set_budget publish send flush room create update \
         emit remove give set_event_floor set_adopts interact reply refuse renew leave \
         input presence group attach detach disconnect judge_offers accept decline",
    ),
    (
        "outcome",
        "connect:ok connect:ticket connect:full connect:unavailable subscribe:ok watch:ok set_area:ok \
         cancel:ok flush:ok flush:unconfirmed room:ok update:unchanged update:unavailable \
         give:ok give:refused give:notFound give:timedOut give:unconfirmed \
         interact:ok interact:refused interact:notFound interact:timedOut \
         create:invalid move:invalid send:invalid send:limit publish:closed leave:ok \
         presence:ok presence:forbidden group:ok group:notFound group:unconfirmed attach:ok detach:ok \
         disconnect:ok input:limit move:forbidden publish:forbidden subscribe:forbidden send:forbidden \
         create:forbidden watch:forbidden",
    ),
    (
        "event",
        "message:reliable message:unreliable direct enter update leave:removed leave:out-of-view emitted \
         watched skipped interaction adopted revoked rejected handoff gap closed:closed closed:replaced \
         closed:unavailable closed:banned input offer joined left:left left:replaced left:kicked left:lost",
    ),
    (
        "received",
        "Go Queued Welcome Closed Handoff Attached End Epoch Done Failed Rejected Gap Source Message \
         Enter Update Patch Keyframes Samples Leave Event Synced Revoked TransferToken Direct Ask Offer Revoke \
         Answer.Done Answer.Refused Answer.NotFound Answer.Moved Piece Assemble Watched \
         Input RestrictedOffer Standing Placed Joined Left PresenceSynced",
    ),
    (
        "sent",
        "Join Attach End Stay Leave Epoch Subscribe Unsubscribe Watch Unwatch Budget Flush Move Publish \
         Create Update Emit Remove Release Transfer Direct Ask Offer Revoke \
         Answer.Done Answer.Refused Answer.NotFound Answer.Moved Staged \
         ExtendedPublish Inputs Restrict RestrictedOffer Assign Presence",
    ),
    (
        "case",
        "cut-stream lost-datagram reordered-datagram datagram-of-a-later-epoch datagram-of-an-earlier-epoch \
         datagram-before-its-source repeated-message frames-held-in-a-handoff datagram-held-in-a-handoff \
         handoff-timed-out handoff-refused resume-in-a-handoff resume-after-silence resume-after-hang-up \
         silence-that-ends resume-in-a-resume failed-join resume-with-sends resume-with-objects call-without-a-matcher \
         events-held-in-a-resume leave-on-synced ring-on-enter new-birth new-manager mac-renewed \
         silence-in-a-handoff event-after-a-failed-handover \
         rotation-in-view update-with-extras adoption-with-extras sample-in-a-datagram \
         keyframes-held-in-a-handoff bulk-publish bulk-send bulk-rejected bulk-without-a-matcher \
         bulk-held-in-a-handoff resume-with-bulk handoff-behind-bulk flush-behind-bulk leave-behind-bulk \
         cut-side-stream piece-from-the-old-home piece-from-the-new-home datagram-to-both-homes \
         state-before-a-message watched-again \
         update-after-a-change-of-access access-changed-in-view input-confirmed input-held-in-a-handover \
         input-for-an-adopted-object repeated-input presence-through-a-handoff presence-through-a-resume \
         left-on-synced relative-publication standing-in-a-resume take-back-refused take-back-granted \
         offer-through-a-resume adoption-through-a-resume message-from-a-server",
    ),
];

/// Every kind that the checked-in set must contain.
pub fn required() -> BTreeSet<Kind> {
    let kinds = REQUIRED.iter().flat_map(|(group, names)| {
        names.split_whitespace().map(move |name| format!("{group} {name}"))
    });
    kinds.collect()
}

/// The kinds in one conversation.
pub fn kinds(conversation: &Conversation) -> BTreeSet<Kind> {
    let mut survey = Survey::default();
    for step in &conversation.steps {
        survey.note_names(step);
        survey.note_route(step);
        survey.note_lanes(step);
        survey.note_objects(step);
        survey.note_extras(step);
        survey.note_side(step);
        survey.note_authority(step);
    }
    survey.kinds
}

/// What one connection has carried.
#[derive(Default)]
struct Link {
    epoch: u64,
    sources: BTreeSet<u64>,
    /// The highest seq or version in a datagram, by tag and alias.
    newest: BTreeMap<(u8, u64), u64>,
    last_pong: Option<Time>,
}

#[derive(Default)]
struct Survey {
    kinds: BTreeSet<Kind>,
    ops: BTreeMap<u32, String>,
    links: BTreeMap<String, Link>,
    /// The new home, once it has said `Attached`.
    attached: Option<String>,
    /// Why a session that had begun is looking for a matcher.
    resume: Option<&'static str>,
    is_joining: bool,
    is_restoring: bool,
    /// The birth and the manager that each object was last seen with.
    objects: BTreeMap<String, (u64, String)>,
    /// The patterns of all that has gone on side streams.
    sent_aside: BTreeSet<String>,
    /// The watches of which the game has had a `watched`.
    watched: BTreeSet<u32>,
    /// Whether each object was last seen with an audience, and its controller.
    access: BTreeMap<String, (bool, Option<String>)>,
    adopted: BTreeSet<String>,
    is_handed_off: bool,
    has_standing: bool,
}

impl Survey {
    fn add(&mut self, group: &str, name: &str) {
        self.kinds.insert(format!("{group} {name}"));
    }

    fn case(&mut self, name: &str, holds: bool) {
        if holds {
            self.add("case", name);
        }
    }

    fn note_names(&mut self, step: &Step) {
        if let Some(call) = &step.call {
            let op = json(call)["op"].as_str().unwrap_or_default().to_owned();
            self.add("call", &op);
            self.ops.insert(call.n, op);
        }
        for (call, outcome) in &step.outcomes {
            self.add("outcome", &format!("{}:{}", self.ops[call], name_of(outcome)));
        }
        step.events.iter().for_each(|event| self.add("event", &event_name(event)));
        step.stream.iter().chain(&step.side).for_each(|frame| self.add("received", name_of(frame)));
        for frame in step.sent.values().flatten().flat_map(Sent::patterns) {
            self.add("sent", name_of(frame));
        }
    }

    fn note_route(&mut self, step: &Step) {
        let is_held = step.from.is_some() && step.from == self.attached;
        self.case("frames-held-in-a-handoff", is_held && step.receives("Message"));
        let has_data = |bytes: &Vec<u8>| split(bytes).1.iter().any(|body| hot::is_hot(body));
        self.case(
            "datagram-held-in-a-handoff",
            is_held && datagram(step).as_ref().is_some_and(has_data),
        );
        self.case("handoff-timed-out", step.sends("Stay") && !step.has_input());
        self.case("handoff-refused", step.sends("Stay") && step.has_input());
        let is_silent = step.searching == Some(true) && !step.has_input();
        self.case("silence-in-a-handoff", is_silent && self.attached.is_some());
        let has_gap = step.events.contains(&Event::Gap);
        self.case("events-held-in-a-resume", self.is_restoring && has_gap && step.events.len() > 1);
        self.is_restoring &= !has_gap;
        self.case(
            "call-without-a-matcher",
            self.resume.is_some() && self.is_joining && step.call.is_some(),
        );
        self.case("failed-join", self.is_joining && step.sends("Join"));
        self.is_joining |= step.sends("Join");

        if step.receives("Attached") {
            self.attached = step.from.clone();
        } else if step.searching == Some(true) && step.call.is_none() {
            self.resume = Some(match (self.attached.take(), step.has_input()) {
                (Some(_), _) => "resume-in-a-handoff",
                (None, true) => "resume-after-hang-up",
                (None, false) => "resume-after-silence",
            });
        } else if step.receives("Welcome") {
            self.is_joining = false;
            self.case("resume-in-a-resume", self.is_restoring);
            self.is_restoring = self.resume.is_some();
            self.resume.take().into_iter().for_each(|cause| self.add("case", cause));
            self.case("resume-with-sends", step.sends("Publish"));
            self.case("resume-with-objects", step.sends("Create"));
        } else if step.searching == Some(false) {
            let is_matcher = step.from.as_ref().is_some_and(|from| from != ENTRY);
            self.case("silence-that-ends", self.resume.is_some() && is_matcher && !self.is_joining);
            self.resume = None;
        } else if step.receives("End") {
            self.attached = None;
        }
    }

    fn note_lanes(&mut self, step: &Step) {
        self.case("cut-stream", !step.cuts.is_empty());
        let is_told = step.events.iter().any(|event| matches!(event, Event::Message { .. }));
        let is_held = self.is_restoring || self.attached.is_some();
        let has_reliable = step.stream.iter().any(|frame| frame.starts_with("Message 84"));
        self.case("repeated-message", has_reliable && !is_told && !is_held);
        for address in &step.dials {
            self.links.remove(address);
        }
        let Some(from) = &step.from else { return };
        let link = self.links.entry(from.clone()).or_default();
        for frame in &step.stream {
            link.epoch += u64::from(name_of(frame) == "Epoch");
            if let Some(Down::Source { alias, .. }) = plain_message(frame) {
                link.sources.insert(alias);
            }
        }
        let cases = datagram(step).map_or(Vec::new(), |bytes| link.read_datagram(&bytes));
        cases.into_iter().for_each(|case| self.add("case", case));
    }

    fn note_extras(&mut self, step: &Step) {
        let is_turned = |event: &Event| matches!(event, Event::Update(it) if it.rotation.is_some());
        self.case("rotation-in-view", step.events.iter().any(is_turned));
        let mut sent = step.sent.values().flatten().flat_map(Sent::patterns);
        self.case("update-with-extras", sent.any(|frame| frame.starts_with("Update 86")));
        let has_extras = |frame: &String| {
            let Some(Down::Unicast { body, .. }) = plain_message(frame) else { return false };
            matches!(control::decode(&body), Ok(PeerMessage::Offer { extras: Some(_), .. }))
        };
        self.case(
            "adoption-with-extras",
            step.sends("Create") && step.stream.iter().any(has_extras),
        );
        let is_samples =
            |body: &&[u8]| matches!(hot::Down::decode(body), Ok(Some(hot::Down::Samples(_))));
        let has_samples =
            datagram(step).is_some_and(|bytes| split(&bytes).1.iter().any(is_samples));
        self.case("sample-in-a-datagram", has_samples && !step.events.is_empty());
        let is_held = step.from.is_some() && step.from == self.attached;
        self.case("keyframes-held-in-a-handoff", is_held && step.receives("Keyframes"));
    }

    fn note_side(&mut self, step: &Step) {
        let sends_aside = |name: &str| step.sent_aside().any(|frame| name_of(frame) == name);
        self.case("bulk-publish", sends_aside("Publish"));
        self.case("bulk-send", sends_aside("Direct"));
        self.case("bulk-held-in-a-handoff", sends_aside("Flush") && step.sends("End"));
        let is_repeat = step.sent_aside().any(|frame| self.sent_aside.contains(frame));
        self.case("resume-with-bulk", is_repeat && step.receives("Welcome"));
        self.sent_aside.extend(step.sent_aside().cloned());
        let is_bulk = matches!(
            step.call.as_ref().map(|call| &call.op),
            Some(Op::Publish { bulk: true, .. } | Op::Send { bulk: true, .. })
        );
        self.case("bulk-without-a-matcher", is_bulk && self.is_joining);
        let is_rejected = |frame: &String| name_of(frame) == "Rejected" && frame.contains("bulk#");
        self.case("bulk-rejected", step.stream.iter().any(is_rejected));

        let is_bulk_flush = |answer: &str| {
            let request = answer.split(' ').find(|word| word.starts_with("request#"));
            request.is_some_and(|it| self.sent_aside.iter().any(|frame| frame.ends_with(it)))
        };
        let only_confirms_bulk = matches!(&step.stream[..], [only] if is_bulk_flush(only));
        let ends_flush = step.outcomes.keys().any(|call| self.ops[call] == "flush");
        self.case("flush-behind-bulk", only_confirms_bulk && ends_flush);
        self.case("handoff-behind-bulk", only_confirms_bulk && step.sends("End"));
        self.case("leave-behind-bulk", only_confirms_bulk && step.sends("Leave"));

        let has_piece = !step.side.is_empty();
        let is_new_home = step.from == self.attached;
        self.case("cut-side-stream", has_piece && !step.cuts.is_empty());
        self.case("piece-from-the-new-home", has_piece && is_new_home);
        self.case("piece-from-the-old-home", has_piece && !is_new_home && self.attached.is_some());
        let datagram_lanes = step.sent.keys().filter(|it| it.contains('/') && !it.ends_with(SIDE));
        self.case("datagram-to-both-homes", datagram_lanes.count() == 2);
        let is_ordered = |pair: &[Sent]| matches!(pair, [Sent::One(a), Sent::One(b)] if name_of(a) == "Update" && name_of(b) == "Publish");
        self.case(
            "state-before-a-message",
            step.sent.values().any(|lane| lane.windows(2).any(is_ordered)),
        );
        for event in &step.events {
            let Event::Watched { of } = event else { continue };
            let is_first = self.watched.insert(*of);
            self.case("watched-again", !is_first);
        }
    }

    fn note_authority(&mut self, step: &Step) {
        let has = |wanted: fn(&Event) -> bool| step.events.iter().any(wanted);
        let is_resume = step.receives("Welcome");
        self.is_handed_off &= !is_resume;
        self.is_handed_off |= has(|event| matches!(event, Event::Handoff { .. }));
        self.has_standing |= step.receives("Standing");
        self.case("standing-in-a-resume", self.has_standing && step.sends("Join"));
        let is_synced = step.receives("PresenceSynced");
        self.case("presence-through-a-handoff", is_synced && self.is_handed_off);
        self.case("presence-through-a-resume", is_resume && step.sends("Presence"));
        let has_left = has(|event| matches!(event, Event::Left { .. }));
        self.case("left-on-synced", is_synced && has_left && step.stream.len() == 1);
        let is_relative = |frame: &String| frame.contains(" 8c02 ") || frame.contains(" 8c03 ");
        self.case("relative-publication", step.sent_as("ExtendedPublish").any(is_relative));
        self.case(
            "message-from-a-server",
            has(|event| matches!(event, Event::Message { role: Role::Server, .. })),
        );

        // Only a key that a change of access has raised has these bytes in its `leb`.
        let has_raised_key =
            step.sent_as("Update").any(|frame| frame[11..].starts_with("80808080"));
        self.case("update-after-a-change-of-access", has_raised_key);
        let has_input = has(|event| matches!(event, Event::Input { .. }));
        let has_adopted = has(|event| matches!(event, Event::Adopted { .. }));
        self.case("input-held-in-a-handover", has_input && has_adopted && !step.receives("Input"));
        let is_held = self.is_restoring || self.attached.is_some();
        self.case(
            "repeated-input",
            step.receives("Input") && !has_input && !is_held && !self.adopted.is_empty(),
        );

        let ends_give = |wanted: &str| {
            step.outcomes
                .iter()
                .any(|(call, outcome)| self.ops[call] == "give" && outcome == wanted)
        };
        let is_refused =
            ends_give("ok") && step.receives("Revoked") && !step.receives("Answer.Done");
        let is_granted = ends_give("timedOut") && step.receives("Done");
        self.case("take-back-refused", is_refused);
        self.case("take-back-granted", is_granted);
        self.case("offer-through-a-resume", is_resume && step.sends("Transfer"));
        self.case(
            "adoption-through-a-resume",
            is_resume && step.sends("Create") && step.sent_as("Flush").count() > 1,
        );
        for event in &step.events {
            match event {
                Event::Adopted { object, .. } => _ = self.adopted.insert(object.clone()),
                Event::Input { object, .. } => {
                    self.case("input-for-an-adopted-object", self.adopted.contains(object));
                }
                Event::Enter(object) | Event::Update(object) => {
                    let access = (object.has_audience, object.controller.clone());
                    let old = self.access.insert(object.name.clone(), access.clone());
                    let is_update = matches!(event, Event::Update(_));
                    self.case("access-changed-in-view", is_update && old != Some(access));
                    self.case("input-confirmed", is_update && object.last_input > 0);
                }
                _ => {}
            }
        }
    }

    fn note_objects(&mut self, step: &Step) {
        let has = |wanted: fn(&Event) -> bool| step.events.iter().any(wanted);
        let has_leave = has(|event| matches!(event, Event::Leave { .. }));
        self.case(
            "leave-on-synced",
            has_leave && step.receives("Synced") && !step.receives("Leave"),
        );
        let has_emitted = has(|event| matches!(event, Event::Emitted { .. }));
        self.case(
            "ring-on-enter",
            has_emitted && step.receives("Enter") && !step.receives("Event"),
        );
        let has_leap = has(|event| matches!(event, Event::Skipped { to, .. } if *to >= 1 << 24));
        self.case("event-after-a-failed-handover", has_leap);
        let is_renewal = step.call.as_ref().is_some_and(|call| matches!(call.op, Op::Renew { .. }));
        self.case("mac-renewed", is_renewal && step.sends("Transfer"));
        for event in &step.events {
            let (Event::Enter(object) | Event::Update(object)) = event else { continue };
            let seen = (object.birth, object.manager.clone());
            if let Some((birth, manager)) = self.objects.insert(object.name.clone(), seen) {
                self.case("new-birth", birth != object.birth);
                self.case(
                    "new-manager",
                    manager != object.manager && matches!(event, Event::Update(_)),
                );
            }
        }
    }
}

impl Link {
    /// The cases that a datagram shows.
    fn read_datagram(&mut self, bytes: &[u8]) -> Vec<&'static str> {
        let (epoch, bodies) = split(bytes);
        let mut cases = Vec::new();
        for body in bodies {
            let (alias, number) = match hot::Down::decode(body) {
                Ok(Some(hot::Down::Message { alias, seq, .. })) => {
                    cases.extend(
                        (!self.sources.contains(&alias)).then_some("datagram-before-its-source"),
                    );
                    (alias, seq)
                }
                Ok(Some(hot::Down::Update(update))) => (update.key, update.version),
                _ => {
                    // Pings are at most a second apart, so one between these has had no answer.
                    if let Ok(Down::Pong { sent, .. }) = control::decode(body) {
                        let last = self.last_pong.replace(sent).unwrap_or(sent);
                        cases.extend(
                            (sent - last > Duration::from_secs(1)).then_some("lost-datagram"),
                        );
                    }
                    continue;
                }
            };
            let newest = self.newest.entry((body[0], alias)).or_default();
            cases.extend((number < *newest).then_some("reordered-datagram"));
            *newest = number.max(*newest);
            cases.extend((epoch > self.epoch).then_some("datagram-of-a-later-epoch"));
            cases.extend((epoch < self.epoch).then_some("datagram-of-an-earlier-epoch"));
        }
        cases
    }
}

fn event_name(event: &Event) -> String {
    match (event, json(event)) {
        (Event::Message { reliable: true, .. }, _) => "message:reliable".to_owned(),
        (Event::Message { .. }, _) => "message:unreliable".to_owned(),
        (Event::Leave { removed: true, .. }, _) => "leave:removed".to_owned(),
        (Event::Leave { .. }, _) => "leave:out-of-view".to_owned(),
        (Event::Left { cause, .. }, _) => format!("left:{cause}"),
        (Event::Closed { error }, _) => format!("closed:{error}"),
        (_, Value::Object(fields)) => fields.keys().cloned().collect(),
        (_, name) => name.as_str().unwrap_or_default().to_owned(),
    }
}

fn json(value: &impl Serialize) -> Value {
    serde_json::to_value(value).expect("the format is JSON")
}
