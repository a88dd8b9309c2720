//! The dashboard's files, built into the binary. They hold no data, so they need no token.

use axum::Router;
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;

macro_rules! asset {
    ($file:literal, $kind:expr) => {
        (concat!("/", $file), $kind, include_str!(concat!("../../dashboard/", $file)))
    };
}

const SCRIPT: &str = "text/javascript; charset=utf-8";

/// Each with its path and its media type.
const ASSETS: &[(&str, &str, &str)] = &[
    ("/", "text/html; charset=utf-8", include_str!("../../dashboard/index.html")),
    asset!("style.css", "text/css; charset=utf-8"),
    asset!("icon.svg", "image/svg+xml"),
    asset!("api.js", SCRIPT),
    asset!("camera.js", SCRIPT),
    asset!("cells.js", SCRIPT),
    asset!("format.js", SCRIPT),
    asset!("history.js", SCRIPT),
    asset!("main.js", SCRIPT),
    asset!("map.js", SCRIPT),
    asset!("paint.js", SCRIPT),
    asset!("panel.js", SCRIPT),
    asset!("plots.js", SCRIPT),
];

pub(super) fn router() -> Router {
    ASSETS.iter().fold(Router::new(), |router, &(path, kind, text)| {
        router.route(path, get(move || async move { ([(CONTENT_TYPE, kind)], text) }))
    })
}
