//! Finding a scenario's text, and reading it.

use std::path::Path;

use anyhow::{Result, anyhow, bail};
use serde::Deserialize;
use toml::Spanned;
use vast_cluster::text::{line_of, read_text, suggest};

use super::{Scenario, VERSION};

const BUILT_IN: [(&str, &str); 11] = [
    ("arena", include_str!("../../scenarios/arena.toml")),
    ("objects", include_str!("../../scenarios/objects.toml")),
    ("battle", include_str!("../../scenarios/battle.toml")),
    ("swarm", include_str!("../../scenarios/swarm.toml")),
    ("asteroids", include_str!("../../scenarios/asteroids.toml")),
    ("inputs", include_str!("../../scenarios/inputs.toml")),
    ("flash-crowd", include_str!("../../scenarios/flash-crowd.toml")),
    ("smith", include_str!("../../scenarios/smith.toml")),
    ("pan", include_str!("../../scenarios/pan.toml")),
    ("churn", include_str!("../../scenarios/churn.toml")),
    ("soak", include_str!("../../scenarios/soak.toml")),
];

pub(crate) fn built_in_help() -> String {
    let line = |(name, text): (&str, &str)| {
        let scenario = Source { name: name.into(), text: text.into() }.parse();
        format!("\n  {name:<12} {}", scenario.map(|it| it.description).unwrap_or_default())
    };
    format!("Built-in scenarios:{}", BUILT_IN.map(line).concat())
}

pub(crate) struct Source {
    pub(crate) name: String,
    pub(crate) text: String,
}

impl Source {
    /// The built-in scenario called `name`, or else the file at that path.
    pub(crate) fn find(name: &str) -> Result<Self> {
        let names = BUILT_IN.map(|(name, _)| name);
        let text = match BUILT_IN.iter().find(|(known, _)| *known == name) {
            Some(&(_, text)) => text.to_owned(),
            None if Path::new(name).exists() => read_text(Path::new(name))?,
            None => match suggest(name, names) {
                Some(meant) => {
                    bail!("no scenario or file is called `{name}`; did you mean `{meant}`?")
                }
                None => {
                    bail!("no scenario or file is called `{name}`; built in: {}", names.join(", "))
                }
            },
        };
        Ok(Self { name: name.into(), text })
    }

    pub(crate) fn parse(&self) -> Result<Scenario> {
        #[derive(Deserialize)]
        struct Header {
            version: Option<Spanned<u32>>,
        }

        // The version first, as a later one may have keys that this one does not know.
        let header: Header = toml::from_str(&self.text).map_err(|error| self.explain(&error))?;
        match header.version {
            None => bail!("{}, line 1: start the file with `version = {VERSION}`", self.name),
            Some(version) if *version.get_ref() != VERSION => bail!(
                "{}, line {}: this program reads scenarios of version {VERSION}, not {version}",
                self.name,
                line_of(&self.text, version.span().start)
            ),
            Some(_) => toml::from_str(&self.text).map_err(|error| self.explain(&error)),
        }
    }

    fn explain(&self, error: &toml::de::Error) -> anyhow::Error {
        let line = line_of(&self.text, error.span().map_or(0, |span| span.start));
        let message = error.message().replace("unknown field", "unknown key");
        let message = message.replace("unknown variant", "unknown choice");
        // serde quotes the wrong word, then each that it knows.
        let mut words = message.split('`').skip(1).step_by(2);
        let wrong = words.next().filter(|_| message.starts_with("unknown"));
        match (wrong.and_then(|wrong| suggest(wrong, words)), message.split_once(", expected")) {
            (Some(meant), Some((what, _))) => {
                anyhow!("{}, line {line}: {what}; did you mean `{meant}`?", self.name)
            }
            _ => anyhow!("{}, line {line}: {message}", self.name),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::Plan;

    fn problem(text: &str) -> String {
        Source { name: "my.toml".into(), text: text.into() }.parse().unwrap_err().to_string()
    }

    #[test]
    fn every_built_in_scenario_makes_a_plan() {
        for (name, _) in BUILT_IN {
            Plan::new(Source::find(name).unwrap().parse().unwrap()).unwrap();
        }
    }

    #[test]
    fn the_defaults_are_the_arena_whose_side_follows_its_crowd() {
        let arena = Source::find("arena").unwrap().parse().unwrap();
        let arena = Scenario { description: String::new(), ..arena };
        assert_eq!(arena, Scenario::default());
        assert!((Plan::new(arena).unwrap().side - 560.499).abs() < 1e-3);
    }

    #[test]
    fn the_manual_gives_the_defaults() {
        let manual = include_str!("../../../docs/load-testing.md");
        let text = manual.split("```").find_map(|block| block.strip_prefix("toml")).unwrap();
        let source = Source { name: "load-testing.md".into(), text: text.into() };
        assert_eq!(source.parse().unwrap(), Scenario::default());
    }

    #[test]
    fn the_first_releases_scenario_means_what_it_did() {
        let text = include_str!("../../../compat/v1/scenario.toml");
        let scenario = Source { name: "v1".into(), text: text.into() }.parse().unwrap();
        let report = include_str!("../../../compat/v1/report.json");
        let report: serde_json::Value = serde_json::from_str(report).unwrap();
        assert_eq!(scenario, Scenario::deserialize(&report["raw"]["scenario"]).unwrap());
        Plan::new(scenario).unwrap();
    }

    #[test]
    fn mistakes_are_reported_with_their_line() {
        assert_eq!(
            problem("version = 1\n[traffic]\n\npayload_byte = 9"),
            "my.toml, line 4: unknown key `payload_byte`; did you mean `payload_bytes`?"
        );
        for (text, start) in [
            ("clients = 5", "line 1: start the file with `version = 1`"),
            ("novel = 1\nversion = 2", "line 2: this program reads scenarios of version 1, not 2"),
            ("version = 1\nclients = -3", "line 2: -3 is not from 1 to"),
            ("version = 1\nduration = \"soon\"", "line 2: \"soon\" is not a duration"),
            ("version = 1\n[movement]\nspeed = nan", "line 3: NaN is not from"),
            ("version = 1\n[movement]\nkind = \"wonder\"", "line 3: unknown choice `wonder`; did"),
            ("version = 1\n\nclients = = 3", "line 3: "),
        ] {
            assert!(problem(text).starts_with(&format!("my.toml, {start}")), "{}", problem(text));
        }
    }

    #[test]
    fn a_file_reads_the_same_with_a_mark_crlf_or_utf16() {
        let plain = Source::find("pan").unwrap();
        let marked = format!("\u{feff}{}", plain.text.replace('\n', "\r\n"));
        let utf16 = |bytes: fn(u16) -> [u8; 2]| marked.encode_utf16().flat_map(bytes).collect();
        let file = tempfile::NamedTempFile::new().unwrap();
        for bytes in [marked.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)]
        {
            std::fs::write(&file, bytes).unwrap();
            let source = Source::find(file.path().to_str().unwrap()).unwrap();
            assert_eq!(source.parse().unwrap(), plain.parse().unwrap());
        }
    }
}
