fn main() -> std::process::ExitCode {
    chatauth::run()
}
