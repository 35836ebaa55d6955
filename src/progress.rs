//! The progress bar of a long command. It shows on a terminal only.

use std::io::{self, IsTerminal, Write};
use std::sync::OnceLock;

use anyhow::Result;
use indicatif::{ProgressBar, ProgressStyle};

static BAR: OnceLock<ProgressBar> = OnceLock::new();

/// Dropping it takes the bar off the screen.
pub struct Progress(Option<&'static ProgressBar>);

impl Progress {
    pub fn start(doing: &'static str, length: u64) -> Result<Self> {
        let bar = io::stderr().is_terminal().then(|| BAR.get_or_init(ProgressBar::no_length));
        if let Some(bar) = bar {
            bar.set_style(ProgressStyle::with_template("{msg} {wide_bar} {percent:>3}% {eta:>4}")?);
            bar.set_message(doing);
            bar.set_length(length);
            bar.reset();
        }
        Ok(Self(bar))
    }

    /// For a later part of the work.
    pub fn restart(&self, doing: &'static str) {
        if let Some(bar) = self.0 {
            bar.set_message(doing);
            bar.reset();
        }
    }

    pub fn set(&self, position: u64) {
        if let Some(bar) = self.0 {
            bar.set_position(position);
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some(bar) = self.0 {
            bar.finish_and_clear();
        }
    }
}

/// Standard error, with each write above the bar if there is one.
pub struct Stderr;

impl Write for Stderr {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let write = || io::stderr().write_all(bytes).map(|()| bytes.len());
        BAR.get().map_or_else(write, |bar| bar.suspend(write))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
