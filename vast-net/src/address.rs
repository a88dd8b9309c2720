//! `host:port`, checked and looked up.

use std::net::{SocketAddr, ToSocketAddrs};

use vast_core::io::Address;

use crate::Error;

/// Checks the form of `host:port` without looking the host up.
pub fn check_address(text: &str) -> Result<Address, Error> {
    let is_host_byte = |byte: u8| byte.is_ascii_alphanumeric() || b"-._".contains(&byte);
    let is_named = text.rsplit_once(':').is_some_and(|(host, port)| {
        (1..=253).contains(&host.len())
            && host.bytes().all(is_host_byte)
            && port.parse::<u16>().is_ok()
    });
    if is_named || text.parse::<SocketAddr>().is_ok() {
        return Ok(text.into());
    }
    Err(Error::Address(format!(
        "{text:?} is not HOST:PORT, like 127.0.0.1:4433, [::1]:4433 or play.example.com:4433"
    )))
}

/// The addresses of a host, at least one, IPv4 first. Blocks while a name is looked up.
pub fn resolve(address: &Address) -> Result<Vec<SocketAddr>, Error> {
    check_address(address.as_str())?;
    let unknown = |cause: String| Error::Address(format!("cannot look up {address}: {cause}"));
    let found = address.as_str().to_socket_addrs().map_err(|cause| unknown(cause.to_string()))?;
    let mut found: Vec<SocketAddr> = found.collect();
    found.sort_by_key(SocketAddr::is_ipv6);
    found.dedup();
    if found.is_empty() {
        return Err(unknown("the name has no address".into()));
    }
    Ok(found)
}
