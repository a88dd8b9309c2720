//! The routes of the admin API.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::rejection::JsonRejection;
use axum::extract::{DefaultBodyLimit, Path, Request, State};
use axum::http::StatusCode;
use axum::http::header::{CONTENT_TYPE, WWW_AUTHENTICATE};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use serde::Deserialize;
use serde_json::{Value, json};
use vast_core::error::{Error, ErrorKind};
use vast_core::escape;
use vast_core::geometry::Xy;
use vast_core::name::{MatcherId, Name};

use super::settings::AdminSettings;
use super::{assets, channel, guard, status};
use crate::Snapshot;

const BODY_BYTES_MAX: usize = 4096;
/// A century: the longest ban, and one without a stated end.
const BAN_SECONDS_MAX: u64 = 100 * 365 * 86_400;

struct Context {
    entry: channel::Sender,
    settings: AdminSettings,
}

impl Context {
    async fn snapshot(&self) -> Result<Snapshot, Error> {
        self.entry.ask(|now, entry| Ok(entry.snapshot(now))).await
    }
}

type Shared = State<Arc<Context>>;
type Body<T> = Result<Json<T>, JsonRejection>;
type Answer<T = Json<Value>> = Result<T, Refusal>;

pub(super) fn router(entry: channel::Sender, settings: AdminSettings) -> Router {
    let context = Arc::new(Context { entry, settings });
    let guarded = Router::new()
        .route("/metrics", get(get_metrics))
        .route("/api/status", get(get_status))
        .route("/api/map", get(get_map))
        .route("/api/bans", get(get_bans))
        .route("/api/matchers/{id}/drain", post(drain))
        .route("/api/disconnect", post(disconnect))
        .route("/api/ban", post(ban))
        .route("/api/unban", post(unban))
        .route("/api/bots", post(gather_bots))
        .route_layer(middleware::from_fn_with_state(context.clone(), admit));
    guarded
        .route("/healthz", get(get_health))
        .route("/readyz", get(get_readiness))
        .with_state(context)
        .merge(assets::router())
        .fallback(async || Refusal(Error::new(ErrorKind::NotFound, "there is no such route")))
        .layer(DefaultBodyLimit::max(BODY_BYTES_MAX))
        .layer(middleware::map_response(guard::add_headers))
}

async fn admit(context: Shared, request: Request, next: Next) -> Answer<Response> {
    guard::check(request.headers(), context.settings.token.as_deref())?;
    Ok(next.run(request).await)
}

async fn get_health(context: Shared) -> Answer<&'static str> {
    context.entry.check_health()?;
    Ok("ok\n")
}

async fn get_readiness(context: Shared) -> Answer<&'static str> {
    context.entry.check_readiness()?;
    Ok("ok\n")
}

async fn get_metrics(context: Shared) -> Answer<Response> {
    let snapshot = context.snapshot().await?;
    let render = context.settings.render_metrics.as_ref();
    let text = render.map(|render| render(&snapshot)).unwrap_or_default();
    Ok(([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text).into_response())
}

async fn get_status(context: Shared) -> Answer<Response> {
    Ok(Json(status::status(&context.snapshot().await?)).into_response())
}

async fn get_map(context: Shared) -> Answer<Response> {
    let has_bots = context.settings.gather_bots.is_some();
    Ok(Json(status::map(&context.snapshot().await?, has_bots)).into_response())
}

async fn get_bans(context: Shared) -> Answer<Response> {
    Ok(escaped(&status::bans(&context.snapshot().await?)))
}

async fn drain(context: Shared, Path(id): Path<String>) -> Answer {
    let invalid = |_| Error::new(ErrorKind::Invalid, format!("{id:?} is not a matcher's id"));
    let matcher = MatcherId(id.parse().map_err(invalid)?);
    context.entry.ask(move |_, entry| entry.drain(matcher)).await?;
    tracing::info!(matcher = matcher.0, "an operator drained a matcher");
    Ok(done())
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ClientName {
    game: Name,
    name: Name,
}

async fn disconnect(context: Shared, body: Body<ClientName>) -> Answer {
    let Json(ClientName { game, name }) = body?;
    tracing::info!(?game, ?name, "an operator asked to disconnect a name");
    context.entry.ask(|now, entry| entry.disconnect(now, game, name)).await?;
    Ok(done())
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct BanRequest {
    game: Name,
    name: Name,
    seconds: Option<std::num::NonZeroU64>,
}

async fn ban(context: Shared, body: Body<BanRequest>) -> Answer {
    let Json(BanRequest { game, name, seconds }) = body?;
    let seconds = seconds.map_or(u64::MAX, u64::from).min(BAN_SECONDS_MAX);
    tracing::info!(?game, ?name, seconds, "an operator asked to ban a name");
    let duration = Duration::from_secs(seconds);
    context.entry.ask(move |now, entry| entry.ban(now, game, name, duration)).await?;
    Ok(done())
}

async fn unban(context: Shared, body: Body<ClientName>) -> Answer {
    let Json(ClientName { game, name }) = body?;
    tracing::info!(?game, ?name, "an operator asked to lift a ban");
    context.entry.ask(|now, entry| entry.unban(now, game, name)).await?;
    Ok(done())
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Spot {
    at: Option<[f64; 2]>,
}

async fn gather_bots(context: Shared, body: Body<Spot>) -> Answer {
    let no_bots = || Error::new(ErrorKind::NotFound, "there are bots only under `vast dev --bots`");
    let gather = context.settings.gather_bots.as_ref().ok_or_else(no_bots)?;
    let spot = body?.at.map(|[x, y]| Xy::new(x, y));
    spot.map(Xy::check).transpose().map_err(Error::from)?;
    gather(spot);
    Ok(done())
}

/// For an answer with names in it.
fn escaped(answer: &Value) -> Response {
    let text = escape::json(&answer.to_string()).into_owned();
    ([(CONTENT_TYPE, "application/json")], text).into_response()
}

fn done() -> Json<Value> {
    Json(json!({ "ok": true }))
}

/// An error as an HTTP response.
struct Refusal(Error);

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self(error)
    }
}

impl From<JsonRejection> for Refusal {
    fn from(rejection: JsonRejection) -> Self {
        Self(Error::new(ErrorKind::Invalid, rejection.body_text()))
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let body = escaped(&json!({ "error": self.0.to_string() }));
        let status = match self.0.kind() {
            ErrorKind::Ticket => {
                let challenge = [(WWW_AUTHENTICATE, "Bearer")];
                return (StatusCode::UNAUTHORIZED, challenge, body).into_response();
            }
            ErrorKind::Forbidden => StatusCode::FORBIDDEN,
            ErrorKind::NotFound => StatusCode::NOT_FOUND,
            ErrorKind::Limit => StatusCode::CONFLICT,
            ErrorKind::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::BAD_REQUEST,
        };
        (status, body).into_response()
    }
}
