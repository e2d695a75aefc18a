//! Every fuzz target in one program. `scripts/fuzz` builds it, and names the target and its folder.

#![no_main]

use std::env::var;
use std::path::PathBuf;
use std::sync::LazyLock;

use foodog::internals::fuzz::{TARGETS, Target};

static CHOSEN: LazyLock<(Target, PathBuf)> = LazyLock::new(|| {
    let name = var("FUZZ_TARGET").expect("FUZZ_TARGET is set");
    let (_, target) = TARGETS.into_iter().find(|target| target.0 == name).expect("there is such a target");
    (target, var("FUZZ_FOLDER").expect("FUZZ_FOLDER is set").into())
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| CHOSEN.0(input, &CHOSEN.1));
