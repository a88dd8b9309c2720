//! `vast init`.

use std::fs::OpenOptions;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use clap::Args;
use vast_net::KeyFolders;

use crate::config::{Config, FILE_NAME, template};
use crate::output::print;

#[derive(Args)]
pub(crate) struct InitArgs {
    /// The folder to write to; it is made if need be
    dir: PathBuf,
}

pub(crate) fn run(InitArgs { dir }: InitArgs) -> anyhow::Result<()> {
    let (path, defaults) = (dir.join(FILE_NAME), Config::default());
    if path.symlink_metadata().is_ok() {
        bail!("{} already exists, and `vast init` never overwrites", path.display());
    }
    let folders = KeyFolders { keys: dir.join(defaults.keys), signing: dir.join(defaults.signing) };
    folders.create()?;
    create(&path, &template())?;
    for folder in [&folders.keys, &folders.signing] {
        create(&folder.join(".gitignore"), "*\n")?;
    }
    let (path, keys, signing) = (path.display(), folders.keys.display(), folders.signing.display());
    print(format_args!(
        "Wrote {path}.\n\
         Every server needs {keys}. Keep {signing} away from them: it makes tickets.\n\n  \
         vast entry --config {path}\n  \
         vast matcher --config {path} --entry 127.0.0.1:4433\n  \
         vast ticket --config {path} --entry 127.0.0.1:4433 --name ann"
    ))
}

fn create(path: &Path, text: &str) -> anyhow::Result<()> {
    let file = OpenOptions::new().write(true).create_new(true).open(path);
    let written = file.and_then(|mut file| file.write_all(text.as_bytes()));
    written.with_context(|| format!("cannot write {}", path.display()))
}
