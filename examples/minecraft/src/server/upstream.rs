//! One player's TCP connection to the Minecraft server.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow};
use bytes::Bytes;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot};
use tokio::time::{sleep, timeout};

use crate::game::{FRAME_BYTES_MAX, Splitter};
use crate::wire::PlayerId;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// How long the server has to read a player's last bytes and close its own end.
const LINGER: Duration = Duration::from_secs(5);
const UNWRITTEN_BYTES_MAX: usize = 4 << 20;

/// What came from the server for a player.
#[derive(Debug)]
pub(super) enum Arrival {
    Frames(Vec<Bytes>),
    /// The last arrival.
    Closed(anyhow::Result<()>),
}

pub(super) type Arrivals = mpsc::Sender<(PlayerId, Arrival)>;
type Write = (Bytes, OwnedSemaphorePermit);

/// Dropping it closes the connection, after what has been written.
#[derive(Debug)]
pub(super) struct Upstream {
    /// Bounded by `room`.
    writes: mpsc::UnboundedSender<Write>,
    room: Arc<Semaphore>,
    _alive: oneshot::Sender<()>,
}

impl Upstream {
    pub(super) fn connect(address: String, player_id: PlayerId, arrivals: Arrivals) -> Self {
        let (writes, queue) = mpsc::unbounded_channel();
        let (alive, dropped) = oneshot::channel();
        tokio::spawn(async move {
            let lingered = async {
                let _ = dropped.await;
                sleep(LINGER).await;
            };
            tokio::select! {
                outcome = converse(&address, player_id, queue, &arrivals) => {
                    let _ = arrivals.send((player_id, Arrival::Closed(outcome))).await;
                }
                () = lingered => {}
            }
        });
        Self { writes, room: Arc::new(Semaphore::new(UNWRITTEN_BYTES_MAX)), _alive: alive }
    }

    pub(super) fn write(&self, bytes: Bytes) -> anyhow::Result<()> {
        let weight = u32::try_from(bytes.len() + size_of::<Write>()).unwrap_or(u32::MAX);
        let permit = self.room.clone().try_acquire_many_owned(weight);
        let permit = permit.map_err(|_| anyhow!("you send faster than the server reads"))?;
        // If the connection has closed, an arrival is on its way to say so.
        let _ = self.writes.send((bytes, permit));
        Ok(())
    }
}

async fn converse(
    address: &str,
    player_id: PlayerId,
    queue: mpsc::UnboundedReceiver<Write>,
    arrivals: &Arrivals,
) -> anyhow::Result<()> {
    let connected =
        async { anyhow::Ok(timeout(CONNECT_TIMEOUT, TcpStream::connect(address)).await??) };
    let mut stream = connected.await.context("the Minecraft server cannot be reached")?;
    stream.set_nodelay(true)?;
    let (reader, writer) = stream.split();
    // Only the reader ends the conversation: a server that has stopped reading may have said why.
    let writing = async {
        let _ = write_all(writer, queue).await;
        std::future::pending().await
    };
    tokio::select! {
        outcome = read_all(reader, player_id, arrivals) => outcome,
        never = writing => never,
    }
}

async fn write_all(
    mut writer: WriteHalf<'_>,
    mut queue: mpsc::UnboundedReceiver<Write>,
) -> std::io::Result<()> {
    while let Some((bytes, _permit)) = queue.recv().await {
        writer.write_all(&bytes).await?;
    }
    writer.shutdown().await
}

async fn read_all(
    mut reader: ReadHalf<'_>,
    player_id: PlayerId,
    arrivals: &Arrivals,
) -> anyhow::Result<()> {
    const BROKE: &str = "the connection to the Minecraft server broke";
    let mut splitter = Splitter::default();
    while reader.read_buf(splitter.buffer()).await.context(BROKE)? > 0 {
        let mut frames = Vec::new();
        let outcome = loop {
            match splitter.next(FRAME_BYTES_MAX) {
                Ok(Some(frame)) => frames.push(frame),
                other => break other,
            }
        };
        if !frames.is_empty() {
            arrivals.send((player_id, Arrival::Frames(frames))).await?;
        }
        outcome.context("the Minecraft server broke the protocol")?;
    }
    Ok(())
}
