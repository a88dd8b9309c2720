//! Who takes part in the game.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Conduct {
    Server,
    Honest,
    Cheating,
}

/// Who a client is.
#[derive(Clone, Copy, Debug)]
pub(super) struct Person {
    pub(super) name: &'static str,
    pub(super) conduct: Conduct,
    /// It has a tethered ticket with few rights, and starts in this group.
    pub(super) team: Option<&'static str>,
}

pub(super) const SERVERS: [&str; 2] = ["gs0", "gs1"];
pub(super) const GROUPS: [&str; 3] = ["red", "blue", "spies"];

pub(super) const fn person(
    name: &'static str,
    conduct: Conduct,
    team: Option<&'static str>,
) -> Person {
    Person { name, conduct, team }
}

pub(super) const PLAYERS: [Person; 7] = [
    person("ann", Conduct::Honest, Some("red")),
    person("bob", Conduct::Honest, Some("blue")),
    person("cat", Conduct::Honest, None),
    person("dan", Conduct::Honest, Some("red")),
    person("eve", Conduct::Cheating, Some("red")),
    person("fay", Conduct::Cheating, Some("blue")),
    person("gil", Conduct::Cheating, None),
];

/// How far a tethered player's SDK looks, and how much further an object must go to leave.
pub(super) const SIGHT: f64 = 80.0;
pub(super) const LEAVE_MARGIN: f64 = 10.0;
pub(super) const KICK_REASON: &str = "kicked by the script";

pub(super) fn avatar_of(name: &str) -> String {
    format!("gs0/avatar/{name}")
}
