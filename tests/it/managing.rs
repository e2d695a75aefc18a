//! NETCONF and `deploy`, through a real sshd on the loopback of the test's own namespace.

use std::io::Write;
use std::process::Stdio;

use crate::importing::yanglint;
use crate::support::lab::{Lab, Process, Tap};
use crate::support::*;

const SHUT: u64 = 0x0200_0000_00aa;

/// Serves NETCONF at `port` for the bridge that has `NAME.toml` and `NAME.sock`.
fn sshd<'a>(lab: &'a Lab, name: &str, port: u16) -> Process<'a> {
    for key in ["host-key", "client-key"].into_iter().filter(|key| !lab.path(key).exists()) {
        lab.run_with(&format!("ssh-keygen -q -t ed25519 -f {key} -N"), [""]).success();
    }
    std::fs::create_dir_all("/run/sshd").unwrap();
    let at = lab.path("").display().to_string();
    let settings = format!(
        "ListenAddress 127.0.0.1:{port}\nHostKey {at}host-key\nAuthorizedKeysFile {at}client-key.pub\nStrictModes no\nPidFile none\nUsePAM yes\nSubsystem netconf {FOODOG} netconf {at}{name}.toml --socket {at}{name}.sock\n"
    );
    lab.write(&format!("sshd-{port}"), settings);
    let mut sshd = lab.spawn(&format!("/usr/sbin/sshd -D -e -f sshd-{port}"));
    sshd.wait_for("Server listening");
    sshd
}

fn bridge<'a>(lab: &'a Lab, name: &str) -> Process<'a> {
    let mut bridge = lab.spawn(&format!("foodog run {name}.toml --json --socket {name}.sock"));
    bridge.wait_for("ready");
    bridge
}

#[test]
fn ncclient_changes_a_gate_on_a_running_bridge_and_reads_its_counters() {
    let (Some(lab), Some(modules)) =
        (Lab::new(2).filter(|_| has_tool("ssh") && has_tool("yanglint")), shared_data("yang/modules"))
    else {
        return;
    };
    let other = "[[stream]]\nname = \"other\"\nport = \"p0\"\nmatch = { ethertype = 0x88b6, vlan = \"untagged\" }\nobserve = true\n".to_owned() + &window("1ms", "900us", "1100us");
    let original = "# Ours.\n".to_owned()
        + &lab.config(
            &(stream("shut", "p0", SHUT, &(window("4s", "0", "1ns") + "egress = [\"p1\"]")) + &other),
        );
    lab.write("control.toml", &original);
    let (running, _sshd) = (bridge(&lab, "control"), sshd(&lab, "control", 8300));
    let step = |name: &str| {
        lab.run(&format!("/usr/bin/python3 {ROOT}/tests/netconf_client.py 8300 {name}")).success()
    };
    let (mut near, mut far) = (Tap::on("h0"), Tap::on("h1"));

    near.send(&numbered(SHUT, 0));
    lab.status_after(1);
    assert_eq!(step("count"), "1 0 1\n");
    step("open_the_gate");
    near.send(&numbered(SHUT, 1));
    assert_eq!(number_in(&far.receive()), 1);
    assert_eq!(step("count"), "1 1 0\n");
    lab.write("state.xml", step("get_all"));
    yanglint(&lab, &modules, "get", "state.xml");

    let saved: toml::Table = lab.read("control.toml").parse().unwrap();
    let mut expected: toml::Table = original.parse().unwrap();
    let shut = expected["stream"][0].as_table_mut().unwrap();
    shut.remove("window");
    shut.insert("queue".into(), 3.into());
    expected["stream"][0]["match"]["dst-mac"] = "02:00:00:00:00:aa".into();
    expected["stream"][1]["window"]["close"] = "1.1ms".into();
    assert_eq!((&saved["stream"], &saved["workers"]), (&expected["stream"], &expected["workers"]));
    assert_eq!(lab.read("control.toml.before-netconf"), original);

    running.stop();
    let restarted = bridge(&lab, "control");
    step("make_mistakes");
    near.send(&numbered(SHUT, 2));
    assert_eq!(number_in(&far.receive()), 2);
    assert_eq!(restarted.stop()["bridge"]["reloads"], 0);
}

#[test]
fn both_framings_are_served_and_a_bad_message_gets_an_error() {
    let workspace = Workspace::new();
    workspace.write("bridge.toml", "format = 1\nport = [{ name = \"a\" }, { name = \"b\" }]");
    let converse = |version: &str, messages: &str| -> Finished {
        let mut server = workspace
            .command("foodog netconf bridge.toml")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let hello = format!(
            "<hello><capabilities><capability>urn:ietf:params:netconf:base:{version}</capability></capabilities></hello>]]>]]>"
        );
        server.stdin.take().unwrap().write_all((hello + messages).as_bytes()).unwrap();
        server.wait_with_output().unwrap().into()
    };
    let get = "<rpc message-id=\"&lt;7\"><get-config><source><running/></source><filter><interfaces><interface><name>b</name><type/></interface></interfaces></filter></get-config></rpc>";
    let edit = "<rpc message-id=\"8\"><edit-config><target><running/></target><config/></edit-config></rpc>";
    let delimited = converse(
        "1.0",
        &format!(
            "{get}]]>]]>\n<rpc><get/></rpc>]]>]]><rpc message-id=\"1\"><commit/></rpc>]]>]]>{edit}]]>]]>"
        ),
    )
    .success();
    let replies: Vec<_> = delimited.split("]]>]]>").collect();
    assert!(
        replies[1].contains("message-id=\"&lt;7\"")
            && replies[1].contains("<name>b<")
            && !replies[1].contains("<name>a<")
            && !replies[1].contains("bridge-port"),
        "{delimited}"
    );
    assert!(
        replies[2].contains("missing-attribute")
            && replies[3].contains("operation-not-supported")
            && replies[4].contains("no bridge is running"),
        "{delimited}"
    );

    let (head, tail) = get.split_at(9);
    let chunked =
        converse("1.1", &format!("\n#9\n{head}\n#{}\n{tail}\n##\n\n#4\n<rpc\n##\n", tail.len())).success();
    assert!(
        chunked.contains(&format!("\n#{}\n{}\n##\n", replies[1].len(), replies[1]))
            && chunked.contains("malformed-message"),
        "{chunked}"
    );
    for (messages, cause) in [
        ("\n#4294967295\n", "longer than the limit"),
        ("\n#0\n", "does not start with #"),
        ("\n#9\n<rpc", "in the middle"),
    ] {
        let finished = converse("1.1", messages);
        assert!(finished.status == Some(2) && finished.stderr.contains(cause), "{}", finished.stderr);
    }
}

#[test]
fn a_plan_is_deployed_on_all_of_its_bridges_or_on_none() {
    let Some(lab) = Lab::new(3).filter(|_| has_tool("ssh")) else { return };
    let network = include_str!("../../configs/networks/lab.toml");
    let plan = |network: &str| {
        lab.write("network.toml", network);
        lab.run("foodog plan network.toml --out out").success();
    };
    plan(network);
    let running = [("near", 8301), ("far", 8302)].map(|(name, port)| {
        lab.write(&format!("{name}.toml"), lab.read(&format!("out/bridges/{name}.toml")));
        (bridge(&lab, name), sshd(&lab, name, port))
    });
    let settings = format!(
        "User root\nIdentityFile {}\nStrictHostKeyChecking no\nUserKnownHostsFile /dev/null\nLogLevel error\nHost near\nHostName 127.0.0.1\nPort 8301\n",
        lab.path("client-key").display()
    );
    lab.write("ssh-config", settings);
    let deploy = |options: &str| {
        lab.run(&format!(
            "foodog deploy out --ssh-config ssh-config --host far=ssh://127.0.0.1:8302 {options}"
        ))
    };
    let state = || {
        ["near", "far"].map(|name| (lab.run(&format!("foodog status --json --socket {name}.sock")).json()["bridge"]["reload_at_ns"].as_i64(), lab.read(&format!("{name}.toml"))))
    };
    let before = state();

    // The far bridge has no such port.
    plan(&network.replace("size = 200", "size = 900").replace("far:p2", "far:p9"));
    let refused = deploy("--at +3600s");
    assert!(
        refused.status == Some(1)
            && refused.stderr.contains("no bridge has changed")
            && refused.stderr.contains("far: "),
        "{}",
        refused.stderr
    );
    assert_eq!(state(), before);

    plan(&network.replace("size = 200", "size = 900"));
    deploy("--dry-run").success();
    assert_eq!(state(), before);
    deploy("--at +3600s").success();
    let [near, far] = state();
    assert!(
        near.0.is_some()
            && near.0 == far.0
            && near.1 == lab.read("out/bridges/near.toml")
            && far.1 == lab.read("out/bridges/far.toml")
    );

    // A client that goes away between scheduling and confirming leaves nothing behind.
    let mut server = lab
        .command("foodog netconf near.toml --socket near.sock")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let schedule = format!(
        "<schedule xmlns=\"urn:foodog:deploy:1\"><time>{}</time><config>{}</config></schedule>",
        far.0.unwrap() + 1,
        before[0].1
    );
    let requests = ["<lock><target><running/></target></lock>", &schedule]
        .map(|request| format!("<rpc message-id=\"1\">{request}</rpc>]]>]]>"))
        .concat();
    write!(server.stdin.take().unwrap(), "<hello><capabilities><capability>urn:ietf:params:netconf:base:1.0</capability></capabilities></hello>]]>]]>{requests}").unwrap();
    assert_eq!(Finished::from(server.wait_with_output().unwrap()).success().matches("<ok/>").count(), 2);
    assert_eq!(state()[0], (None, near.1));
    running.into_iter().for_each(|(bridge, _)| drop(bridge.stop()));
}
