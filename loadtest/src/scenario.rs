//! What a run does, as a scenario file states it. The defaults are those of `arena`.

mod file;
mod network;
mod thresholds;
mod values;

use serde::{Deserialize, Serialize};

pub(crate) use self::file::{Source, built_in_help};
pub(crate) use self::network::Network;
pub(crate) use self::thresholds::Thresholds;
pub(crate) use self::values::{Count, Length, Megabits, Precision, Rate, Share, Span, Speed};

/// Of the scenario files' format.
const VERSION: u32 = 1;

pub(crate) type Clients = Count<1, 1_000_000>;
/// The first eight bytes say who sent it and when.
pub(crate) type PayloadBytes = Count<8, { 1 << 20 }>;
pub(crate) type Matchers = Count<1, 256>;
pub(crate) type Spares = Count<0, 256>;
pub(crate) type Objects = Count<1, 250_000>;
pub(crate) type Extras = Count<0, 10_000>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Scenario {
    pub(crate) version: u32,
    pub(crate) description: String,
    pub(crate) clients: Clients,
    pub(crate) seed: u64,
    pub(crate) warm_up: Span,
    pub(crate) duration: Span,
    pub(crate) drain: Span,
    pub(crate) world: World,
    pub(crate) movement: Movement,
    pub(crate) area: Area,
    pub(crate) traffic: Traffic,
    pub(crate) scene: Option<Scene>,
    pub(crate) network: Network,
    pub(crate) churn: Option<Churn>,
    pub(crate) oracle: Leniency,
    pub(crate) cluster: Cluster,
    #[serde(rename = "fault")]
    pub(crate) faults: Vec<Fault>,
    pub(crate) nuisance: Nuisance,
    pub(crate) thresholds: Thresholds,
}

impl Default for Scenario {
    fn default() -> Self {
        Self {
            version: VERSION,
            description: String::new(),
            clients: Count(500),
            seed: 1,
            warm_up: Span::millis(2000),
            duration: Span::millis(10_000),
            drain: Span::millis(1000),
            world: World::ClientsPerArea(Length(50.0)),
            movement: Movement::default(),
            area: Area::default(),
            traffic: Traffic::default(),
            scene: None,
            network: Network::default(),
            churn: None,
            oracle: Leniency::default(),
            cluster: Cluster::default(),
            faults: Vec::new(),
            nuisance: Nuisance::default(),
            thresholds: Thresholds::default(),
        }
    }
}

impl Scenario {
    pub(crate) fn has_teams(&self) -> bool {
        self.scene.as_ref().is_some_and(|scene| scene.restricted.0 > 0.0)
    }
}

/// A square with one corner at the origin.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum World {
    Side(Length),
    ClientsPerArea(Length),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub(crate) enum MovementKind {
    /// Stand.
    Still,
    /// Walk in random directions, and bounce off the edge.
    Wander,
    /// Walk to random points.
    Waypoints,
    /// Wander, then crowd around one spot.
    Gather,
    /// In a scene: walk straight, turn at random moments, and slide along the edge.
    Roam,
    /// In a scene: drift and spin in a sphere, and collide at random moments.
    Tumble,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Movement {
    pub(crate) kind: MovementKind,
    pub(crate) speed: Speed,
    /// Each object of a scene keeps a speed from this to `speed`.
    pub(crate) speed_min: Option<Speed>,
    /// The mean time between an object's turns or collisions.
    pub(crate) turn_interval: Span,
    pub(crate) leg_max: Span,
    pub(crate) gather_after: Span,
    pub(crate) gather_at: [Share; 2],
    pub(crate) gather_radius: Length,
}

impl Default for Movement {
    fn default() -> Self {
        Self {
            kind: MovementKind::Wander,
            speed: Speed(10.0),
            speed_min: None,
            turn_interval: Span::millis(2500),
            leg_max: Span::millis(10_000),
            gather_after: Span::millis(3000),
            gather_at: [Share(0.25); 2],
            gather_radius: Length(250.0),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Shape {
    Circle,
    Square,
}

/// The area that follows each client. Its size is a circle's radius or a square's side.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Area {
    pub(crate) shape: Shape,
    pub(crate) size: Length,
    pub(crate) size_max: Option<Length>,
}

impl Default for Area {
    fn default() -> Self {
        Self { shape: Shape::Circle, size: Length(100.0), size_max: None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Api {
    Publish,
    Objects,
    /// To an object that a game server manages.
    Inputs,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Traffic {
    pub(crate) api: Api,
    pub(crate) rate: Rate,
    pub(crate) payload_bytes: PayloadBytes,
    pub(crate) reliable: bool,
}

impl Default for Traffic {
    fn default() -> Self {
        Self { api: Api::Publish, rate: Rate(20.0), payload_bytes: Count(32), reliable: false }
    }
}

/// Objects with a rotation, all of which every client watches.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Scene {
    /// So many are moved by one more client, a game server. Without it, each client moves one.
    pub(crate) server_objects: Option<Objects>,
    pub(crate) precision: Precision,
    pub(crate) rotation_precision: Precision,
    pub(crate) state_bytes: Count<0, 65_536>,
    pub(crate) state_interval: Span,
    /// The oracle judges so many of the clients. The others do not decode their objects.
    pub(crate) judged_clients: Clients,
    /// The share of the objects that have an audience.
    pub(crate) restricted: Share,
}

impl Default for Scene {
    fn default() -> Self {
        Self {
            server_objects: None,
            precision: Precision(0.01),
            rotation_precision: Precision(0.001),
            state_bytes: Count(0),
            state_interval: Span::millis(1000),
            judged_clients: Count(20),
            restricted: Share(0.0),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Churn {
    pub(crate) online: Span,
    pub(crate) offline: Span,
}

/// What the oracle forgives.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Leniency {
    /// How far, beyond one tick, the server's idea of a subscriber's position may be off in time.
    pub(crate) tolerance: Span,
    /// A delivery that takes longer than this is lost.
    pub(crate) patience: Span,
    /// How long a client may take to join, under churn.
    pub(crate) join_grace: Span,
}

impl Default for Leniency {
    fn default() -> Self {
        let millis = Span::millis;
        Self { tolerance: millis(150), patience: millis(3000), join_grace: millis(1000) }
    }
}

/// The cluster to start when there is no ticket. What is left out has the servers' own default.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Cluster {
    pub(crate) matchers: Matchers,
    pub(crate) spares: Spares,
    /// By default there is room for the whole crowd on each matcher.
    pub(crate) max_clients: Option<Clients>,
    pub(crate) balance: bool,
    pub(crate) busy_clients: Option<Clients>,
    pub(crate) flush_interval_min: Option<Span>,
    pub(crate) flush_interval_max: Option<Span>,
    pub(crate) crowd_bytes_per_second: Option<u32>,
}

impl Default for Cluster {
    fn default() -> Self {
        Self {
            matchers: Count(1),
            spares: Count(0),
            max_clients: None,
            balance: true,
            busy_clients: None,
            flush_interval_min: None,
            flush_interval_max: None,
            crowd_bytes_per_second: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub(crate) enum FaultKind {
    Kill,
    Drain,
    Add,
    Pause,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Fault {
    pub(crate) kind: FaultKind,
    /// From the start of the measured window.
    pub(crate) at: Span,
    /// Counted from 0 in the order of starting. By default, the one with the most clients.
    pub(crate) matcher: Option<usize>,
    /// Of a pause.
    #[serde(default = "Fault::default_duration")]
    pub(crate) duration: Span,
}

impl Fault {
    pub(crate) fn default_duration() -> Span {
        Span::millis(3000)
    }
}

/// Extra clients that misbehave.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Nuisance {
    pub(crate) stalled_readers: Extras,
    pub(crate) flooders: Extras,
    pub(crate) half_open: Extras,
}

impl Nuisance {
    pub(crate) fn is_none(&self) -> bool {
        *self == Self::default()
    }
}
