//! Shared by the unit tests that need the kernel or an outside tool.

use crate::net::Netlink;
use crate::os;

/// A test that lacks something is skipped aloud, or fails in CI.
fn is_there(missing: Option<String>) -> bool {
    let Some(missing) = missing else { return true };
    assert!(std::env::var("CI").as_deref() != Ok("true"), "this test needs {missing}");
    // Straight to the descriptor, which the test harness does not capture.
    let _ = nix::unistd::write(std::io::stderr(), format!("SKIPPED: needs {missing}\n").as_bytes());
    false
}

/// Whether this process can run a bridge.
pub fn is_privileged() -> bool {
    is_there(os::missing_capabilities(&[os::CAP_SYS_ADMIN, os::CAP_NET_ADMIN, os::CAP_NET_RAW]))
}

pub fn has_tool(name: &str) -> bool {
    let path = std::env::var_os("PATH").unwrap_or_default();
    is_there((!std::env::split_paths(&path).any(|folder| folder.join(name).exists())).then(|| name.into()))
}

/// The name and the text of a file under `fpga/`.
pub fn fpga_file(name: &str) -> (String, String) {
    (name.into(), std::fs::read_to_string(format!("{}/fpga/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap())
}

/// Moves this thread into a new network namespace with these veth pairs, if it has the privileges.
pub fn enter_namespace(pairs: &[(&str, &str)]) -> Option<Netlink> {
    is_privileged().then(|| {
        let netlink = Netlink::in_new_namespace().unwrap();
        pairs.iter().for_each(|(name, peer)| netlink.add_veth_pair(name, peer).unwrap());
        netlink
    })
}

pub fn wait_until(mut condition: impl FnMut() -> bool) {
    let start = std::time::Instant::now();
    while !condition() {
        assert!(start.elapsed().as_secs() < 30, "timed out");
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
}
