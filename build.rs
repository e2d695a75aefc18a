//! Compiles the XDP program, which the binary embeds.

use std::path::PathBuf;

const SOURCE: &str = "bpf/ingress.bpf.c";

fn main() {
    let out = PathBuf::from(std::env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    // Debian keeps <asm/types.h> in a directory that clang does not search for the BPF target.
    let multiarch = format!("-I/usr/include/{}-linux-gnu", std::env::consts::ARCH);
    let built = libbpf_cargo::SkeletonBuilder::new()
        .source(SOURCE)
        .obj(out.join("ingress.bpf.o"))
        .clang_args(["-Wall", "-Werror", &multiarch])
        .build_and_generate(out.join("ingress.skel.rs"));
    if let Err(error) = built {
        panic!("cannot compile {SOURCE}; scripts/setup installs what the build needs: {error:#}");
    }
    println!("cargo:rerun-if-changed={SOURCE}");
}
