//! The `rtuctl` command.

fn main() -> std::process::ExitCode {
    rtuctl::run_command_line()
}
