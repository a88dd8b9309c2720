//! The checkers of a game with authority. They run once it has come to rest.

mod allowed;
mod duties;
mod secrecy;

use super::game::Game;
use crate::tally::Tally;
use crate::violation::Violation;

pub(super) fn all(game: &Game) -> Result<Tally, Violation> {
    let mut tally = Tally::default();
    secrecy::check(game, &mut tally)?;
    duties::check(game, &mut tally)?;
    Ok(tally)
}
