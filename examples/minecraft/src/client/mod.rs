//! The client proxy: a VAST client of its own for each Minecraft client that connects.

mod downstream;
mod follow;
mod options;
mod session;

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use serde_json::json;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tracing::warn;

pub(crate) use self::options::Options;
use crate::output::print;
use crate::signals::stop_signal;

/// Keeps a lack of file descriptors from becoming a busy loop.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

pub(crate) async fn run(options: Options) -> anyhow::Result<()> {
    let listener = TcpListener::bind(&options.listen).await;
    let listener = listener.with_context(|| format!("cannot listen on {}", options.listen))?;
    // The operator should hear of a bad ticket, not the first player.
    session::join(&options.bridge).await?.leave().await?;
    let mut stop = pin!(stop_signal()?);
    let listen = listener.local_addr()?;
    let text = format!("Minecraft clients can connect to {listen}.");
    print(options.bridge.json, json!({ "event": "ready", "listen": listen }), text);

    let options = Arc::new(options);
    let (stopping, stopped) = watch::channel(());
    let mut sessions = JoinSet::new();
    loop {
        let has_room = sessions.len() < options.max_players as usize;
        tokio::select! {
            accepted = listener.accept(), if has_room => match accepted {
                Ok((stream, peer)) => {
                    sessions.spawn(session::serve(stream, peer, options.clone(), stopped.clone()));
                }
                Err(error) => {
                    warn!("cannot accept a connection: {error}");
                    tokio::time::sleep(ACCEPT_PAUSE).await;
                }
            },
            Some(_) = sessions.join_next() => {}
            () = &mut stop => break,
        }
    }
    drop((listener, stopping));
    while sessions.join_next().await.is_some() {}
    Ok(())
}
