//! Decides who may use the admin API, and tells browsers what the dashboard may do.

use std::net::IpAddr;

use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue};
use axum::response::Response;
use subtle::ConstantTimeEq;
use vast_core::error::{Error, ErrorKind};

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";

/// Refuses a request that a page from another site made, or that lacks the token.
pub(super) fn check(headers: &HeaderMap, token: Option<&str>) -> Result<(), Error> {
    // A header that is not text counts as present, with a value that matches nothing.
    let header = |name: &str| headers.get(name).map(|value| value.to_str().unwrap_or("?"));
    let host = header("host").unwrap_or_default();
    let is_same_site = match (header("sec-fetch-site"), header("origin")) {
        (Some(site), _) if site != "none" => site == "same-origin",
        (_, Some(origin)) => origin.split_once("://").is_some_and(|(_, from)| from == host),
        _ => true,
    };
    if !is_same_site {
        return Err(Error::new(ErrorKind::Forbidden, "cross-site requests are refused"));
    }
    match token {
        Some(token) => check_token(header("authorization").unwrap_or_default(), token),
        // Against DNS rebinding: a page can resolve its name to loopback, but `Host` still shows it.
        None if is_loopback(host) => Ok(()),
        None => Err(Error::new(
            ErrorKind::Forbidden,
            "without `admin_token`, the admin API answers only to localhost and loopback addresses",
        )),
    }
}

fn check_token(authorization: &str, token: &str) -> Result<(), Error> {
    let (scheme, shown) = authorization.split_once(' ').unwrap_or_default();
    if scheme.eq_ignore_ascii_case("bearer") && shown.as_bytes().ct_eq(token.as_bytes()).into() {
        return Ok(());
    }
    let message = "the admin token is missing or wrong; send `Authorization: Bearer TOKEN`";
    Err(Error::new(ErrorKind::Ticket, message))
}

fn is_loopback(host: &str) -> bool {
    let Ok(authority) = host.parse::<Authority>() else { return false };
    let name = authority.host().trim_matches(['[', ']']);
    name.eq_ignore_ascii_case("localhost")
        || name.parse::<IpAddr>().is_ok_and(|address| address.to_canonical().is_loopback())
}

pub(super) async fn add_headers(mut response: Response) -> Response {
    for (name, value) in [
        ("content-security-policy", POLICY),
        ("x-content-type-options", "nosniff"),
        ("cross-origin-resource-policy", "same-origin"),
        ("referrer-policy", "same-origin"),
        ("cache-control", "no-store"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}
