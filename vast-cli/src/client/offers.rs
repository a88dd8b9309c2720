//! The offers that wait for an `accept` or a `decline` line.
//!
//! Lines name them by number. An object's name would not do, since any client can offer one of any name.

use std::collections::BTreeMap;

use vast_client::{Error, ErrorKind, Handle, Offer};

/// Past this the oldest is declined.
const WAITING_MAX: usize = 1024;

#[derive(Default)]
pub(super) struct Offers {
    waiting: BTreeMap<u64, Offer>,
    last_number: u64,
}

impl Offers {
    /// Returns its number.
    pub(super) fn keep(&mut self, offer: &Offer, client: &Handle) -> u64 {
        if self.waiting.len() == WAITING_MAX
            && let Some((_, oldest)) = self.waiting.pop_first()
        {
            // If this fails, the giver learns of it by its time-out.
            _ = client.decline(&oldest, "too many offers wait for the receiver");
        }
        self.last_number += 1;
        self.waiting.insert(self.last_number, offer.clone());
        self.last_number
    }

    /// The offer goes on waiting if `verdict` fails.
    pub(super) fn judge(
        &mut self,
        number: u64,
        verdict: impl FnOnce(&Offer) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let unknown = || {
            let message =
                format!("no offer {number} waits; offers are printed under `--offers judge`");
            Error::new(ErrorKind::NotFound, message)
        };
        verdict(self.waiting.get(&number).ok_or_else(unknown)?)?;
        self.waiting.remove(&number);
        Ok(())
    }
}
