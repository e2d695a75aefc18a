//! The layers that `src/lib.rs` describes.

use std::path::{Path, PathBuf};

use crate::support::ROOT;

fn sources(path: &Path) -> Vec<PathBuf> {
    match std::fs::read_dir(path) {
        Ok(entries) => entries
            .map(|entry| entry.unwrap().path())
            .filter(|path| path.extension().is_none_or(|kind| kind == "rs"))
            .flat_map(|path| sources(&path))
            .collect(),
        Err(_) => vec![path.with_extension("rs")],
    }
}

#[test]
fn modules_import_only_from_their_own_layer_and_those_above() {
    let root = Path::new(ROOT).join("src");
    let front_page = std::fs::read_to_string(root.join("lib.rs")).unwrap();
    let rows = front_page
        .lines()
        .filter_map(|line| line.strip_prefix("//! | ")?.split(" | ").nth(1)?.strip_prefix('`'));
    let layers: Vec<Vec<_>> =
        rows.map(|modules| modules.trim_end_matches('`').split("`, `").collect()).collect();
    assert_eq!(layers.len(), 4);
    for (depth, modules) in layers.iter().enumerate() {
        let files = modules.iter().flat_map(|module| sources(&root.join(module)));
        for file in
            files.filter(|file| !file.strip_prefix(&root).unwrap().to_string_lossy().contains("tests"))
        {
            let text = std::fs::read_to_string(&file).unwrap();
            let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
            for path in code.split("crate::").skip(1) {
                let list = path
                    .strip_prefix('{')
                    .map_or(path.split([':', ';']).next(), |list| list.split('}').next())
                    .unwrap();
                for used in list.split(", ") {
                    assert!(layers[..=depth].concat().contains(&used), "{file:?} uses {used}");
                }
            }
            let impure = [
                "std::fs",
                "std::io",
                "std::thread",
                "std::time::Instant",
                "SystemTime",
                "libc::",
                "nix::",
                "unsafe",
            ];
            assert!(depth >= 2 || !impure.iter().any(|word| code.contains(word)), "{file:?} is not pure");
        }
    }
}
