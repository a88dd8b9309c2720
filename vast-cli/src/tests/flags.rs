//! Every command's flags.

use clap::{Arg, Command, CommandFactory};

use super::snapshot::assert_snapshot;
use crate::Cli;

/// A line for each way in which a script can use the argument.
fn uses(argument: &Arg) -> Vec<String> {
    let name = match argument.get_long() {
        Some(long) => format!("--{long}"),
        None => format!("<{}>", argument.get_index().unwrap()),
    };
    let count = argument.get_num_args().unwrap();
    let value = match (count.min_values(), count.max_values()) {
        (0, 0) => "",
        (0, _) => " [VALUE]",
        (_, 1) => " VALUE",
        _ => " VALUE...",
    };
    let need = if argument.is_required_set() { " (required)" } else { "" };
    let mut lines = vec![format!("{name}{value}{need}")];
    lines.extend(argument.get_short().map(|short| format!("{name} as -{short}")));
    lines.extend(argument.get_env().map(|variable| format!("{name} from {}", variable.display())));
    let choices = argument.get_possible_values().into_iter().filter(|_| count.takes_values());
    lines.extend(choices.map(|choice| format!("{name} = {}", choice.get_name())));
    lines
}

fn surface(path: &str, command: &Command) -> Vec<String> {
    let shown = command.get_arguments().filter(|it| !it.is_hide_set() && it.get_id() != "help");
    let mut lines: Vec<_> = shown.flat_map(uses).map(|line| format!("{path} {line}")).collect();
    for inner in command.get_subcommands().filter(|inner| inner.get_name() != "help") {
        lines.extend(surface(&format!("{path} {}", inner.get_name()), inner));
    }
    lines
}

#[test]
fn no_two_flags_of_a_command_clash() {
    Cli::command().debug_assert();
}

#[test]
fn every_released_command_and_flag_is_there() {
    let mut command = Cli::command();
    command.build();
    assert_snapshot("commands.txt", surface("vast", &command));
}
