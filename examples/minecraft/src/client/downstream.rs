//! The TCP connection to one Minecraft client.

use std::io;
use std::time::Duration;

use anyhow::{Context, ensure};
use bytes::{Bytes, BytesMut};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

use crate::game::{Conversation, FRAME_BYTES_MAX, Malformed, Splitter};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// A handshake has a host name of 255 characters at most; proxies append a little.
const HANDSHAKE_BYTES_MAX: usize = 4096;
/// Room for the chunks of a long view.
const UNWRITTEN_BYTES_MAX: usize = 32 << 20;
/// How long a client has to read its last packets.
const LINGER: Duration = Duration::from_secs(10);

#[derive(Debug)]
pub(super) struct Downstream {
    stream: TcpStream,
    pub(super) conversation: Conversation,
    from_client: Splitter,
    /// Only whole frames go on to `unwritten`, so that a kick can follow at any time.
    from_server: Splitter,
    unwritten: BytesMut,
}

impl Downstream {
    /// Waits for the handshake, and returns it too.
    pub(super) async fn accept(mut stream: TcpStream) -> anyhow::Result<(Self, Bytes)> {
        stream.set_nodelay(true)?;
        let mut from_client = Splitter::default();
        let first_frame = async {
            loop {
                if let Some(frame) = from_client.next(HANDSHAKE_BYTES_MAX)? {
                    return Ok(frame);
                }
                ensure!(stream.read_buf(from_client.buffer()).await? > 0, "it sent no handshake");
            }
        };
        let handshake = timeout(HANDSHAKE_TIMEOUT, first_frame).await;
        let handshake = handshake.context("it sent no handshake")??;
        let conversation = Conversation::new(&handshake)?;
        let (from_server, unwritten) = Default::default();
        Ok((Self { stream, conversation, from_client, from_server, unwritten }, handshake))
    }

    /// Reads or writes some bytes. False once the client has gone. Cancelling it loses nothing.
    pub(super) async fn exchange(&mut self) -> bool {
        let (mut reader, mut writer) = self.stream.split();
        let moved = tokio::select! {
            read = reader.read_buf(self.from_client.buffer()) => read,
            written = writer.write_buf(&mut self.unwritten), if !self.unwritten.is_empty() => written,
        };
        moved.is_ok_and(|bytes| bytes > 0)
    }

    /// The client's next frame, if it has been read.
    pub(super) fn next_frame(&mut self) -> Result<Option<Bytes>, Malformed> {
        self.from_client.next(FRAME_BYTES_MAX)
    }

    /// Queues the server's next bytes.
    pub(super) fn write(&mut self, bytes: &[u8]) -> anyhow::Result<()> {
        self.from_server.buffer().extend_from_slice(bytes);
        while let Some(frame) = self.from_server.next(FRAME_BYTES_MAX)? {
            ensure!(self.unwritten.len() < UNWRITTEN_BYTES_MAX, "your connection is too slow");
            self.conversation.observe(&frame)?;
            self.unwritten.extend_from_slice(&frame);
        }
        Ok(())
    }

    /// Writes what is left and the reason, if there is one.
    pub(super) async fn close(mut self, reason: Option<&str>) {
        let kick_frame =
            reason.and_then(|why| self.conversation.kick_frame(&format!("VAST: {why}")));
        self.unwritten.extend(kick_frame.into_iter().flatten());
        let (mut reader, mut writer) = self.stream.split();
        let writing = async {
            writer.write_all(&self.unwritten).await?;
            writer.shutdown().await
        };
        // Closing with bytes unread resets the connection, and the client may lose the reason.
        let mut sink = tokio::io::sink();
        let reading = tokio::io::copy(&mut reader, &mut sink);
        let _: Result<io::Result<_>, _> =
            timeout(LINGER, async { tokio::try_join!(writing, reading) }).await;
    }
}
