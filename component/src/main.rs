fn main() -> std::process::ExitCode {
    ctxstore::main()
}
