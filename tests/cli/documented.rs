//! What the README, the docs and `--help` show must work.

use std::path::Path;

use crate::support::{Desk, ROOT};

/// These run until they are stopped, or need a terminal.
fn is_endless(line: &str) -> bool {
    ["watch", "simulate", " serve"].iter().any(|command| line.contains(command))
}

/// A block within a numbered list is indented as far as its opening fence.
fn without_list_indent(text: &str) -> String {
    let mut indent = 0;
    let line = |line: &str| {
        if line.trim_start().starts_with("```") {
            indent = line.len() - line.trim_start().len();
        }
        format!("{}\n", line.strip_prefix(&" ".repeat(indent)).unwrap_or(line))
    };
    text.lines().map(line).collect()
}

/// Runs each `$ rtuctl` line of the console blocks. Every line shown after it must be in its
/// output, in order; `...` stands for anything.
fn check_page(page: &Path) -> usize {
    let (desk, text) = (Desk::new(), std::fs::read_to_string(page).unwrap());
    let text = without_list_indent(&text);
    desk.fetch("examples");
    let blocks = text.split("```console\n").skip(1).map(|block| block.split("```").next().unwrap());
    let sessions: Vec<&str> = blocks.flat_map(|block| block.split("$ rtuctl ").skip(1)).collect();
    for session in &sessions {
        let (line, shown) = session.split_once('\n').unwrap();
        let ran = desk.run(line);
        let failure_is_shown = shown.contains("error:") || line.contains(" diff ");
        assert!(ran.code == 0 || failure_is_shown, "{}: {line}\n{}", page.display(), ran.stderr);
        let output = ran.stdout + &ran.stderr;
        let mut actual = output.lines();
        for expected in shown.lines().filter(|line| !line.is_empty() && line.trim() != "...") {
            let pattern = wildmatch::WildMatch::new(&expected.replace("...", "*"));
            assert!(
                actual.any(|line| pattern.matches(line)),
                "{}: {line}\nlacks: {expected}\nin:\n{output}",
                page.display()
            );
        }
    }
    sessions.len()
}

#[test]
fn the_readme_shows_real_output() {
    assert!(check_page(&Path::new(ROOT).join("README.md")) >= 3);
}

#[test]
fn the_docs_show_real_output() {
    let pages = ["docs", "docs/devices", "docs/guides"]
        .into_iter()
        .flat_map(|folder| Path::new(ROOT).join(folder).read_dir().unwrap().flatten());
    let pages: Vec<_> = pages
        .map(|entry| entry.path())
        .filter(|path| path.extension().is_some_and(|ending| ending == "md"))
        .collect();
    let checked: usize = std::thread::scope(|scope| {
        let checks: Vec<_> = pages.iter().map(|page| scope.spawn(|| check_page(page))).collect();
        checks.into_iter().map(|check| check.join().unwrap()).sum()
    });
    assert!(checked >= 10);
}

#[test]
fn the_profiles_in_the_guide_work() {
    let (desk, guide) =
        (Desk::new(), std::fs::read_to_string(Path::new(ROOT).join("docs/profiles.md")).unwrap());
    let profiles: Vec<&str> =
        guide.split("```toml\n").skip(1).map(|block| block.split("```").next().unwrap()).collect();
    desk.put("drive.toml", profiles[0]);
    desk.put("controller.toml", profiles[1]);
    desk.run("-p demo -d drive.toml faults").exits(0).says("No faults in the history");
    desk.run("-p demo -d controller.toml write set_value=80").exits(0).says("confirmed");
    desk.run("-p demo -d controller.toml set-comms --new-stop-bits 2 --yes")
        .exits(0)
        .says("--stop-bits 2");
}

fn check_help(desk: &Desk, command: &str) {
    let help = desk.run(&format!("{command} --help")).exits(0).stdout;
    let section = |title: &str| {
        help.lines()
            .skip_while(|line| *line != title)
            .skip(1)
            .take_while(|line| !line.is_empty())
            .collect::<Vec<_>>()
    };
    let examples = section("Examples:").join("\n");
    assert!(examples.contains(command.trim()), "`{command}` has no example");
    // Help wraps long lines.
    for example in examples.split("  rtuctl ").skip(1).filter(|example| !is_endless(example)) {
        desk.run(&example.replace('\n', " ")).exits(0);
    }
    let is_listing = |line: &&str| {
        line.ends_with(':')
            && !line.starts_with(' ')
            && !["Options:", "Examples:", "Exit codes:", "Shared options:"].contains(line)
    };
    let titles: Vec<&str> = if command.is_empty() {
        help.lines().filter(is_listing).collect()
    } else {
        vec!["Commands:"]
    };
    let lines = titles.into_iter().flat_map(section);
    let names = lines.filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
    names
        .filter(|name| !["", "help"].contains(name))
        .for_each(|name| check_help(desk, &format!("{command} {name}")));
}

#[test]
fn every_subcommand_has_an_example_that_runs() {
    let desk = Desk::new();
    desk.fetch("examples");
    check_help(&desk, "");
}
