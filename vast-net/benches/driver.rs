//! The floor under a matcher: what the driver alone costs for each client.
//!
//! Every client sends one small datagram 20 times a second, and gets 1,800 bytes as often, which is
//! the `arena` crowd without any matching. The clients are a second process. Linux only.
//!
//! `cargo bench -p vast-net --bench driver -- 2000`

use std::process::{Command, Stdio};
use std::time::Duration;

use bytes::Bytes;
use vast_core::grants::Role;
use vast_core::io::{ConnId, Input, Net, Node, Protocol};
use vast_core::time::Time;
use vast_net::{Claims, Driver, Guards, Issuer, Keys, Ticket};

const TICK_MILLIS: usize = 50;
const UP_BYTES: usize = 60;
const DOWN_BYTES: usize = 1800;
const MEASURED: Duration = Duration::from_secs(5);

/// Sends to a fiftieth of its connections every millisecond.
#[derive(Default)]
struct Ticker {
    conns: Vec<ConnId>,
    bytes: usize,
    due: Time,
    phase: usize,
    ticks: u64,
    closed: Option<String>,
}

impl Node for Ticker {
    fn handle(&mut self, _: Time, input: Input, _: &mut dyn Net) {
        match input {
            Input::Accepted { conn, .. } | Input::Connected { conn } => self.conns.push(conn),
            Input::Closed { reason, .. } => self.closed = Some(reason),
            _ => {}
        }
    }

    fn turn(&mut self, now: Time, net: &mut dyn Net) {
        static ZEROS: [u8; DOWN_BYTES] = [0; DOWN_BYTES];
        self.due = self.due.max(now - Duration::from_millis(TICK_MILLIS as u64));
        while self.due <= now {
            for &conn in self.conns.iter().skip(self.phase).step_by(TICK_MILLIS) {
                for part in ZEROS[..self.bytes].chunks(net.datagram_bytes_max(conn)) {
                    net.send_datagram(conn, Bytes::from_static(part));
                }
                self.ticks += 1;
            }
            self.phase = (self.phase + 1) % TICK_MILLIS;
            self.due = self.due + Duration::from_millis(1);
        }
    }

    fn deadline(&self) -> Option<Time> {
        Some(self.due)
    }
}

fn run(driver: &mut Driver, node: &mut Ticker, duration: Duration) {
    let end = driver.now() + duration;
    while driver.now() < end && node.closed.is_none() {
        driver.wait(node.deadline());
        driver.pump(node);
    }
}

fn field(path: &str, index: usize) -> f64 {
    let text = std::fs::read_to_string(path).expect("this benchmark needs Linux's /proc");
    text.split_whitespace().nth(index).unwrap().parse().unwrap()
}

fn be_clients(ticket: &Ticket, count: usize) {
    let mut driver = Driver::client(ticket.trust()).unwrap();
    let mut node = Ticker { bytes: UP_BYTES, ..Ticker::default() };
    for _ in 0..count {
        driver.dial(&ticket.entries()[0], Protocol::Client);
        run(&mut driver, &mut node, Duration::from_millis(1));
    }
    run(&mut driver, &mut node, MEASURED * 4);
}

fn main() {
    let count: usize = std::env::args().find_map(|word| word.parse().ok()).unwrap_or(2000);
    if let Ok(ticket) = std::env::var("BENCH_TICKET") {
        return be_clients(&ticket.parse().unwrap(), count);
    }
    let (issuer, identity) = Issuer::generate().unwrap();
    let keys = Keys::new(identity).unwrap();
    let mut driver = Driver::server(&"127.0.0.1:0".into(), keys, Guards::default()).unwrap();
    let claims = Claims::new("bench", "*", Role::Player, Time::default()).unwrap();
    let ticket = issuer.ticket(&[driver.local_address().unwrap().into()], &claims).unwrap();
    let pages_before = field("/proc/self/statm", 1);
    let mut clients = Command::new(std::env::current_exe().unwrap());
    clients.arg(count.to_string()).env("BENCH_TICKET", ticket.to_string()).stdin(Stdio::null());
    let mut clients = clients.spawn().unwrap();

    let mut node = Ticker { bytes: DOWN_BYTES, ..Ticker::default() };
    while node.conns.len() < count && node.closed.is_none() && clients.try_wait().unwrap().is_none()
    {
        run(&mut driver, &mut node, Duration::from_secs(1));
    }
    run(&mut driver, &mut node, Duration::from_secs(2));
    let (before, nanos_before) = (driver.stats(), field("/proc/thread-self/schedstat", 0));
    node.ticks = 0;
    run(&mut driver, &mut node, MEASURED);
    let nanos = field("/proc/thread-self/schedstat", 0) - nanos_before;
    let (after, pages) = (driver.stats(), field("/proc/self/statm", 1) - pages_before);
    assert_eq!((node.closed.take(), node.conns.len()), (None, count));
    drop(driver);
    clients.wait().unwrap();

    let per_tick = |total: u64| total as f64 / node.ticks as f64;
    println!("{count} clients, {:.0}% of a core", nanos / MEASURED.as_nanos() as f64 * 100.0);
    println!("for each client and tick: {:.1} µs,", per_tick(nanos as u64) / 1000.0);
    println!("  {:.2} packets in,", per_tick(after.received_packets - before.received_packets));
    println!("  {:.2} packets out,", per_tick(after.sent_packets - before.sent_packets));
    println!("  {:.2} send calls", per_tick(after.send_calls - before.send_calls));
    println!("{:.1} KiB for each connection, given pages of 4 KiB", pages * 4.0 / count as f64);
    println!("{} kernel drops", after.kernel_drops - before.kernel_drops);
}
