//! Shared by the unit tests that need the kernel.

use crate::os;

/// Whether this process can run a bridge. Without that a test is skipped aloud, or fails in CI.
pub fn is_privileged() -> bool {
    let Some(missing) = os::missing_capabilities(&[os::CAP_SYS_ADMIN, os::CAP_NET_ADMIN, os::CAP_NET_RAW])
    else {
        return true;
    };
    assert!(std::env::var("CI").as_deref() != Ok("true"), "this test needs {missing}");
    // Straight to the descriptor, which the test harness does not capture.
    let _ = nix::unistd::write(std::io::stderr(), format!("SKIPPED: needs {missing}\n").as_bytes());
    false
}
