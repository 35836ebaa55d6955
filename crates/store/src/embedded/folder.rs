//! The store's folder: `format` holds the format version, `secret.key` the key that was made on the
//! first start, `commits` the number of the last commit, and `sled/` the records.

use std::fs::{self, DirBuilder, OpenOptions, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::panic::{self, AssertUnwindSafe};
use std::path::{Path, PathBuf};

use chatauth_model::keys::{IF_LOST, SecretKey};
use secrecy::ExposeSecret;

use super::commit_mark::{CommitMark, SpareCopy};
use super::disk::{Disk, sync_if_present};
use super::layout::{LAST_COMMIT, decode};
use super::migrations::{self, FORMAT};

const CACHE_BYTES: u64 = 16 << 20;

#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    #[error("the store in {0} is in use by another chatauth process; one process may open it at a time")]
    InUse(PathBuf),
    #[error(
        "the store in {folder} has format {found}, from a newer chatauth; this one reads format {FORMAT}. \
         Nothing was changed: run the newer version"
    )]
    Newer { folder: PathBuf, found: u32 },
    #[error(
        "the store in {folder} belongs to user {owner}; run this command as that user \
         (sudo -u '#{owner}' chatauth …), or the service could not read the files that it writes"
    )]
    OtherOwner { folder: PathBuf, owner: u32 },
    #[error("the store in {folder} is damaged: {cause}. Restore a backup, or import an export into a new folder")]
    Damaged { folder: PathBuf, cause: String },
    #[error("{0} is missing, and this store was made with a key; restore that file or set secret_key. {IF_LOST}")]
    KeyMissing(PathBuf),
    #[error("{0} does not hold a key of 32 bytes in base64; restore that file. {IF_LOST}")]
    KeyGarbled(PathBuf),
    #[error("cannot use {path}: {cause}; store.path must name a folder that this user can write to")]
    Io { path: PathBuf, cause: io::Error },
}

impl OpenError {
    pub(super) fn io(path: &Path, cause: io::Error) -> Self {
        Self::Io { path: path.to_owned(), cause }
    }

    fn damaged(folder: &Path, cause: impl Into<String>) -> Self {
        Self::Damaged { folder: folder.to_owned(), cause: cause.into() }
    }
}

pub(super) fn open(folder: &Path) -> Result<(sled::Db, Disk), OpenError> {
    let io = |error| OpenError::io(folder, error);
    let records = folder.join("sled");
    check_owner(folder)?;
    let format = check_format(folder)?;
    if format.is_some() && !fs::exists(records.join("db")).map_err(io)? {
        // sled would start an empty store here, and every login would be free to take.
        return Err(OpenError::damaged(folder, "sled/db is missing"));
    }
    DirBuilder::new().recursive(true).mode(0o700).create(&records).map_err(io)?;
    fs::set_permissions(&records, Permissions::from_mode(0o700)).map_err(io)?;

    let mark = CommitMark::open(folder).map_err(io)?;
    if !mark.try_lock().map_err(io)? {
        return Err(OpenError::InUse(folder.to_owned()));
    }
    let acknowledged = mark.last_commit().map_err(io)?;
    let spare = SpareCopy::take(&records);
    let (db, last_commit, reached) = match (open_records(folder, acknowledged), spare) {
        (Err(refusal @ (OpenError::Damaged { .. } | OpenError::Newer { .. })), Some(spare)) => {
            return Err(spare.restore(&records).map_or_else(io, |()| refusal));
        }
        (opened, _) => opened?,
    };
    let mut disk = Disk::open(&records, mark, last_commit).map_err(io)?;
    if format != Some(FORMAT) {
        write_durably(&folder.join("format"), &format!("{FORMAT}\n")).map_err(io)?;
    }
    if format.is_none() {
        sync_if_present(&folder.join("..")).map_err(io)?;
    } else if reached < FORMAT {
        tracing::info!(from = reached, to = FORMAT, "migrating the store; older versions no longer open it");
    }
    migrations::run(&db, &mut disk, reached).map_err(io)?;
    Ok((db, disk))
}

/// Opens sled, and checks that it has every commit up to `acknowledged`. Returns the last that it has, and its format.
fn open_records(folder: &Path, acknowledged: u64) -> Result<(sled::Db, u64, u32), OpenError> {
    // No background flusher: whatever is written is then followed by our own sync.
    let config = sled::Config::new().path(folder.join("sled")).cache_capacity(CACHE_BYTES).flush_every_ms(None);
    let open = || {
        remove_drafts(&folder.join("sled"))?;
        let db = config.open()?;
        db.flush()?;
        Ok((db.get(LAST_COMMIT)?, migrations::reached(&db)?, db))
    };
    // sled asserts what a damaged file may not hold to.
    let opened = panic::catch_unwind(AssertUnwindSafe(open))
        .map_err(|_| OpenError::damaged(folder, "sled cannot read its files"))?;
    let (last_commit, reached, db) = opened.map_err(|error| match error {
        sled::Error::Io(error) if error.to_string().contains("could not acquire lock") => {
            OpenError::InUse(folder.to_owned())
        }
        sled::Error::Io(error) if error.kind() != ErrorKind::UnexpectedEof => OpenError::io(folder, error),
        other => OpenError::damaged(folder, other.to_string()),
    })?;
    let last_commit = last_commit.and_then(|number| decode(&number).ok()).unwrap_or_default();
    if last_commit < acknowledged {
        let cause = format!(
            "only {last_commit} of its {acknowledged} commits can be read (to go on without the rest, delete the file `commits`)"
        );
        return Err(OpenError::damaged(folder, cause));
    }
    match reached {
        Some(found) if found > FORMAT => Err(OpenError::Newer { folder: folder.to_owned(), found }),
        Some(reached) => Ok((db, last_commit, reached)),
        None => Err(OpenError::damaged(folder, "its records have no version number")),
    }
}

/// Removes what sled was still writing when an earlier start was killed, or filled the disk. sled would read such a
/// file as if it were whole, and refuse the store.
fn remove_drafts(records: &Path) -> io::Result<()> {
    // sled makes `db` only once `conf` is written, and keeps its last snapshot until the next has its name.
    let is_new = !fs::exists(records.join("db"))?;
    for entry in fs::read_dir(records)? {
        let path = entry?.path();
        if path.extension().is_some_and(|it| it == "generating") || (is_new && path.ends_with("conf")) {
            fs::remove_file(path)?;
        }
    }
    Ok(())
}

/// Root could also start a store in the service's empty folder, and so lock the service out of it.
fn check_owner(folder: &Path) -> Result<(), OpenError> {
    let (user, owner_of) = (rustix::process::geteuid(), |path: &Path| Some(fs::metadata(path).ok()?.uid()));
    match owner_of(&folder.join("sled")).or_else(|| owner_of(folder).filter(|_| user.is_root())) {
        Some(owner) if owner != user.as_raw() => Err(OpenError::OtherOwner { folder: folder.to_owned(), owner }),
        _ => Ok(()),
    }
}

/// The folder's format, if it has one yet. It is kept outside sled so that a newer one can be refused untouched: sled
/// rewrites files as it opens them.
fn check_format(folder: &Path) -> Result<Option<u32>, OpenError> {
    let text = match fs::read(folder.join("format")) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        text => text.map_err(|error| OpenError::io(folder, error))?,
    };
    match String::from_utf8_lossy(&text).trim().parse() {
        Ok(found @ 1..=FORMAT) => Ok(Some(found)),
        Ok(found) if found > FORMAT => Err(OpenError::Newer { folder: folder.to_owned(), found }),
        _ => Err(OpenError::damaged(folder, "the file `format` holds no version number")),
    }
}

/// Whether a store was ever made in `folder`.
pub fn exists(folder: &Path) -> bool {
    folder.join("sled").exists()
}

/// The key kept in the folder of an open store. It is made only if `may_create`.
pub fn secret_key(folder: &Path, may_create: bool) -> Result<SecretKey, OpenError> {
    let path = folder.join("secret.key");
    let io = |error| OpenError::io(&path, error);
    match fs::read(&path) {
        Ok(text) => String::from_utf8_lossy(&text).parse().map_err(|_| OpenError::KeyGarbled(path)),
        Err(error) if error.kind() != ErrorKind::NotFound => Err(io(error)),
        Err(_) if !may_create => Err(OpenError::KeyMissing(path)),
        Err(_) => {
            let key = SecretKey::generate().map_err(io::Error::other).map_err(io)?;
            write_durably(&path, &format!("{}\n", key.to_base64().expose_secret())).map_err(io)?;
            Ok(key)
        }
    }
}

/// After a crash the file is either whole or absent.
fn write_durably(path: &Path, text: &str) -> io::Result<()> {
    let draft = path.with_extension("new");
    let mut file = OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(&draft)?;
    file.write_all(text.as_bytes())?;
    file.sync_all()?;
    fs::rename(&draft, path)?;
    path.parent().map_or(Ok(()), sync_if_present)
}
