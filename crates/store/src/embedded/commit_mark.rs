//! Notices a damaged store. sled takes any unreadable stretch of its log for the torn end of a crash:
//! it opens without a word, drops everything after it, and overwrites that. So each commit is
//! numbered, and the number of the last acknowledged one is also kept outside sled.

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

/// The file `commits`. It is written after the store's sync and never synced itself, so it may lag but cannot lead.
pub struct CommitMark(File);

impl CommitMark {
    pub fn open(folder: &Path) -> io::Result<Self> {
        OpenOptions::new()
            .read(true)
            .write(true)
            .create(true)
            .truncate(false)
            .mode(0o600)
            .open(folder.join("commits"))
            .map(Self)
    }

    pub fn last_commit(&self) -> io::Result<u64> {
        let mut digits = [0; 20];
        let length = self.0.read_at(&mut digits, 0)?;
        Ok(String::from_utf8_lossy(&digits[..length]).parse().unwrap_or_default())
    }

    pub fn record(&self, commit: u64) -> io::Result<()> {
        self.0.write_all_at(format!("{commit:020}\n").as_bytes(), 0)
    }

    /// Takes the store's lock, which lasts as long as this value. False if another process has it.
    pub fn try_lock(&self) -> io::Result<bool> {
        match self.0.try_lock() {
            Ok(()) => Ok(true),
            Err(fs::TryLockError::WouldBlock) => Ok(false),
            Err(fs::TryLockError::Error(error)) => Err(error),
        }
    }
}

/// sled's files as they were before it opened them. Dropping this removes the copy.
pub struct SpareCopy(PathBuf);

impl SpareCopy {
    /// `None` if there is no room for one, which must not keep a sound store from opening.
    pub fn take(records: &Path) -> Option<Self> {
        let spare = Self(records.with_extension("spare"));
        let _ = fs::remove_dir_all(&spare.0);
        copy_folder(records, &spare.0).ok().map(|()| spare)
    }

    /// Puts the files back, so that whatever they still hold can be rescued.
    pub fn restore(self, records: &Path) -> io::Result<()> {
        let opened = records.with_extension("opened");
        fs::rename(records, &opened)?;
        fs::rename(&self.0, records)?;
        fs::remove_dir_all(opened)
    }
}

impl Drop for SpareCopy {
    fn drop(&mut self) {
        if let Err(error) = fs::remove_dir_all(&self.0)
            && error.kind() != ErrorKind::NotFound
        {
            tracing::warn!(%error, "cannot remove the folder sled.spare");
        }
    }
}

fn copy_folder(from: &Path, to: &Path) -> io::Result<()> {
    fs::create_dir(to)?;
    fs::set_permissions(to, fs::metadata(from)?.permissions())?;
    for entry in fs::read_dir(from)? {
        let entry = entry?;
        let (from, to) = (entry.path(), to.join(entry.file_name()));
        if entry.file_type()?.is_dir() { copy_folder(&from, &to)? } else { fs::copy(from, to).map(drop)? }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use chatauth_model::time::Timestamp;
    use chatauth_model::{Account, Credential};

    use super::*;
    use crate::Store;
    use crate::embedded::{EmbeddedStore, OpenError};
    use crate::testing::{login, refusal_to_open};

    #[tokio::test]
    async fn a_store_that_lost_commits_is_refused_and_left_as_it_was() {
        let damages: [fn(&mut Vec<u8>, usize); 3] =
            [|log, at| log[at] ^= 1, |log, at| log.truncate(at), |log, _| log.clear()];
        for damage in damages {
            let folder = tempfile::tempdir().unwrap();
            let store = EmbeddedStore::open(folder.path()).unwrap();
            for number in 0..20 {
                let account =
                    Account::new(login(&format!("user{number}")), Credential::None, Timestamp::from_millis(0));
                store.commit(vec![account.into()]).await.unwrap();
            }
            drop(store);
            let path = folder.path().join("sled/db");
            let mut log = fs::read(&path).unwrap();
            let at = log.windows(7).position(|bytes| bytes == b"\"user3\"").unwrap();
            damage(&mut log, at);
            fs::write(&path, &log).unwrap();

            let refusal = refusal_to_open(folder.path());
            assert!(matches!(refusal, Some(OpenError::Damaged { .. })), "{refusal:?}");
            assert!(fs::read(&path).unwrap() == log);
        }
    }
}
