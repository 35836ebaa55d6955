//! Black-box tests: each one runs the real binary in a folder of its own.

#![expect(clippy::unwrap_used, clippy::panic, reason = "a test's helpers fail by panicking, as the test does")]

mod support;

mod cli;
mod config;
mod contract;
mod crash;
mod directory;
mod fdatasync;
mod logs;
mod overload;
mod passwords;
mod races;
mod server;
mod store;
mod strict_decoder;
