//! How local commands find a running `vast dev`.
//!
//! It keeps a file in a folder of its user's own, and holds a lock on it. The system frees the lock
//! however the process ends, so a file that is not locked is stale.

use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io::{self, Write};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

const VERSION: u32 = 1;

/// What a running `vast dev` tells local commands.
#[derive(Serialize, Deserialize)]
pub(crate) struct DevCluster {
    /// Lets its holder choose a name.
    pub(crate) ticket: String,
    pub(crate) admin: SocketAddr,
    pub(crate) admin_token: Option<String>,
    pub(crate) token_key: Vec<u8>,
}

#[derive(Serialize, Deserialize)]
struct Stored<T> {
    version: u32,
    cluster: T,
}

/// Withdraws the file when dropped.
pub(crate) struct Announcement {
    path: PathBuf,
    _lock: File,
}

impl Drop for Announcement {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.path);
        _ = fs::remove_file(self.path.with_extension("lock"));
    }
}

fn folder() -> Option<PathBuf> {
    let variable = |name| std::env::var_os(name).map(PathBuf::from).filter(|p| p.is_absolute());
    let cache = || std::env::home_dir().map(|home| home.join(".cache"));
    let base = variable("XDG_RUNTIME_DIR").or_else(|| variable("XDG_CACHE_HOME")).or_else(cache);
    Some(base?.join("vast"))
}

fn create_private(path: &Path) -> io::Result<File> {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true).create(true).truncate(true).open(path)
}

pub(crate) fn announce(cluster: &DevCluster) -> io::Result<Announcement> {
    let folder = folder().ok_or_else(|| io::Error::other("there is no home folder"))?;
    let mut builder = DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(&folder)?;
    let path = folder.join(format!("dev-{}.json", std::process::id()));
    // A file of its own, since on Windows a lock also shuts readers out.
    let lock = create_private(&path.with_extension("lock"))?;
    lock.lock()?;
    let json = serde_json::to_vec(&Stored { version: VERSION, cluster })?;
    create_private(&path)?.write_all(&json)?;
    Ok(Announcement { path, _lock: lock })
}

/// The running `vast dev` that started last.
pub(crate) fn find() -> Option<DevCluster> {
    let paths = fs::read_dir(folder()?).ok()?.flatten().map(|entry| entry.path());
    let running = paths.filter(|path| path.extension() == Some("json".as_ref()) && is_live(path));
    let read = |path: PathBuf| {
        let stored: Stored<DevCluster> = serde_json::from_slice(&fs::read(&path).ok()?).ok()?;
        let written = path.metadata().ok()?.modified().ok()?;
        (stored.version == VERSION).then_some((written, stored.cluster))
    };
    running.filter_map(read).max_by_key(|(written, _)| *written).map(|(_, cluster)| cluster)
}

/// Clears away what a dead process left.
fn is_live(path: &Path) -> bool {
    let Ok(lock) = File::open(path.with_extension("lock")) else { return false };
    match lock.try_lock_shared() {
        Err(TryLockError::WouldBlock) => return true,
        Err(TryLockError::Error(_)) => {}
        Ok(()) => drop(Announcement { path: path.to_owned(), _lock: lock }),
    }
    false
}
