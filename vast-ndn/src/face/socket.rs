//! TCP and Unix sockets behind one type.

use std::io::{self, ErrorKind, Read, Write};
use std::net::ToSocketAddrs;
use std::time::Duration;

use mio::event::Source;
use mio::net::{TcpListener, TcpStream};
use mio::{Interest, Registry, Token};

use super::Uri;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(1);

trait Stream: Read + Write + Source + Send {}
impl<T: Read + Write + Source + Send> Stream for T {}

pub(super) struct Socket {
    stream: Box<dyn Stream>,
    pub(super) is_local: bool,
}

impl Socket {
    /// Blocks for up to a second for each address. That holds nothing up, since a node that
    /// connects has no other face.
    pub(super) fn connect(uri: &Uri) -> io::Result<Self> {
        let (host, port) = match uri {
            Uri::Unix(path) => return unix::connect(path),
            Uri::Tcp(host, port) => (host.as_str(), *port),
        };
        let mut failure = io::Error::new(ErrorKind::NotFound, "the host has no address");
        for address in (host, port).to_socket_addrs()? {
            match std::net::TcpStream::connect_timeout(&address, CONNECT_TIMEOUT) {
                Ok(stream) => {
                    stream.set_nonblocking(true)?;
                    return Self::tcp(TcpStream::from_std(stream));
                }
                Err(error) => failure = error,
            }
        }
        Err(failure)
    }

    fn tcp(stream: TcpStream) -> io::Result<Self> {
        stream.set_nodelay(true)?;
        Ok(Self { is_local: stream.peer_addr()?.ip().is_loopback(), stream: Box::new(stream) })
    }

    pub(super) fn register(&mut self, registry: &Registry, token: Token) -> io::Result<()> {
        self.stream.register(registry, token, Interest::READABLE | Interest::WRITABLE)
    }
}

impl Read for Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.stream.read(buffer)
    }
}

impl Write for Socket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.stream.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.stream.flush()
    }
}

pub(super) type Acceptor = Box<dyn FnMut() -> io::Result<Socket> + Send>;

/// Also returns where it listens, with the port filled in.
pub(super) fn listen(uri: &Uri, registry: &Registry, token: Token) -> io::Result<(Acceptor, Uri)> {
    let (host, port) = match uri {
        Uri::Unix(path) => return Ok((unix::listen(path, registry, token)?, uri.clone())),
        Uri::Tcp(host, port) => (host.as_str(), *port),
    };
    let address = (host, port).to_socket_addrs()?.next().ok_or(ErrorKind::AddrNotAvailable)?;
    let mut listener = TcpListener::bind(address)?;
    registry.register(&mut listener, token, Interest::READABLE)?;
    let bound = Uri::Tcp(address.ip().to_string(), listener.local_addr()?.port());
    Ok((Box::new(move || Socket::tcp(listener.accept()?.0)), bound))
}

#[cfg(unix)]
mod unix {
    use std::os::unix::fs::FileTypeExt;
    use std::path::{Path, PathBuf};

    use mio::net::{UnixListener, UnixStream};

    use super::*;

    /// Takes its file away when it is dropped.
    struct Bound(UnixListener, PathBuf);

    impl Bound {
        fn accept(&self) -> io::Result<Socket> {
            Ok(Socket { stream: Box::new(self.0.accept()?.0), is_local: true })
        }
    }

    impl Drop for Bound {
        fn drop(&mut self) {
            _ = std::fs::remove_file(&self.1);
        }
    }

    pub(super) fn connect(path: &Path) -> io::Result<Socket> {
        Ok(Socket { stream: Box::new(UnixStream::connect(path)?), is_local: true })
    }

    pub(super) fn listen(path: &Path, registry: &Registry, token: Token) -> io::Result<Acceptor> {
        let is_socket = std::fs::symlink_metadata(path).is_ok_and(|it| it.file_type().is_socket());
        // A process that was killed leaves its socket behind.
        if is_socket && connect(path).is_err_and(|it| it.kind() == ErrorKind::ConnectionRefused) {
            std::fs::remove_file(path)?;
        }
        let mut bound = Bound(UnixListener::bind(path)?, path.to_owned());
        registry.register(&mut bound.0, token, Interest::READABLE)?;
        Ok(Box::new(move || bound.accept()))
    }
}

#[cfg(not(unix))]
mod unix {
    use std::path::Path;

    use super::*;

    fn unsupported() -> io::Error {
        io::Error::new(ErrorKind::Unsupported, "this system has no Unix sockets; use tcp://")
    }

    pub(super) fn connect(_: &Path) -> io::Result<Socket> {
        Err(unsupported())
    }

    pub(super) fn listen(_: &Path, _: &Registry, _: Token) -> io::Result<Acceptor> {
        Err(unsupported())
    }
}
