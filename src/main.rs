//! The `movant` binary.

fn main() -> std::process::ExitCode {
    movant::main()
}
