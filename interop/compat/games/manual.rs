//! The Rust code in the release's manual, as documentation tests.
#![cfg(doctest)]

#[doc = include_str!("../source/README.md")]
struct Readme;

#[doc = include_str!("../source/docs/sdk.md")]
struct Sdk;

#[doc = include_str!("../source/docs/objects.md")]
struct Objects;

#[doc = include_str!("../source/docs/ndn.md")]
struct Ndn;
