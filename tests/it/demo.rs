//! `foodog demo`, with and without privileges.

use crate::support::lab::Lab;
use crate::support::*;

#[test]
fn the_demo_runs_a_live_bridge_and_leaves_nothing_behind() {
    let Some(lab) = Lab::new(0) else { return };
    let state = || ["ip link", "ip netns", "ls -A"].map(|line| lab.run(line).success());
    let before = state();
    let shown = lab.run("foodog demo --duration 500ms").success();
    for part in [
        "\nTalker\n",
        "\nResidence time of all frames: median",
        "\nEnd-to-end latency: median",
        "gate-closed",
        " of its 500 frames were dropped",
        " of 2000 frames.",
    ] {
        assert!(shown.contains(part), "no {part:?} in {shown}");
    }
    assert_eq!(state(), before);
}

#[test]
fn without_privileges_the_demo_says_so_and_replays() {
    let root = nix::unistd::geteuid().is_root();
    if root && !has_tool("setpriv") {
        return;
    }
    let finished =
        Workspace::new().run(if root { "setpriv --bounding-set=-all foodog demo" } else { "foodog demo" });
    assert!(
        finished.stderr.contains("No live bridge: this process lacks the privileges"),
        "{}",
        finished.stderr
    );
    let shown = finished.success();
    assert!(
        shown.contains("1500 of its 3000 frames were dropped")
            && shown.contains("neighbours passed 12000 of 12000"),
        "{shown}"
    );
}
