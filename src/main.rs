//! The `toxgrade` program.

fn main() -> std::process::ExitCode {
    toxgrade::main()
}
