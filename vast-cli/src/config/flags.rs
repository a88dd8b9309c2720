//! The table's settings as flags and variables.

use std::path::{Path, PathBuf};

use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches, value_parser};

use super::table::{GROUPS, Setting, settings};
use super::{Config, FILE_NAME, file, scope};
use crate::failure::usage;

/// The flags that `-h` shows. `--help` shows all.
const EVERYDAY: &[&str] = &[
    "listen",
    "admin",
    "admin-token",
    "entry",
    "advertise",
    "site",
    "spare",
    "max-clients",
    "count",
    "world",
];

/// `--config`, and a flag for each setting of the command whose bit is `SCOPE`.
pub(crate) struct Flags<const SCOPE: u8> {
    file: Option<PathBuf>,
    values: Vec<(&'static Setting, String)>,
}

impl<const SCOPE: u8> Flags<SCOPE> {
    fn settings() -> impl Iterator<Item = &'static Setting> {
        settings().filter(|setting| setting.scope & SCOPE != 0)
    }

    pub(crate) fn names_a_file(&self) -> bool {
        self.file.is_some()
    }

    /// Gathers the settings from all three sources, and starts the logs.
    pub(crate) fn load(&self) -> anyhow::Result<Config> {
        let mut config = Config::default();
        // A throwaway cluster must not pick up the ports of a real one by accident.
        let nearby = Some(Path::new(FILE_NAME)).filter(|path| SCOPE != scope::DEV && path.exists());
        match self.file.as_deref().or(nearby) {
            Some(folder) if folder.is_dir() => file::read(&mut config, &folder.join(FILE_NAME))?,
            Some(path) => file::read(&mut config, path)?,
            None => {}
        }
        let variables = Self::settings().flat_map(|setting| {
            setting.variables().into_iter().filter_map(move |name| {
                let text = std::env::var_os(&name)?.to_string_lossy().trim().to_owned();
                (!text.is_empty()).then_some((setting, name, text))
            })
        });
        let flags = self.values.iter();
        let flags =
            flags.map(|(setting, text)| (*setting, format!("--{}", setting.flag()), text.clone()));
        for (setting, place, text) in variables.chain(flags) {
            (setting.set)(&mut config, &text)
                .map_err(|problem| usage(format!("{place}: {problem}")))?;
            config.given.push((setting.key, place));
        }
        config.reconcile().map_err(usage)?;
        crate::logs::start(config.log, config.log_format);
        warn_of_misspelt_variables();
        Ok(config)
    }
}

/// Only near misses: Kubernetes makes up `VAST_*` variables of its own.
fn warn_of_misspelt_variables() {
    let known: Vec<String> = settings().flat_map(Setting::variables).collect();
    for (name, _) in std::env::vars_os() {
        let name = name.to_string_lossy().into_owned();
        let is_near = |known: &&String| strsim::damerau_levenshtein(&name, known) == 1;
        if name.starts_with("VAST_")
            && !known.contains(&name)
            && let Some(meant) = known.iter().find(is_near)
        {
            tracing::warn!("{name} is not a setting; did you mean {meant}?");
        }
    }
}

fn argument(setting: &Setting, heading: &'static str) -> Arg {
    let defaults = Config::default();
    let (flag, placeholder) = (setting.flag(), (setting.placeholder)(&defaults));
    let default = (setting.get)(&defaults).map(|default| default.replace(['"', '[', ']', ' '], ""));
    let default = default.map(|default| format!(" [default: {default}]")).unwrap_or_default();
    let argument = Arg::new(setting.key)
        .help(format!("{}{default} [env: {}]", setting.help, setting.variables()[0]))
        .help_heading(heading)
        .hide_short_help(!EVERYDAY.contains(&flag.as_str()))
        .long(flag)
        .value_name(placeholder.trim_end_matches("..."));
    let argument = if setting.key == "spare" { argument.conflicts_with("site") } else { argument };
    match placeholder {
        "BOOL" => argument.num_args(0..=1).default_missing_value("true"),
        _ if placeholder.ends_with("...") => argument.num_args(1..).action(ArgAction::Append),
        _ if placeholder.contains(',') => argument.allow_hyphen_values(true),
        _ => argument.allow_negative_numbers(true),
    }
}

impl<const SCOPE: u8> Args for Flags<SCOPE> {
    fn augment_args(command: Command) -> Command {
        let file = Arg::new("config")
            .long("config")
            .env("VAST_CONFIG")
            .value_name("FILE")
            .value_parser(value_parser!(PathBuf))
            .help("The vast.toml to read");
        let arguments = GROUPS.iter().flat_map(|group| {
            let own = group.settings.iter().filter(|setting| setting.scope & SCOPE != 0);
            own.map(|setting| argument(setting, group.title))
        });
        command.arg(file).args(arguments)
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl<const SCOPE: u8> FromArgMatches for Flags<SCOPE> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let values = Self::settings().filter_map(|setting| {
            let parts: Vec<String> = matches.get_many(setting.key)?.cloned().collect();
            Some((setting, parts.join(",")))
        });
        Ok(Self { file: matches.get_one("config").cloned(), values: values.collect() })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|flags| *self = flags)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::snapshot::assert_snapshot;

    #[test]
    fn every_released_setting_has_its_key_and_variables() {
        let lines = settings().flat_map(|setting| {
            let value = (setting.placeholder)(&Config::default());
            setting.variables().map(|name| format!("{} = {value} from {name}", setting.key))
        });
        assert_snapshot("settings.txt", lines);
    }
}
