//! The face to a forwarder, opened again whenever it closes.

use std::io::ErrorKind;
use std::time::Duration;

use bytes::Bytes;
use mio::event::Event;
use mio::{Registry, Token};
use vast_client::Time;

use super::{Attachment, Face, READ_BYTES, Socket, Uri};
use crate::counters::Counters;
use crate::node::Arrival;

const PAUSE_MIN: Duration = Duration::from_millis(50);
const PAUSE_MAX: Duration = Duration::from_secs(1);

pub(crate) struct Uplink {
    uri: Uri,
    face: Option<Face>,
    /// The soonest that it may connect again.
    retry_at: Time,
    pause: Duration,
    buffer: Vec<u8>,
    counters: Counters,
}

impl Uplink {
    pub(crate) fn new(uri: Uri) -> Self {
        let (retry_at, counters) = Default::default();
        Self { uri, face: None, retry_at, pause: PAUSE_MIN, buffer: vec![0; READ_BYTES], counters }
    }

    fn connect(&mut self, now: Time, registry: &Registry) -> Arrival {
        self.retry_at = now + self.pause;
        self.pause = (self.pause * 2).min(PAUSE_MAX);
        match Socket::connect(&self.uri).and_then(|socket| Face::new(socket, Token(0), registry)) {
            Ok(face) => {
                tracing::info!("connected to the forwarder at {}", self.uri);
                Arrival::Connected { is_local: self.face.insert(face).socket.is_local }
            }
            Err(error) => Arrival::Disconnected(format!(
                "cannot reach a forwarder at {}: {error}; is it running?",
                self.uri
            )),
        }
    }
}

impl Attachment for Uplink {
    fn on_ready(&mut self, event: &Event) {
        self.face.iter_mut().for_each(|face| face.on_ready(event));
    }

    fn read(&mut self, now: Time, registry: &Registry) -> Vec<Arrival> {
        let mut arrivals = Vec::new();
        let Some(face) = &mut self.face else {
            return Vec::from_iter((self.retry_at <= now).then(|| self.connect(now, registry)));
        };
        match face.read(&mut self.buffer, |packet| arrivals.push(Arrival::Packet(packet))) {
            Ok(()) if !arrivals.is_empty() => self.pause = PAUSE_MIN,
            Ok(()) => {}
            Err(error) => {
                self.counters.malformed += u64::from(error.kind() == ErrorKind::InvalidData);
                let problem = format!("lost the face to {}: {error}", self.uri);
                tracing::warn!("{problem}");
                arrivals.push(Arrival::Disconnected(problem));
                self.face = None;
            }
        }
        arrivals
    }

    fn write(&mut self, _: Time, packets: Vec<Bytes>) {
        if let Some(face) = &mut self.face {
            self.counters.shed +=
                packets.iter().filter(|packet| !face.queue(packet)).count() as u64;
            face.flush();
        }
    }

    fn deadline(&self) -> Option<Time> {
        self.face.as_ref().map_or(Some(self.retry_at), |face| face.is_readable.then(Time::default))
    }

    fn count(&self, counters: &mut Counters) {
        counters.malformed += self.counters.malformed;
        counters.shed += self.counters.shed;
    }
}
