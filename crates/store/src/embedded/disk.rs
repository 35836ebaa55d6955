//! Makes sled's files survive a power cut. On Linux its own `flush` only calls `sync_file_range`,
//! which reaches neither the drive's cache nor the file's size, and it never syncs a blob.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::io::Errno;

use super::commit_mark::CommitMark;

pub struct Disk {
    mark: CommitMark,
    last_commit: u64,
    log: File,
    blobs: PathBuf,
    /// Blobs are written once, so a name with its size identifies the content.
    synced_blobs: HashSet<(PathBuf, u64)>,
}

impl Disk {
    /// Syncs all that sled wrote into `folder` while opening it.
    pub fn open(folder: &Path, mark: CommitMark, last_commit: u64) -> io::Result<Self> {
        for entry in fs::read_dir(folder)? {
            sync_if_present(&entry?.path())?;
        }
        sync_if_present(folder)?;
        let mut disk = Self {
            mark,
            last_commit,
            log: File::open(folder.join("db"))?,
            blobs: folder.join("blobs"),
            synced_blobs: HashSet::new(),
        };
        disk.try_to_sync()?;
        Ok(disk)
    }

    /// The number of the commit that is about to be applied.
    pub fn next_commit(&mut self) -> u64 {
        self.last_commit += 1;
        self.last_commit
    }

    /// The commit cannot be taken back. So if the process has no file left, this waits until one is closed.
    pub fn sync(&mut self) -> io::Result<()> {
        loop {
            match self.try_to_sync() {
                Err(error) if matches!(Errno::from_io_error(&error), Some(Errno::MFILE | Errno::NFILE)) => {
                    std::thread::sleep(Duration::from_millis(20));
                }
                outcome => return outcome,
            }
        }
    }

    fn try_to_sync(&mut self) -> io::Result<()> {
        // A page of large records becomes a blob even when each record is small enough.
        let mut present = HashSet::new();
        for entry in fs::read_dir(&self.blobs)? {
            let entry = entry?;
            present.extend(entry.metadata().ok().map(|metadata| (entry.path(), metadata.len())));
        }
        if !present.is_subset(&self.synced_blobs) {
            for (blob, _) in present.difference(&self.synced_blobs) {
                sync_if_present(blob)?;
            }
            sync_if_present(&self.blobs)?;
        }
        self.synced_blobs = present;
        self.log.sync_data()?;
        self.mark.record(self.last_commit)
    }
}

/// sled removes outdated files from its own threads.
pub fn sync_if_present(path: &Path) -> io::Result<()> {
    match File::open(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        file => file?.sync_all(),
    }
}
