/// The writer frees what the doors allocate. With glibc's allocator they would wait for each other's locks.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    ctxstore::main()
}
