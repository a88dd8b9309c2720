//! One checker for each promise. Each reads a finished [`History`].

mod arrivals;
mod fairness;
mod handovers;
mod losses;
mod overlay;
mod raw;
mod reach;
mod sessions;
mod views;
mod volume;

pub use overlay::enclosing_neighbours;

pub use crate::tally::Tally;
pub use crate::violation::{Promise, Violation};

use reach::Reach;

use crate::history::History;

/// Runs every checker on a run that has come to rest.
pub fn all(history: &History) -> Result<Tally, Violation> {
    let reach = Reach::new(history);
    let mut tally = Tally { broken: history.broken_connections(), ..Tally::default() };
    for client in &history.raw_clients {
        tally.refusals += raw::check(history, client)?;
    }
    let reliable = losses::reliable_messages(history);
    for client in &history.clients {
        let arrived = arrivals::check(history, &reach, client)?;
        losses::check(history, &reach, client, &reliable, &arrived, &mut tally)?;
        fairness::check(history, &reach, client, &arrived, &mut tally)?;
        tally.deliveries += client.deliveries.len();
        tally.handoffs += client.handoffs.len();
        tally.gaps += client.gaps.len();
        tally.sights += client.sights.len();
    }
    history.clients.iter().try_for_each(|client| sessions::check(history, &reach, client))?;
    for client in &history.clients {
        views::check(history, &reach, client, &mut tally)?;
    }
    handovers::check_interactions(history, &reach)?;
    history
        .clients
        .iter()
        .try_for_each(|client| handovers::check_refusals(history, &reach, client))?;
    Ok(tally)
}
