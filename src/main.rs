//! The `toxgrade` program.

// Grading and JSON make many small allocations, on which the system's allocator spends a third of a first load.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    toxgrade::main()
}
