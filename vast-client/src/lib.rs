//! The client SDK of VAST, spatial publish/subscribe for games.
//!
//! ```no_run
//! use vast_client::{Area, Client, Event, Point};
//!
//! # async fn play(ticket: String) -> Result<(), vast_client::Error> {
//! let mut client = Client::connect(&ticket, Point::new(0.0, 0.0)).await?;
//! client.subscribe("chat", Area::around_me(100.0)).await?;
//! client.publish("chat", client.position(), "hello")?;
//! while let Some(event) = client.next().await {
//!     if let Event::Message(message) = event {
//!         println!("{}: {:?}", message.from(), message.payload());
//!     }
//! }
//! # Ok(())
//! # }
//! ```
//!
//! The futures work on any runtime. A game loop needs none: it calls [`Client::poll`] and
//! [`Request::poll`], which never block. The operations are on [`Handle`].

mod audience;
#[doc(hidden)]
pub mod backend;
mod client;
mod connect;
#[doc(hidden)]
pub mod engine;
mod event;
mod handle;
mod interest;
mod object;
mod prediction;
mod publication;
mod put;
mod quic;
mod request;
mod timeline;

pub use audience::Audience;
#[doc(no_inline)]
pub use bytes::Bytes;
pub use client::Client;
pub use connect::Connector;
pub use engine::Status;
pub use event::{Direct, Event, Input, Interaction, Message, ObjectEvent, Offer};
pub use handle::Handle;
pub use interest::{Subscription, SubscriptionId, Watch, WatchId};
pub use object::Object;
pub use prediction::Prediction;
pub use publication::Publication;
pub use put::Put;
pub use request::Request;
pub use timeline::{Applied, Timeline};
pub use vast_core::error::{Error, ErrorKind};
pub use vast_core::geometry::{Area, GeometryError, Point, Rect, Scope, Shape, Xy};
pub use vast_core::grants::Role;
pub use vast_core::name::ObjectName;
pub use vast_core::time::Time;
pub use vast_core::wire::access::LeaveCause;

#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../../README.md")]
    struct Readme;
    #[doc = include_str!("../../docs/sdk.md")]
    struct Sdk;
    #[doc = include_str!("../../docs/objects.md")]
    struct Objects;
    #[doc = include_str!("../../docs/authority.md")]
    struct Authority;
}
