//! `vast keys`.

use clap::Subcommand;
use vast_net::{Identity, Rotation, Ticket};

use crate::config::{Flags, scope};
use crate::output::print;

type Settings = Flags<{ scope::KEYS }>;

#[derive(Subcommand)]
pub(crate) enum KeysCommand {
    /// Print what a login backend puts before a JWT to make a ticket
    Prefix(Settings),
    /// Say how far a rotation has come, and what comes next
    Status(Settings),
    /// Rotation, step 1: make new keys and trust them
    Stage(Settings),
    /// Rotation, step 2: use the new keys; old tickets go on working
    Switch(Settings),
    /// Rotation, step 3: stop trusting the old keys and their tickets
    Retire(Settings),
}

pub(crate) fn run(command: KeysCommand) -> anyhow::Result<()> {
    use KeysCommand::{Prefix, Retire, Stage, Status, Switch};
    let (Prefix(settings) | Status(settings) | Stage(settings) | Switch(settings)
    | Retire(settings)) = &command;
    let config = settings.load()?;
    let folders = config.key_folders()?;
    match command {
        Prefix(_) => {
            let trust = Identity::load(&folders.keys)?.trust()?;
            return print(Ticket::prefix(config.required_entries()?, &trust));
        }
        Status(_) => {}
        Stage(_) => folders.stage()?,
        Switch(_) => folders.switch()?,
        Retire(_) => folders.retire()?,
    }
    let keys = folders.keys.display();
    print(match folders.rotation()? {
        Rotation::Settled => format!(
            "There is one set of keys. Every server should have {keys}, and login backends the \
             output of `vast keys prefix`.\n`vast keys stage` starts a rotation."
        ),
        Rotation::Staged => format!(
            "New keys are trusted, and the old ones are in use.\n\
             Copy {keys} to every server, then run `vast keys switch`."
        ),
        Rotation::Switched => format!(
            "The new keys are in use, and the old ones are still trusted.\n\
             Copy {keys} to every server. Give login backends {} and the output of \
             `vast keys prefix`.\nWhen the sessions of older tickets have ended, run \
             `vast keys retire`.",
            folders.signing.join("token.key").display()
        ),
    })
}
