//! `foodog check`, and the configurations that ship with foodog.

use std::path::Path;

use crate::support::*;

#[test]
fn the_memory_figures_are_those_of_the_papers_largest_case() {
    let mut config = String::from("format = 1\n");
    for port in ["a", "b", "c", "d"] {
        config += &format!("[[port]]\nname = \"{port}\"\n");
        for n in 0..500 {
            config += &stream(
                &format!("{port}{n}"),
                port,
                n,
                &window(if n < 450 { "1ms" } else { "100ms" }, "1us", "2us"),
            );
        }
    }
    let workspace = Workspace::new();
    workspace.write("c.toml", config);
    let summary = workspace.run("foodog check c.toml --json").json();
    assert_eq!(
        [&summary["memory"]["standard_bits"], &summary["memory"]["foodog_bits"]],
        [13_046_400, 188_000]
    );
    assert_eq!(
        summary["period_gcls"],
        serde_json::json!([{ "period": "1ms", "gates": 1800 }, { "period": "100ms", "gates": 200 }])
    );
    let text = workspace.run("foodog check c.toml").success();
    assert!(text.contains("13046400") && text.contains("188000") && text.contains("and 1960 more"), "{text}");
}

#[test]
fn every_example_is_valid_and_draws_no_warning() {
    let workspace = Workspace::new();
    let files =
        |folder| std::fs::read_dir(Path::new(ROOT).join(folder)).unwrap().map(|entry| entry.unwrap().path());
    let mut examples: Vec<_> = files("configs")
        .filter(|path| path.is_file())
        .map(|path| std::fs::read_to_string(path).unwrap())
        .collect();
    assert!(examples.len() >= 4);
    for page in files("docs")
        .chain([Path::new(ROOT).join("README.md")])
        .filter(|path| path.extension().is_some_and(|end| end == "md"))
    {
        let text = std::fs::read_to_string(page).unwrap();
        let blocks = text.split("```toml\n").skip(1).map(|rest| rest.split("```").next().unwrap().to_owned());
        examples.extend(blocks.filter(|block| block.starts_with("format")));
    }
    for example in examples {
        workspace.write("c.toml", &example);
        assert_eq!(
            workspace.run("foodog check c.toml --json").json()["warnings"],
            serde_json::json!([]),
            "{example}"
        );
    }
}

#[test]
fn a_file_that_cannot_be_used_gives_status_2() {
    let workspace = Workspace::new();
    workspace.write("binary.toml", [0x7f, 0x45, 0xff, 0xfe]);
    workspace.run("foodog check missing.toml").fails(2, "cannot read missing.toml");
    workspace.run("foodog check .").fails(2, "Is a directory");
    workspace.run("foodog check binary.toml").fails(2, "binary.toml:1: is neither UTF-8 nor UTF-16");
    workspace.run("foodog check /dev/zero").fails(2, "larger than the limit, 32 MiB");
    assert_eq!(workspace.run("foodog check").status, Some(2));
}
