//! The `foodog` program.

fn main() -> std::process::ExitCode {
    foodog::main()
}
