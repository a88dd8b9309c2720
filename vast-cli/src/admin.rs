//! The commands that call an entry server's admin API, but for `status`.

use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use clap::Args;
use serde_json::{Value as Json, json};
use vast_core::escape;
use vast_core::io::Address;
use vast_net::Claims;

use crate::config::{Flags, Value, scope};
use crate::failure::usage;
use crate::output::print;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const ANSWER_TIMEOUT: Duration = Duration::from_secs(15);

pub(crate) type AdminFlags = Flags<{ scope::ADMIN }>;

/// An entry server's admin API.
pub(crate) struct Api {
    address: Address,
    token: Option<String>,
}

impl Api {
    /// The one that the settings name, or else a running `vast dev`'s, or else the default.
    pub(crate) fn find(flags: &AdminFlags) -> anyhow::Result<Self> {
        let config = flags.load()?;
        let is_chosen = config.is_given("entry_admin") || flags.names_a_file();
        Ok(match (!is_chosen).then(crate::discovery::find).flatten() {
            Some(dev) => Self { address: dev.admin.into(), token: dev.admin_token },
            None => Self { address: config.entry_admin, token: config.admin_token },
        })
    }

    /// GETs `path`, or POSTs `body` to it. Gives the answer's text, which is JSON.
    pub(crate) fn call(&self, path: &str, body: Option<Json>) -> anyhow::Result<String> {
        let address = &self.address;
        let agent = ureq::Agent::config_builder()
            .http_status_as_error(false)
            .max_redirects(0)
            // A proxy from the environment must not see the token.
            .proxy(None)
            .timeout_connect(Some(CONNECT_TIMEOUT))
            .timeout_global(Some(ANSWER_TIMEOUT));
        let mut request = ureq::http::Request::builder()
            .method(if body.is_some() { "POST" } else { "GET" })
            .uri(format!("http://{address}{path}"))
            .header("content-type", "application/json");
        if let Some(token) = &self.token {
            request = request.header("authorization", format!("Bearer {token}"));
        }
        let request = request.body(body.map(|body| body.to_string()).unwrap_or_default())?;
        let mut response = agent.build().new_agent().run(request).map_err(|cause| {
            anyhow!(
                "no admin API answered at {address} ({cause}); start `vast dev` or `vast entry`, \
                 or give its address with --admin"
            )
        })?;
        let text = response.body_mut().read_to_string().context("cannot read the answer")?;
        let answer = serde_json::from_str::<Json>(&text);
        let answer = answer.map_err(|_| anyhow!("{address} is not an entry server's admin API"))?;
        match response.status().as_u16() {
            200 => Ok(text),
            401 => bail!("{address} needs the right token; set VAST_ADMIN_TOKEN or --admin-token"),
            status => {
                let problem = answer["error"].as_str().unwrap_or_default();
                bail!("{} (HTTP {status})", escape::line(problem))
            }
        }
    }
}

#[derive(Args)]
pub(crate) struct DrainArgs {
    /// The matcher's id, as `vast status` shows it
    id: u64,
    #[command(flatten)]
    settings: AdminFlags,
}

pub(crate) fn drain(DrainArgs { id, settings }: DrainArgs) -> anyhow::Result<()> {
    Api::find(&settings)?.call(&format!("/api/matchers/{id}/drain"), Some(json!({})))?;
    print(format_args!("matcher {id} is draining, and will then exit"))
}

#[derive(Args)]
pub(crate) struct NameArgs {
    /// The client's name
    name: String,
    /// Its game
    #[arg(long, default_value = Claims::DEFAULT_GAME)]
    game: String,
    #[command(flatten)]
    settings: AdminFlags,
}

impl NameArgs {
    fn post(&self, path: &str, mut body: Json, outcome: &str) -> anyhow::Result<()> {
        let Self { name, game, settings } = self;
        vast_core::name::Name::segment("client name", name).map_err(usage)?;
        (body["name"], body["game"]) = (json!(name), json!(game));
        Api::find(settings)?.call(path, Some(body))?;
        print(format_args!("{name:?} of the game {game:?} {outcome}"))
    }
}

pub(crate) fn disconnect(who: NameArgs) -> anyhow::Result<()> {
    who.post("/api/disconnect", json!({}), "is being disconnected, if it is connected")
}

pub(crate) fn unban(who: NameArgs) -> anyhow::Result<()> {
    who.post("/api/unban", json!({}), "may log in again")
}

#[derive(Args)]
pub(crate) struct BanArgs {
    /// How long the ban lasts [default: until `vast unban`]
    #[arg(long = "for", value_name = "TIME", value_parser = Duration::parse)]
    duration: Option<Duration>,
    #[command(flatten)]
    who: NameArgs,
}

pub(crate) fn ban(BanArgs { duration, who }: BanArgs) -> anyhow::Result<()> {
    let seconds = duration.map(|duration| duration.as_secs().max(1));
    who.post("/api/ban", json!({ "seconds": seconds }), "is banned")
}
