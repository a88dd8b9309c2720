//! The one table of settings, from which flags, variables, `vast.toml` and the manual all follow.

use std::ops::RangeInclusive;
use std::time::Duration;

use vast_core::settings::FRAME_BYTES_MAX;

use super::scope::{ADMIN, DEV, ENTRY, KEYS, MATCHER, TICKET};
use super::{Config, Value};

pub(super) struct Setting {
    /// Its name in `vast.toml`.
    pub(super) key: &'static str,
    pub(super) scope: u8,
    pub(super) help: &'static str,
    pub(super) placeholder: fn(&Config) -> &'static str,
    pub(super) get: fn(&Config) -> Option<String>,
    pub(super) set: fn(&mut Config, &str) -> Result<(), String>,
}

pub(super) struct Group {
    pub(super) title: &'static str,
    pub(super) settings: &'static [Setting],
}

impl Setting {
    /// A flag needs no `entry_` or `matcher_` prefix: unlike the file, a command is for one of them.
    pub(super) fn flag(&self) -> String {
        match self.key {
            "entry_listen" | "matcher_listen" => "listen".into(),
            "entry_admin" | "matcher_admin" => "admin".into(),
            key => key.replace('_', "-"),
        }
    }

    /// One named after the flag, and one after the key. If both are set, the second counts.
    pub(super) fn variables(&self) -> [String; 2] {
        [&self.flag(), self.key]
            .map(|name| format!("VAST_{}", name.replace('-', "_").to_uppercase()))
    }
}

pub(super) fn settings() -> impl Iterator<Item = &'static Setting> {
    GROUPS.iter().flat_map(|group| group.settings)
}

fn placeholder<T: Value>(_: &T) -> &'static str {
    T::PLACEHOLDER
}

fn check<T: Value + PartialOrd>(value: &T, range: RangeInclusive<T>) -> Result<(), String> {
    let show = |value: &T| value.to_toml().unwrap_or_default().replace('"', "");
    if value < range.start() {
        return Err(format!("{} is too low; the least is {}", show(value), show(range.start())));
    }
    if value > range.end() {
        return Err(format!("{} is too high; the most is {}", show(value), show(range.end())));
    }
    Ok(())
}

macro_rules! setting {
    ($key:expr, $scope:expr, $($field:ident).+ $(in $range:expr)?, $help:expr) => {
        Setting {
            key: $key,
            scope: $scope,
            help: $help,
            placeholder: |config| placeholder(&config.$($field).+),
            get: |config| config.$($field).+.to_toml(),
            set: |config, text| {
                let value = Value::parse(text)?;
                $(check(&value, $range)?;)?
                config.$($field).+ = value;
                Ok(())
            },
        }
    };
}

macro_rules! limits {
    ($role:literal, $limits:ident) => {
        limits!($role, $limits:
            payload_bytes_max in 1..=PAYLOAD_BYTES_MAX, "Bytes in one message or object state";
            subscriptions_max in SOME, "Subscriptions and watches together";
            channels_max in SOME, "Channels published to within half a minute";
            objects_max in 0..=u32::MAX, "Objects managed";
            object_bytes_max in 0..=u64::MAX, "Bytes of state and events in all objects managed";
            ring_events_max in 0..=u32::MAX, "Events that one object keeps for late readers";
            polygon_vertices_max in 3..=65_536, "Vertices of one polygon";
            operations_per_second_max in SOME, "Operations a second, with bursts of twice that";
            bytes_per_second_max in 1024..=u32::MAX, "Bytes a second that it may send, with bursts of twice that";
            queue_bytes_max in 4096..=u32::MAX, "Bytes queued for it, past which the sender with the most loses its messages";
        )
    };
    ($role:literal, $limits:ident: $($field:ident in $range:expr, $help:literal;)+) => {
        &[$(setting!(
            concat!($role, "_", stringify!($field)), MATCHERS, matcher.$limits.$field in $range, $help
        )),+]
    };
}

const SERVERS: u8 = ENTRY | MATCHER | DEV;
const ENTRIES: u8 = ENTRY | DEV;
const MATCHERS: u8 = MATCHER | DEV;

const SOME: RangeInclusive<u32> = 1..=u32::MAX;
/// A frame must hold an object: a state, an event, and the rest of its event buffer.
const PAYLOAD_BYTES_MAX: u32 = (FRAME_BYTES_MAX / 2 - (512 << 10)) as u32;
/// Shorter, and heartbeats would be all that a server does.
const TIMEOUT: RangeInclusive<Duration> = Duration::from_millis(100)..=Duration::from_secs(86_400);
const FLUSH: RangeInclusive<Duration> = Duration::ZERO..=Duration::from_secs(1);

#[rustfmt::skip]
pub(super) const GROUPS: &[Group] = &[
    Group { title: "Cluster", settings: &[
        setting!("keys", ENTRY | MATCHER | TICKET | KEYS, keys,
            "The folder of keys that every server needs"),
        setting!("signing", TICKET | KEYS, signing,
            "The folder of keys that sign tickets and certificates, which no server needs"),
        setting!("entry", MATCHER | TICKET | KEYS, entries,
            "The entry servers, as matchers and clients dial them"),
        setting!("world", SERVERS, matcher.cluster.world,
            "The rectangle that guides placement and drawing; play outside it works too"),
        setting!("failure_timeout", SERVERS, matcher.cluster.failure_timeout in TIMEOUT,
            "The silence after which a server counts as down; the same on every server"),
        setting!("log", SERVERS, log, "The least level logged: error, warn, info, debug or trace"),
        setting!("log_format", SERVERS, log_format, "text, or json for one object a line"),
    ]},
    Group { title: "Entry server", settings: &[
        setting!("entry_listen", ENTRIES, entry_listen, "The UDP address to listen on"),
        setting!("entry_admin", ENTRIES | ADMIN, entry_admin,
            "The TCP address of the dashboard, admin API and metrics"),
        setting!("admin_token", ENTRIES | ADMIN, admin_token,
            "The admin API's secret, which any address but loopback needs"),
        setting!("warm_up", ENTRY, entry.warm_up,
            "How long it waits for running matchers before it founds a new overlay. Keep it above `failure_timeout`, which is how long they may take to notice a restart"),
        setting!("login_timeout", ENTRIES, entry.login_timeout in TIMEOUT,
            "How long a connection may take to send its login"),
        setting!("logins_max", ENTRIES, entry.logins_max in 1..=usize::MAX,
            "Connections that have yet to log in, past which the oldest is closed"),
        setting!("queue_max", ENTRIES, entry.queue_max, "Clients that wait when the cluster is full"),
        setting!("queue_wait", ENTRIES, entry.queue_wait, "How long one of them waits"),
        setting!("bans_max", ENTRIES, entry.bans_max, "Names banned or lately disconnected"),
        setting!("bans_file", ENTRY, bans_file,
            "The file in which bans outlast a stop of the whole cluster"),
    ]},
    Group { title: "Balancing", settings: &[
        setting!("balance", ENTRIES, entry.balance, "Whether to move sites and use spares"),
        setting!("busy_clients", ENTRIES, entry.busy_clients in SOME,
            "Clients above which a matcher is busy; `vast dev` lowers it to suit its bots"),
        setting!("busy_lag", ENTRIES, entry.busy_lag, "Lag above which a matcher is busy"),
        setting!("site_distance_min", ENTRIES, entry.site_distance_min,
            "How near two sites may be put"),
        setting!("calm", ENTRIES, entry.calm,
            "How long load stays low before spares retire and sites go back"),
    ]},
    Group { title: "Matcher", settings: &[
        setting!("matcher_listen", MATCHER, matcher_listen, "The UDP address to listen on"),
        setting!("advertise", MATCHERS, advertise,
            "The address that others dial, if that is another; port 0 means the one listened on"),
        setting!("matcher_admin", MATCHER, matcher_admin,
            "The TCP address of /healthz, /readyz and /metrics"),
        setting!("site", MATCHER, site, "Its site; without one it is put where it helps most"),
        setting!("spare", MATCHER, spare, "Whether it stands by until it is needed"),
        setting!("count", MATCHER, count in 1..=1024,
            "Matchers in this process, on consecutive ports; `site` is the first one's"),
        setting!("max_clients", MATCHERS, matcher.clients_max in SOME, "A hard cap on its clients"),
        setting!("entry_timeout", MATCHER, entry_timeout,
            "How long it tries the entry servers at its start; 0s is for ever"),
        setting!("drain_timeout", MATCHERS, matcher.drain_timeout, "How long a drain may take"),
        setting!("client_timeout", MATCHERS, matcher.client_timeout in TIMEOUT,
            "The silence after which a client is lost, and how long its objects then stay"),
        setting!("handoff_buffer", MATCHERS, matcher.handoff_buffer,
            "How far past a border a client goes before a handoff"),
        setting!("handoff_delay", MATCHERS, matcher.handoff_delay, "How long it must stay there"),
        setting!("neighbour_radius", MATCHERS, matcher.neighbour_radius,
            "Matchers this near are neighbours, besides the enclosing ones"),
        setting!("flush_interval_min", MATCHERS, matcher.flush_interval_min in FLUSH,
            "The least time between two batches to one client"),
        setting!("flush_interval_max", MATCHERS, matcher.flush_interval_max in FLUSH,
            "The most time between two batches, under load"),
        setting!("crowd_bytes_per_second", MATCHERS, matcher.crowd_bytes_per_second,
            "Bytes a second of updates past which a player who sees over 100 objects gets the far ones about twice a second; 0 never slows them"),
    ]},
    Group { title: "Limits on connections", settings: &[
        setting!("handshakes_max", SERVERS, guards.handshakes_max in SOME,
            "Handshakes under way, past which the oldest is ended"),
        setting!("connections_max", SERVERS, guards.connections_max in 1..=1_000_000,
            "Clients' connections to one server"),
        setting!("connections_per_address_max", SERVERS, guards.connections_per_address_max in SOME,
            "Clients' connections to one server from one IPv4 address or IPv6 /64"),
        setting!("socket_buffer_bytes", SERVERS, guards.socket_buffer_bytes in 1 << 16..=1 << 30,
            "What to ask the kernel for in each direction; a warning names the sysctl if it grants less"),
        setting!("login_bytes_max", SERVERS, matcher.cluster.login_bytes_max in 1024..=1 << 20,
            "Bytes that a client may send before it has shown a valid ticket"),
    ]},
    Group { title: "Limits on a player", settings: limits!("player", player_limits) },
    Group { title: "Limits on a game server", settings: limits!("server", server_limits) },
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_lists_every_setting_with_its_default() {
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/configuration.md");
        let manual = std::fs::read_to_string(path).unwrap();
        let row = |setting: &Setting| {
            let default = (setting.get)(&Config::default());
            let default = default.map_or("none".into(), |default| format!("`{default}`"));
            format!("| `{}` | {default} | {} |\n", setting.key, setting.help)
        };
        let missing: String = settings().map(row).filter(|row| !manual.contains(row)).collect();
        assert!(missing.is_empty(), "docs/configuration.md lacks:\n{missing}");
    }
}
