//! "Lanes": one QUIC connection, with its stream, its datagrams and their epochs.

use std::collections::VecDeque;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;

use anyhow::{Context, Result};
use quinn::crypto::rustls::QuicClientConfig;
use quinn::{ClientConfig, Endpoint, RecvStream, SendDatagramError, SendStream, rustls};

use crate::ticket::Ticket;
use crate::wire::{Down, Encoding, Frame, Up, datagram, frame, read_datagram, take_body};

const ALPN: &[u8] = b"vast/1";
const SERVER_NAME: &str = "vast";
const EARLY_DATAGRAMS_MAX: usize = 1024;

/// How a frame came.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Lane {
    /// On the connection's one stream.
    Stream,
    /// In a QUIC datagram.
    Datagram,
}

/// A connection to an entry server or a matcher. Dropping it closes it.
pub struct Connection {
    quic: quinn::Connection,
    output: SendStream,
    input: RecvStream,
    /// Bytes of the stream that are not a whole frame yet, or that wait for their turn.
    unread: Vec<u8>,
    epoch_sent: u64,
    epoch_received: u64,
    /// Datagrams of epochs that the stream has yet to reach.
    early: Vec<(u64, Vec<Frame>)>,
    /// Frames of datagrams whose turn has come.
    due: VecDeque<Frame>,
}

fn client_config(ticket: &Ticket) -> Result<ClientConfig> {
    let mut roots = rustls::RootCertStore::empty();
    for anchor in &ticket.anchors {
        roots.add(anchor.clone().into())?;
    }
    #[allow(deprecated, reason = "the page asks for no post-quantum key exchange")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let mut tls = rustls::ClientConfig::builder_with_provider(provider)
        .with_protocol_versions(&[&rustls::version::TLS13])?
        .with_root_certificates(roots)
        .with_no_client_auth();
    tls.alpn_protocols = vec![ALPN.to_vec()];
    Ok(ClientConfig::new(Arc::new(QuicClientConfig::try_from(tls)?)))
}

/// With quinn's default transport settings.
pub(crate) async fn dial(ticket: &Ticket, address: &str) -> Result<quinn::Connection> {
    let server = tokio::net::lookup_host(address).await?.next().context("no such host")?;
    // Tests run on loopback only.
    let own: SocketAddr = match server {
        SocketAddr::V4(_) => (Ipv4Addr::LOCALHOST, 0).into(),
        SocketAddr::V6(_) => (Ipv6Addr::LOCALHOST, 0).into(),
    };
    let endpoint = Endpoint::client(own)?;
    Ok(endpoint.connect_with(client_config(ticket)?, server, SERVER_NAME)?.await?)
}

impl Connection {
    /// Dials `address`, and writes the first message.
    pub async fn open(ticket: &Ticket, address: &str, first: &Up) -> Result<Self> {
        let quic = dial(ticket, address).await?;
        let (output, input) = quic.open_bi().await?;
        let (unread, early, due) = Default::default();
        let mut connection =
            Self { quic, output, input, unread, epoch_sent: 0, epoch_received: 0, early, due };
        connection.send(first).await?;
        Ok(connection)
    }

    /// Writes a control message to the stream.
    pub async fn send(&mut self, message: &Up) -> Result<()> {
        self.epoch_sent += u64::from(*message == Up::Epoch);
        self.send_body(&message.to_bytes()).await
    }

    /// Writes a frame to the stream.
    pub async fn send_body(&mut self, body: &[u8]) -> Result<()> {
        self.send_raw(&frame(body)).await
    }

    /// Writes any bytes to the stream.
    pub async fn send_raw(&mut self, bytes: &[u8]) -> Result<()> {
        Ok(self.output.write_all(bytes).await?)
    }

    /// Sends a frame in a datagram, or if it is too long, on the stream and with a new epoch.
    pub async fn send_unreliable(&mut self, body: &[u8]) -> Result<()> {
        match self.send_datagram(self.epoch_sent, body) {
            Err(SendDatagramError::TooLarge) => {
                self.send_body(body).await?;
                self.send(&Up::Epoch).await
            }
            result => Ok(result?),
        }
    }

    /// Sends a frame in a datagram of any epoch.
    pub fn send_datagram(&self, epoch: u64, body: &[u8]) -> Result<(), SendDatagramError> {
        self.quic.send_datagram(datagram(epoch, body).into())
    }

    /// The count of `Epoch` messages that the server has sent.
    pub fn epoch_received(&self) -> u64 {
        self.epoch_received
    }

    /// The next frame of either lane. Nothing is lost if the future is dropped.
    pub async fn receive(&mut self) -> Result<(Frame, Lane)> {
        loop {
            if let Some(frame) = self.due.pop_front() {
                return Ok((frame, Lane::Datagram));
            }
            let mut rest = &self.unread[..];
            let Some(body) = take_body(&mut rest)? else {
                self.read_more().await?;
                continue;
            };
            let (frame, taken) = (Frame::read(body)?, self.unread.len() - rest.len());
            self.unread.drain(..taken);
            match frame {
                Some(Frame::Control(Down::Epoch)) => {
                    self.epoch_received += 1;
                    for (epoch, frames) in std::mem::take(&mut self.early) {
                        self.sort_datagram(epoch, frames);
                    }
                }
                Some(frame) => return Ok((frame, Lane::Stream)),
                None => {}
            }
        }
    }

    async fn read_more(&mut self) -> Result<()> {
        tokio::select! {
            // First, or the stream could end an epoch before that epoch's datagrams are read. When the
            // connection ends, the stream still has its last frames, and then gives the error.
            biased;
            Ok(datagram) = self.quic.read_datagram() => {
                let (epoch, frames) = read_datagram(&datagram)?;
                self.sort_datagram(epoch, frames);
            }
            chunk = self.input.read_chunk(usize::MAX, true) => {
                self.unread.extend(chunk?.context("the server has ended its stream")?.bytes);
            }
        }
        Ok(())
    }

    fn sort_datagram(&mut self, epoch: u64, frames: Vec<Frame>) {
        if epoch == self.epoch_received {
            self.due.extend(frames);
        } else if epoch > self.epoch_received && self.early.len() < EARLY_DATAGRAMS_MAX {
            self.early.push((epoch, frames));
        }
    }
}
