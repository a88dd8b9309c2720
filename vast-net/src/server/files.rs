//! The names of key files, and how they are read and written.

use std::fmt::Display;
use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::path::Path;

use crate::Error;
use crate::text::read_text;

pub(super) const CA_CERTIFICATES: &str = "ca.pem";
pub(super) const SERVER_CHAIN: &str = "server.pem";
pub(super) const SERVER_KEY: &str = "server.key";
pub(super) const TOKEN_PUBLIC_KEYS: &str = "token.pub";
pub(super) const SECRETS: &str = "cluster.secret";
pub(super) const WEB_KEYS: &str = "web.key";
pub(super) const WEB_ISSUED_CHAIN: &str = "web-issued.pem";
pub(super) const WEB_ISSUED_KEY: &str = "web-issued.key";
pub(super) const CA_KEY: &str = "ca.key";
pub(super) const TOKEN_KEY: &str = "token.key";
pub(super) const NEXT_CA_KEY: &str = "next-ca.key";
pub(super) const NEXT_TOKEN_KEY: &str = "next-token.key";

pub(super) fn problem(path: &Path, problem: impl Display) -> Error {
    Error::File { path: path.to_owned(), problem: problem.to_string() }
}

pub(super) fn read(folder: &Path, name: &str) -> Result<String, Error> {
    let path = folder.join(name);
    if path.try_exists().is_ok_and(|exists| !exists) {
        return Err(problem(&path, "no such file; `vast init` makes the keys"));
    }
    // Pasting indents and pads lines, and no key file has a use for blank ones.
    let text = read_text(&path)?;
    let lines = text.lines().map(str::trim).filter(|line| !line.is_empty());
    Ok(lines.flat_map(|line| [line, "\n"]).collect())
}

/// No text if there is no such file. A dangling link is an error, and so is an empty file, which a
/// failed copy leaves.
pub(super) fn read_optional(folder: &Path, name: &str) -> Result<String, Error> {
    let path = folder.join(name);
    if path.symlink_metadata().is_err() {
        return Ok(String::new());
    }
    let text = Some(read(folder, name)?).filter(|text| !text.is_empty());
    text.ok_or_else(|| problem(&path, "it is empty; copy it again, or delete it to do without"))
}

/// Replaces a file in one step, so that a server never reads half of it.
pub(super) fn write(folder: &Path, name: &str, text: &str) -> Result<(), Error> {
    let (path, draft) = (folder.join(name), folder.join(format!(".{name}.new")));
    let write = || -> io::Result<()> {
        fs::create_dir_all(folder)?;
        _ = fs::remove_file(&draft);
        let mut options = OpenOptions::new();
        #[cfg(unix)]
        if ![CA_CERTIFICATES, SERVER_CHAIN, TOKEN_PUBLIC_KEYS].contains(&name) {
            std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        }
        let mut file = options.write(true).create_new(true).open(&draft)?;
        file.write_all(text.as_bytes())?;
        file.sync_all()?;
        fs::rename(&draft, &path)
    };
    write().map_err(|cause| problem(&path, cause))
}

pub(super) fn remove(folder: &Path, name: &str) -> Result<(), Error> {
    let path = folder.join(name);
    fs::remove_file(&path).map_err(|cause| problem(&path, cause))
}

/// The PEM blocks of `text`, each with its final newline.
pub(super) fn pem_blocks(text: &str) -> Vec<String> {
    let blocks = text.split("-----BEGIN").skip(1);
    blocks.map(|block| format!("-----BEGIN{}\n", block.trim_end())).collect()
}
