//! Help, completions and mistakes in the arguments.

use crate::support::Sandbox;

pub(crate) fn manual(page: &str) -> String {
    std::fs::read_to_string(format!("{}/../../docs/{page}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn commands(here: &Sandbox) -> Vec<String> {
    let help = here.ok("--help").says("Example").text();
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let names =
        listed.map_while(|line| line.split_whitespace().next()).filter(|name| *name != "help");
    names.map(String::from).collect()
}

#[test]
fn every_command_has_an_example_a_completion_and_its_flags_in_the_manual() {
    let here = Sandbox::new();
    let manual = manual("cli.md") + &manual("operating.md") + &manual("following.md");
    let scripts =
        ["bash", "zsh", "fish"].map(|shell| here.ok(&format!("completions {shell}")).text());
    let commands = commands(&here);
    assert_eq!(commands.len(), 24, "{commands:?}");
    for command in commands {
        let help = here.ok(&format!("{command} --help")).text();
        let (flags, example) = help.split_once("\nExample").expect(&command);
        assert!(example.contains(&format!("driftless {command}")), "{help}");
        assert!(scripts.iter().all(|script| script.contains(&command)));
        assert!(manual.contains(&format!("`{command}")), "the manual lacks {command}");
        for flag in
            flags.lines().filter_map(|line| line.trim().strip_prefix("--")?.split(' ').next())
        {
            assert!(manual.contains(&format!("--{flag}")), "the manual lacks --{flag}");
        }
    }
    here.ok("--version").says(env!("CARGO_PKG_VERSION"));
}

#[test]
fn a_mistake_in_the_arguments_is_one_line() {
    let here = Sandbox::new();
    let mistakes: [(&str, &[&str]); 11] = [
        ("", &["--help"]),
        ("snyc a b", &["snyc", "sync"]),
        ("put a", &["<KEY>"]),
        ("sync a b --miror", &["--mirror"]),
        ("sync a b --strategy fast", &["fast", "polynomial"]),
        ("sync a b --timeout soon", &["--timeout"]),
        ("sync a http://b", &["tcp://"]),
        ("gc a", &["--older-than"]),
        ("gc a --older-than 99999999999999999999d", &["such as"]),
        ("verify a --repair --refetch", &["--refetch"]),
        ("import a - --format 'c\nsv'", &["jsonl"]),
    ];
    for (line, phrases) in mistakes {
        here.fails(line, phrases);
    }
}
