//! "Up", "Down", and the messages between clients.

use anyhow::bail;

use super::encoding::{Encoding, choice};
use super::records::*;

choice! {
    Up {
        0 Locate { login: Login, avoid: Option<u64> },
        1 Join { login: Login, resume: Option<Rank> },
        2 Attach { token: Mac },
        3 End,
        4 Stay,
        5 Leave,
        6 Epoch,
        7 Ping { sent: Time },
        8 Subscribe { request: u64, id: u32, spec: SubscriptionSpec },
        9 Unsubscribe { request: u64, id: u32 },
        10 Flush { request: u64 },
        11 Unicast { seq: u64, to: Name, body: Bytes },
        12 Watch { request: u64, id: u32, spec: WatchSpec },
        13 Unwatch { request: u64, id: u32 },
        14 Budget { bytes_per_second: Option<u32>, nearest: Option<u32> },
        15 Create { handle: u64, object: Object, mac: Option<Mac> },
        16 Emit { handle: u64, payload: Bytes },
        17 Remove { handle: u64 },
        18 Release { handle: u64 },
        19 Transfer { request: u64, handle: u64, to: Name, term: u32 },
    } else bail!("unknown message")
}

choice! {
    Down {
        0 Closed { error: Error },
        1 Go { matcher: u64, address: String },
        2 Queued { wait: Duration },
        3 Welcome {
            matcher: u64, name: Name, rank: Rank, grants: Grants, limits: Limits,
            failure_timeout: Duration, client_timeout: Duration, now: Time
        },
        4 Handoff { matcher: u64, address: String, token: Mac },
        5 Attached {},
        6 End,
        7 Epoch,
        8 Pong { sent: Time, now: Time },
        9 Done { request: u64 },
        10 Failed { request: u64, error: Error },
        11 Rejected { seq: Option<u64>, error: Error },
        12 Gap,
        13 Source { alias: u64, from: Name, login: Time, channel: Name },
        14 Forget { alias: u64 },
        15 Unicast { from: Name, login: Time, seq: u64, body: Bytes },
        16 Enter { alias: u64, object: Object },
        17 Leave { alias: u64, removed: bool },
        18 Event { alias: u64, number: u64, payload: Bytes },
        19 Synced,
        20 Revoked { object: ObjectName, handle: u64, error: Error },
        21 TransferToken { request: u64, token: TransferToken },
    } else bail!("unknown message")
}

choice! {
    PeerMessage {
        0 Direct { payload: Bytes },
        1 Ask { id: u64, object: ObjectName, command: Name, payload: Bytes },
        2 Answer { id: u64, outcome: Outcome },
        3 Offer { id: u64, object: Object, mac: Mac },
        4 Revoke { object: ObjectName, birth: u64, term: u32 },
    } else bail!("unknown peer message")
}

choice! {
    Outcome {
        0 Done { payload: Bytes },
        1 Refused { reason: String },
        2 NotFound,
        3 Moved { manager: Name },
    } else Self::Refused { reason: "an unknown outcome".to_owned() }
}
