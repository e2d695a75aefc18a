//! Input past the stated limits. `scripts/bench limits` times the same cases.

use crate::support::*;

#[test]
fn input_past_each_limit_is_refused_under_a_memory_cap() {
    if !has_tool("prlimit") {
        return;
    }
    let workspace = Workspace::new();
    excess::for_each(&workspace.path(""), |name, line, message| {
        let Finished { status, stdout: _, stderr } = workspace.run(line);
        assert!(
            status == Some(2) && stderr.contains(message) && stderr.len() < 10_000,
            "{name}: {stderr:.500}"
        );
    });
}
