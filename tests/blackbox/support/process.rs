//! A signal takes effect some time after it is sent. These wait until it has.

use std::fs;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};

use super::PATIENCE;

/// Does nothing to a process that has ended.
pub fn signal(pid: u32, signal: Signal) {
    let _ = kill_process(Pid::from_raw(pid.cast_signed()).unwrap(), signal);
}

/// Stops the process until it gets `SIGCONT`. Until its last thread has stopped, it may still answer a request.
pub fn freeze(pid: u32) {
    signal(pid, Signal::STOP);
    wait_for_threads(pid, "TZX");
}

/// `kill -9`, for a child that has not been waited for. Afterwards it holds no socket and no lock.
pub fn kill(pid: u32) {
    signal(pid, Signal::KILL);
    wait_for_threads(pid, "ZX");
}

/// Until each thread is gone, or in one of these `states` of proc(5).
fn wait_for_threads(pid: u32, states: &str) {
    let is_there = |stat: String| stat.rsplit_once(") ").is_none_or(|(_, rest)| states.contains(&rest[..1]));
    let threads = || fs::read_dir(format!("/proc/{pid}/task")).into_iter().flatten().flatten();
    let started = Instant::now();
    while !threads().all(|thread| fs::read_to_string(thread.path().join("stat")).map_or(true, is_there)) {
        assert!(started.elapsed() < PATIENCE, "process {pid} has not reached a state among {states}");
        std::thread::sleep(Duration::from_millis(1));
    }
}
