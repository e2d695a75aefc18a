//! Compiles the XDP program, and gathers the FPGA's register map and RTL. The binary embeds them all.

use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};

const XDP_PROGRAM: &str = "bpf/ingress.bpf.c";
const RTL: &str = "fpga/rtl";

fn main() {
    let out = PathBuf::from(std::env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    compile_xdp_program(&out);
    let read = |name| fs::read_to_string(Path::new(RTL).join(name)).expect("the RTL is part of the crate");
    let write = |name, text: String| fs::write(out.join(name), text).expect("OUT_DIR is writable");
    write("registers.rs", register_constants(&read("foodog_registers.sv")));
    write("rtl.rs", embedded_files(&read("files.f")));
    println!("cargo:rerun-if-changed={XDP_PROGRAM}\ncargo:rerun-if-changed={RTL}");
}

fn compile_xdp_program(out: &Path) {
    // Debian keeps <asm/types.h> in a directory that clang does not search for the BPF target.
    let multiarch = format!("-I/usr/include/{}-linux-gnu", std::env::consts::ARCH);
    let built = libbpf_cargo::SkeletonBuilder::new()
        .source(XDP_PROGRAM)
        .obj(out.join("ingress.bpf.o"))
        .clang_args(["-Wall", "-Werror", &multiarch])
        .build_and_generate(out.join("ingress.skel.rs"));
    if let Err(error) = built {
        panic!("cannot compile {XDP_PROGRAM}; scripts/setup installs what the build needs: {error:#}");
    }
}

/// A constant for each `localparam` of the package. Its own header gives their forms.
fn register_constants(package: &str) -> String {
    let mut code = String::new();
    for line in package.lines().filter_map(|line| line.strip_prefix("  localparam int ")) {
        let definition = line.split(';').next().unwrap_or_default().replace("'h", "0x");
        let _ = match definition.split([' ', ',', '=']).filter(|word| !word.is_empty()).collect::<Vec<_>>()[..]
        {
            [name, value] => writeln!(code, "pub const {name}: u32 = {value};"),
            [name, at, _, bits] => {
                let name = name.trim_end_matches("_AT");
                writeln!(code, "pub const {name}: Field = Field {{ at: {at}, bits: {bits} }};")
            }
            _ => panic!("cannot read this line of the register map: {line}"),
        };
    }
    code
}

/// An array of the name and text of each file in `list`.
fn embedded_files(list: &str) -> String {
    let file =
        |name| format!(r#"("{name}", include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/{RTL}/{name}")))"#);
    format!("[{}]", list.lines().map(file).collect::<Vec<_>>().join(",\n"))
}
