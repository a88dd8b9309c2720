//! `vast.toml`: reading it, and the one that `vast init` writes.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::path::Path;

use anyhow::{anyhow, bail};
use toml::{Spanned, Value};
use vast_cluster::text::{line_of, read_text, suggest};

use super::Config;
use super::table::{GROUPS, settings};

const VERSION: i64 = 1;

pub(super) fn read(config: &mut Config, path: &Path) -> anyhow::Result<()> {
    apply(config, &read_text(path)?, path)
}

fn apply(config: &mut Config, text: &str, path: &Path) -> anyhow::Result<()> {
    let place = |offset: usize| format!("{}, line {}", path.display(), line_of(text, offset));
    let table: BTreeMap<Spanned<String>, Value> = toml::from_str(text).map_err(|error| {
        let offset = error.span().unwrap_or_default().start;
        // A no-break space or a curly quote from a web page looks like the real thing.
        let line = text.lines().nth(line_of(text, offset) - 1).unwrap_or_default();
        let non_ascii = line.chars().take_while(|&c| c != '#').find(|c| !c.is_ascii());
        let hint = non_ascii.map(|c| format!("; the line holds U+{:04X}", u32::from(c)));
        anyhow!("{}: {}{}", place(offset), error.message().trim_end(), hint.unwrap_or_default())
    })?;
    let mut rows: Vec<_> = table.into_iter().collect();
    // The version is checked first, so that a newer file is not reported as having unknown settings.
    rows.sort_by_key(|(key, _)| (key.get_ref() != "version", key.span().start));
    for (key, value) in rows {
        let (place, key) = (place(key.span().start), key.get_ref().as_str());
        if key == "version" {
            if plain(&value) != Ok(VERSION.to_string()) {
                bail!("{place}: the file is of version {value}, and this reads only {VERSION}");
            }
            continue;
        }
        let Some(setting) = settings().find(|setting| setting.key == key) else {
            bail!("{place}: unknown setting `{}`; {}", key.escape_debug(), hint(key, &value));
        };
        let outcome = plain(&value).and_then(|text| (setting.set)(config, &text));
        outcome.map_err(|problem| anyhow!("{place}: bad value for `{key}`: {problem}"))?;
        config.given.push((setting.key, place));
    }
    let folder = path.parent().unwrap_or(Path::new(""));
    config.keys = folder.join(&config.keys);
    config.signing = folder.join(&config.signing);
    if let Some(file) = &mut config.bans_file {
        file.0 = folder.join(&file.0);
    }
    config.file = Some(path.to_owned());
    Ok(())
}

const NO_SECTIONS: &str = "the file has no sections, only lines of `key = value`";

fn hint(key: &str, value: &Value) -> String {
    let keys = || settings().map(|setting| setting.key).chain(["version"]);
    let mut near: Vec<&str> = keys().filter(|known| known.ends_with(&format!("_{key}"))).collect();
    if near.is_empty() {
        near.extend(suggest(key, keys()));
    }
    match near[..] {
        _ if value.is_table() => NO_SECTIONS.into(),
        [] => "docs/configuration.md lists them all".into(),
        _ => format!("did you mean `{}`?", near.join("` or `")),
    }
}

/// The value as it would be given to a flag.
fn plain(value: &Value) -> Result<String, String> {
    match value {
        Value::String(text) => Ok(text.clone()),
        Value::Array(items) => {
            Ok(items.iter().map(plain).collect::<Result<Vec<_>, _>>()?.join(","))
        }
        Value::Table(_) => Err(NO_SECTIONS.into()),
        other => Ok(other.to_string()),
    }
}

/// Every setting with its default, commented out, so that an upgrade can improve the defaults.
pub(crate) fn template() -> String {
    let mut text = format!(
        "# Settings for `vast entry`, `vast matcher`, `vast ticket` and `vast keys`. Paths are\n\
         # relative to this file. A flag (--max-clients) or a variable (VAST_MAX_CLIENTS) overrides\n\
         # a setting. Each is shown with its default, or with an example where it has none.\n\
         version = {VERSION}\n"
    );
    for group in GROUPS {
        _ = writeln!(text, "\n\n## {}", group.title);
        for setting in group.settings {
            let value = (setting.get)(&Config::default());
            let remark = if value.is_some() { "" } else { " Not set by default." };
            let value = value.unwrap_or_else(|| example(setting.key).to_owned());
            _ = writeln!(text, "\n# {}.{remark}\n#{} = {value}", setting.help, setting.key);
        }
    }
    text
}

fn example(key: &str) -> &'static str {
    match key {
        "entry" => r#"["127.0.0.1:4433"]"#,
        "advertise" => r#""matcher-1.example.com:4434""#,
        "matcher_admin" => r#""127.0.0.1:4481""#,
        "bans_file" => r#""bans.json""#,
        "site" => "[250, 500]",
        _ => r#""""#,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parsed(text: &str) -> anyhow::Result<Config> {
        let mut config = Config::default();
        apply(&mut config, text, Path::new("etc/vast.toml")).map(|()| config)
    }

    #[test]
    fn every_default_in_the_template_reads_back_as_itself() {
        let template = template();
        for setting in settings() {
            let Some(default) = (setting.get)(&Config::default()) else { continue };
            let line = format!("{} = {default}", setting.key);
            assert!(template.contains(&format!("\n#{line}\n")), "{line}");
            let read = (setting.get)(&parsed(&line).unwrap()).unwrap();
            assert_eq!(read.replace("etc/", ""), default);
        }
    }

    #[test]
    fn a_mistake_is_reported_with_its_line() {
        for (line, expected) in [
            ("max_client = 5", "unknown setting `max_client`; did you mean `max_clients`?"),
            ("listen = 1", "did you mean `entry_listen` or `matcher_listen`?"),
            ("[matcher]", "has no sections"),
            ("max_clients = -1", "`max_clients`: \"-1\" is not a whole number"),
            ("max_clients = 0", "the least is 1"),
            ("calm = 10", "not a time with a unit"),
            ("world = [0, 0, nan, 5]", "not two corners"),
            ("site = [1e26, 0]", "bad value for `site`"),
            ("entry = [\"nowhere\"]", "not HOST:PORT"),
            ("version = 2", "of version 2"),
            ("calm =\u{a0}'1s'", "holds U+00A0"),
            ("log = \"warn\"", "duplicate"),
        ] {
            let error = parsed(&format!("# note\nlog = \"info\"\n{line}\n")).err().unwrap();
            let error = error.to_string();
            assert!(error.starts_with("etc/vast.toml, line 3: "), "{error}");
            assert!(error.contains(expected), "{error}");
        }
    }
}
