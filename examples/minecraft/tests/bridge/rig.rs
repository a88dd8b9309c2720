//! Both proxies on a real cluster, with the test playing Minecraft's server and clients.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::thread;
use std::time::Duration;

use serde_json::Value;
use vast_cluster::{LocalCluster, LocalOptions};

const PATIENCE: Duration = Duration::from_secs(60);

pub(crate) struct Proxy {
    child: Child,
    events: Receiver<Value>,
}

impl Proxy {
    fn command(cluster: &LocalCluster, args: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_vast-minecraft"));
        command.args(args).arg("--json").env("VAST_TICKET", cluster.ticket("*").to_string());
        command
    }

    /// Starts it with stdout and stderr on one pipe, which is full and unread once it is ready.
    #[cfg(unix)]
    pub(crate) fn start_blocked(
        cluster: &LocalCluster,
        args: &[&str],
    ) -> (Self, impl Read + use<>) {
        let (reader, mut writer) = std::io::pipe().unwrap();
        let mut command = Self::command(cluster, args);
        command.stdout(writer.try_clone().unwrap()).stderr(writer.try_clone().unwrap());
        let proxy =
            Self { child: command.env("RUST_LOG", "debug").spawn().unwrap(), events: channel().1 };
        let (sender, ready) = channel();
        thread::spawn(move || {
            BufReader::new(&reader)
                .lines()
                .find(|line| line.as_ref().unwrap().contains("\"ready\""));
            sender.send(reader)
        });
        let reader = ready.recv_timeout(PATIENCE).expect("it did not become ready");
        rustix::io::ioctl_fionbio(&writer, true).unwrap();
        while writer.write(b"\n").is_ok() {}
        rustix::io::ioctl_fionbio(&writer, false).unwrap();
        (proxy, reader)
    }

    fn start(cluster: &LocalCluster, args: &[&str]) -> Self {
        let mut command = Self::command(cluster, args);
        let mut child = command.env("RUST_LOG", "error").stdout(Stdio::piped()).spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines().map_while(Result::ok);
        let (sender, events) = channel();
        thread::spawn(move || {
            lines.map(|line| serde_json::from_str(&line).unwrap()).try_for_each(|e| sender.send(e))
        });
        Self { child, events }
    }

    pub(crate) fn next(&self, kind: &str) -> Value {
        let mut events = std::iter::repeat_with(|| self.events.recv_timeout(PATIENCE).unwrap());
        events.find(|event| event["event"] == kind).unwrap()
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

pub(crate) struct Rig {
    pub(crate) server_proxy: Proxy,
    pub(crate) client_proxy: Proxy,
    pub(crate) cluster: LocalCluster,
    pub(crate) server: Option<TcpListener>,
    listen: String,
}

impl Rig {
    /// Four matchers, whose borders cross at (500, 500).
    pub(crate) fn start(server_args: &[&str]) -> Self {
        let mut options = LocalOptions { matchers: 4, ..LocalOptions::default() };
        options.entry.balance = false;
        options.matcher.cluster.failure_timeout = Duration::from_secs(5);
        let cluster = LocalCluster::start(options).unwrap();
        let server = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = server.local_addr().unwrap().to_string();
        let args = [&["server", "--server", &address, "--report-interval", "50ms"], server_args];
        let server_proxy = Proxy::start(&cluster, &args.concat());
        let client_proxy = Proxy::start(&cluster, &["client", "--listen", "127.0.0.1:0"]);
        server_proxy.next("ready");
        let listen = client_proxy.next("ready")["listen"].as_str().unwrap().to_owned();
        Self { server_proxy, client_proxy, cluster, server: Some(server), listen }
    }

    /// A client of protocol 340 that has asked to log in.
    pub(crate) fn dial(&self) -> Socket {
        let mut client = Socket::new(TcpStream::connect(&self.listen).unwrap());
        client.write(b"\x00\xd4\x02\x01h\x63\xdd\x02");
        client.write(b"\x00\x03ann");
        client
    }

    /// Both ends of a connection in the play phase: the client's and the server's.
    pub(crate) fn log_in(&self) -> (Socket, Socket) {
        let mut client = self.dial();
        let mut server = Socket::new(self.server.as_ref().unwrap().accept().unwrap().0);
        server.read();
        assert_eq!(server.read().unwrap(), b"\x00\x03ann");
        server.write(b"\x02");
        assert_eq!(client.read().unwrap(), b"\x02");
        (client, server)
    }
}

/// Reads and writes uncompressed packets.
pub(crate) struct Socket(pub(crate) TcpStream);

impl Socket {
    fn new(stream: TcpStream) -> Self {
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_nodelay(true).unwrap();
        Self(stream)
    }

    pub(crate) fn write(&mut self, packet: &[u8]) {
        // Three bytes are not always the shortest length, but Minecraft takes them.
        let length = packet.len();
        let prefix = [length as u8 | 0x80, (length >> 7) as u8 | 0x80, (length >> 14) as u8];
        self.0.write_all(&[&prefix, packet].concat()).unwrap();
    }

    /// `None` at the end of the stream.
    pub(crate) fn read(&mut self) -> Option<Vec<u8>> {
        let mut length = 0;
        for shift in [0, 7, 14] {
            let mut byte = [0];
            if self.0.read(&mut byte).unwrap() == 0 {
                return None;
            }
            length |= usize::from(byte[0] & 0x7f) << shift;
            if byte[0] < 0x80 {
                break;
            }
        }
        let mut packet = vec![0; length];
        self.0.read_exact(&mut packet).unwrap();
        Some(packet)
    }

    pub(crate) fn move_to(&mut self, x: f64, z: f64) {
        self.write(&[&[0x0d][..], &[x, 64.0, z].map(f64::to_be_bytes).concat(), &[1]].concat());
    }

    /// The text of the kick that comes next, and is the last packet.
    pub(crate) fn kick(&mut self, id: u8) -> String {
        let packet = self.read().unwrap();
        assert_eq!((packet[0], self.read()), (id, None));
        String::from_utf8_lossy(&packet).into_owned()
    }
}
