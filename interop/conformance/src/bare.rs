//! A client that checks nothing, as a modified one would not. It sends whatever it is told to, and keeps
//! every byte that it receives, also those that a proper client would drop.
//!
//! It follows handoffs. It sends no pings, and reads only while a call waits for something.

use anyhow::{Context, Result, bail};
use quinn::{RecvStream, SendStream};

use crate::connection::dial;
use crate::ticket::Ticket;
use crate::wire::second::{self, JoinOptions};
use crate::wire::{Bytes, Down, Encoding, Login, Mac, Rank, Up, datagram, frame, take_body};

/// A control message from the stream.
#[derive(Clone, Debug, PartialEq)]
pub enum Heard {
    /// One that revision 2 has not changed, or whose additions are not read.
    First(Down),
    /// Any other.
    Second(second::Down),
}

/// All that goes into a `Join`.
#[derive(Clone, Debug)]
#[allow(missing_docs, reason = "docs/protocol.md describes the fields")]
pub struct Joining {
    pub ticket: Ticket,
    pub login: Login,
    pub resume: Option<Rank>,
    pub revision: u32,
    pub options: JoinOptions,
}

struct Link {
    quic: quinn::Connection,
    output: SendStream,
    input: RecvStream,
    side: Option<RecvStream>,
    /// What has come on the stream, on the side stream, and in datagrams.
    received: [Bytes; 3],
    /// How much of the stream has been decoded.
    decoded: usize,
}

impl Link {
    async fn open(ticket: &Ticket, address: &str, first: &second::Up) -> Result<Self> {
        let quic = dial(ticket, address).await?;
        let (mut output, input) = quic.open_bi().await?;
        output.write_all(&frame(&first.to_bytes())).await?;
        Ok(Self { quic, output, input, side: None, received: Default::default(), decoded: 0 })
    }

    /// A `Closed` is returned as its [`crate::wire::Error`].
    async fn next(&mut self) -> Result<Heard> {
        loop {
            let mut rest = &self.received[0][self.decoded..];
            let Some(mut body) = take_body(&mut rest)? else {
                self.read_more().await?;
                continue;
            };
            self.decoded = self.received[0].len() - rest.len();
            match body.first().map(|tag| u32::from(*tag)) {
                Some(tag) if second::Down::TAGS.contains(&tag) => {
                    return second::Down::read(&mut body).map(Heard::Second);
                }
                Some(tag) if Down::TAGS.contains(&tag) => match Down::read(&mut body)? {
                    Down::Closed { error } => bail!(error),
                    message => return Ok(Heard::First(message)),
                },
                _ => {}
            }
        }
    }

    async fn read_more(&mut self) -> Result<()> {
        let [stream, side, datagrams] = &mut self.received;
        let side_chunk = async { self.side.as_mut()?.read_chunk(usize::MAX, true).await.ok()? };
        tokio::select! {
            // The stream comes last, so that nothing else is unread when a wait for it ends.
            biased;
            Ok(datagram) = self.quic.read_datagram() => datagrams.extend(datagram),
            Ok(opened) = self.quic.accept_uni() => self.side = Some(opened),
            Some(chunk) = side_chunk => side.extend(chunk.bytes),
            chunk = self.input.read_chunk(usize::MAX, true) => {
                stream.extend(chunk?.context("the server has ended its stream")?.bytes);
            }
        }
        Ok(())
    }
}

/// A client that has been welcomed. What a server refuses, a call returns as a [`crate::wire::Error`].
pub struct Bare {
    /// How it joined.
    pub joining: Joining,
    /// From its `Welcome`.
    pub rank: Rank,
    /// The last `Standing`.
    pub standing: Option<Bytes>,
    /// The messages that no call has taken.
    pub heard: Vec<Heard>,
    home: Link,
    /// What its earlier homes have sent.
    received_before: Vec<Bytes>,
    last_number: u64,
}

impl Bare {
    /// Joins the matcher at `address`, without asking an entry server.
    pub async fn join(joining: Joining, address: &str) -> Result<Self> {
        let Joining { ticket, login, resume, revision, options } = joining.clone();
        let (revision, options) = (revision.into(), options.into());
        let first = second::Up::Join { login, resume, revision, options };
        let mut home = Link::open(&ticket, address, &first).await?;
        let Heard::First(Down::Welcome { rank, .. }) = home.next().await? else {
            bail!("a matcher sent something before its welcome");
        };
        // Seqs carry on through resumes.
        let last_number = u64::from(rank.resumes) << 20;
        let (standing, heard, received_before) = Default::default();
        Ok(Self { joining, rank, standing, heard, home, received_before, last_number })
    }

    /// A new seq, request or handle.
    pub fn number(&mut self) -> u64 {
        self.last_number += 1;
        self.last_number
    }

    /// Whether `text` is in anything that it has received, on any connection and any lane.
    pub fn has_received(&self, text: &str) -> bool {
        let mut lanes = self.received_before.iter().chain(&self.home.received);
        lanes.any(|bytes| bytes.windows(text.len()).any(|part| part == text.as_bytes()))
    }

    /// Writes a frame to the stream.
    pub async fn send(&mut self, body: &[u8]) -> Result<()> {
        Ok(self.home.output.write_all(&frame(body)).await?)
    }

    /// Sends a frame in a datagram.
    pub fn send_datagram(&self, body: &[u8]) -> Result<()> {
        Ok(self.home.quic.send_datagram(datagram(0, body).into())?)
    }

    /// Sends a request, and waits for its answer.
    pub async fn request<T: Encoding>(&mut self, message: impl FnOnce(u64) -> T) -> Result<Down> {
        let asked = self.number();
        self.send(&message(asked).to_bytes()).await?;
        let answer = self.wait_for(|heard| match heard {
            Heard::First(
                answer @ (Down::Done { request }
                | Down::Failed { request, .. }
                | Down::TransferToken { request, .. }),
            ) => (*request == asked).then(|| answer.clone()),
            _ => None,
        });
        match answer.await? {
            Down::Failed { error, .. } => bail!(error),
            answer => Ok(answer),
        }
    }

    /// Waits until all that came before is in effect.
    pub async fn flush(&mut self) -> Result<()> {
        self.request(|request| Up::Flush { request }).await.map(drop)
    }

    /// Takes the first message so far that `pick` wants.
    pub fn take<T>(&mut self, pick: impl Fn(&Heard) -> Option<T>) -> Option<T> {
        let (index, picked) =
            self.heard.iter().enumerate().find_map(|(index, it)| Some((index, pick(it)?)))?;
        self.heard.remove(index);
        Some(picked)
    }

    /// As [`take`](Self::take), but waits for one.
    pub async fn wait_for<T>(&mut self, pick: impl Fn(&Heard) -> Option<T>) -> Result<T> {
        loop {
            if let Some(picked) = self.take(&pick) {
                return Ok(picked);
            }
            match self.home.next().await? {
                Heard::First(Down::Handoff { address, token, .. }) => {
                    self.hand_off(&address, token).await?
                }
                heard => self.note(heard),
            }
        }
    }

    fn note(&mut self, heard: Heard) {
        if let Heard::Second(second::Down::Standing { token }) = &heard {
            self.standing = Some(token.clone());
        }
        self.heard.push(heard);
    }

    /// Leaves the old home's `End` among the messages.
    async fn hand_off(&mut self, address: &str, token: Mac) -> Result<()> {
        let attach = second::Up::Attach { token, revision: self.joining.revision.into() };
        let mut new_home = Link::open(&self.joining.ticket, address, &attach).await?;
        new_home.next().await?;
        self.send(&Up::End.to_bytes()).await?;
        loop {
            let heard = self.home.next().await?;
            self.note(heard.clone());
            if heard == Heard::First(Down::End) {
                break;
            }
        }
        self.received_before.extend(std::mem::replace(&mut self.home, new_home).received);
        Ok(())
    }
}
