//! The page about the registers is written from their one source.

use crate::testing::fpga_file;

const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/registers.md");
const INTRODUCTION: &str = "# The card's registers

Registers are 32 bits wide, and are written whole. Of a value in several words the lowest comes first, and reading
it latches the rest. A bank can be written only while it is spare and not armed.
[PeriodGcl.sv](../fpga/rtl/core/PeriodGcl.sv) gives the form of a Period-wise entry.

This page is written from [foodog_registers.sv](../fpga/rtl/foodog_registers.sv) by
`FOODOG_WRITE_DOCS=1 cargo test --lib offload::tests::map`.
";

#[test]
fn the_page_shows_the_map() {
    let mut page = INTRODUCTION.to_owned();
    for line in fpga_file("rtl/foodog_registers.sv").1.lines() {
        if let Some(heading) = line.strip_prefix("  // # ") {
            page += &format!("\n## {heading}\n\n| Name | Value | Meaning |\n|---|---|---|\n");
        }
        let Some((definition, meaning)) =
            line.strip_prefix("  localparam int ").and_then(|line| line.split_once(";  // "))
        else {
            continue;
        };
        let words: Vec<_> = definition.split([' ', ',', '=']).filter(|word| !word.is_empty()).collect();
        let value = match words[1..] {
            [at, _, "1"] => format!("bit {at}"),
            [at, _, bits] => {
                format!("bits {}:{at}", at.parse::<u32>().unwrap() + bits.parse::<u32>().unwrap() - 1)
            }
            _ => words[1].replace("'h", "0x"),
        };
        page += &format!("| `{}` | {value} | {meaning} |\n", words[0].trim_end_matches("_AT"));
    }
    if std::env::var_os("FOODOG_WRITE_DOCS").is_some() {
        std::fs::write(PAGE, &page).unwrap();
    }
    assert_eq!(std::fs::read_to_string(PAGE).unwrap(), page);
}
