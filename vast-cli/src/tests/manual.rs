//! The README and the pages of `docs/`, against the command line and each other.

use std::fs;
use std::path::{Path, PathBuf};

use clap::Parser;

use crate::Cli;

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

fn pages() -> Vec<(PathBuf, String)> {
    let docs = fs::read_dir(root().join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let docs = docs.filter(|path| path.extension() == Some("md".as_ref()));
    let paths = docs.chain(["README.md", "examples/minecraft/README.md"].map(|it| root().join(it)));
    paths.map(|path| (path.clone(), fs::read_to_string(path).unwrap())).collect()
}

fn prose(page: &str) -> String {
    page.split("```").step_by(2).collect()
}

fn shell_commands(page: &str) -> impl Iterator<Item = Vec<&str>> {
    let blocks = page.split("```").filter_map(|block| block.strip_prefix("sh\n"));
    blocks.flat_map(str::lines).flat_map(|line| line.split("&&")).map(|command| {
        let words = command.split_whitespace().take_while(|word| !["#", ">", "|"].contains(word));
        words.map(|word| word.trim_matches(['"', '\''])).collect()
    })
}

/// The anchor that GitHub gives a heading.
fn anchor(heading: &str) -> String {
    let mut anchor = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
    anchor.retain(|c| c.is_alphanumeric() || c == '-' || c == '_');
    anchor
}

#[test]
fn every_vast_command_in_the_manual_is_accepted() {
    let mut count = 0;
    for (path, page) in pages() {
        let page = page.replace("\\\n", " ");
        for words in shell_commands(&page).filter(|words| words.first() == Some(&"vast")) {
            if let Err(error) = Cli::try_parse_from(&words) {
                panic!("{}: {}\n{error}", path.display(), words.join(" "));
            }
            count += 1;
        }
    }
    assert!(count > 10);
}

#[test]
fn every_link_in_the_manual_leads_somewhere() {
    for (path, page) in pages() {
        let prose = prose(&page);
        let links = prose.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, section) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            let has_section = || {
                let text = fs::read_to_string(&target).unwrap();
                text.lines().any(|line| line.starts_with('#') && anchor(line) == section)
            };
            let is_there = target.exists() && (section.is_empty() || has_section());
            assert!(is_there, "{} links to {link}", path.display());
        }
    }
}

#[test]
fn the_readme_lists_every_page() {
    let readme = fs::read_to_string(root().join("README.md")).unwrap();
    for (path, _) in pages().iter().filter(|(path, _)| !path.ends_with("README.md")) {
        let link = format!("(docs/{})", path.file_name().unwrap().display());
        assert!(readme.contains(&link), "README.md lacks {link}");
    }
}
