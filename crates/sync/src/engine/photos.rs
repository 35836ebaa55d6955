//! The fingerprint of each photo in the directories. Photos are large, so only changed entries are read again.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::time::Duration;

use chatauth_identity::directory::{Directories, Directory};
use chatauth_identity::model::EntryId;
use chatauth_identity::time::Timestamp;
use futures_util::future::join_all;

use crate::context::fingerprint;
use crate::plan::DirectoryPhoto;
use crate::report::Problem;

/// How long a run waits for the photos.
pub(super) const PATIENCE: Duration = Duration::from_secs(5);
/// All are read again this often, for a directory that hides when an entry changed.
const READ_ALL_EVERY: Duration = Duration::from_hours(24);

pub(crate) struct Photos {
    /// One for each directory.
    albums: Vec<RefCell<Album>>,
    is_refreshing: Cell<bool>,
}

#[derive(Default)]
struct Album {
    fingerprints: HashMap<EntryId, u64>,
    read_whole_at: Option<Timestamp>,
    read_at: Option<Timestamp>,
    problem: Option<Problem>,
}

impl Photos {
    pub(super) fn new(directories: usize) -> Self {
        Self { albums: (0..directories).map(|_| RefCell::default()).collect(), is_refreshing: Cell::new(false) }
    }

    pub fn of(&self, directory: usize, entry: &EntryId) -> DirectoryPhoto {
        let album = self.albums[directory].borrow();
        match album.fingerprints.get(entry) {
            _ if album.read_at.is_none() || album.problem.is_some() => DirectoryPhoto::Unknown,
            Some(photo) => DirectoryPhoto::Fingerprint(*photo),
            None => DirectoryPhoto::None,
        }
    }

    pub fn are_known(&self) -> bool {
        self.albums.iter().all(|album| album.borrow().read_at.is_some() && album.borrow().problem.is_none())
    }

    pub fn problem(&self, directory: usize) -> Option<Problem> {
        self.albums[directory].borrow().problem.clone()
    }

    /// Whether the caller is the one to call [`Self::refresh`].
    pub(super) fn begin(&self) -> bool {
        !self.is_refreshing.replace(true)
    }

    pub(super) async fn refresh(&self, directories: &Directories, now: Timestamp) {
        join_all(directories.iter().zip(&self.albums).map(|(directory, album)| read(directory, album, now))).await;
        self.is_refreshing.set(false);
    }
}

async fn read(directory: &Directory, album: &RefCell<Album>, now: Timestamp) {
    let is_recent = album.borrow().read_whole_at.is_some_and(|then| then.until(now) < READ_ALL_EVERY);
    let (since, mut found) = (album.borrow().read_at.filter(|_| is_recent), Vec::new());
    let listing =
        directory.list_photos(since, |entry, photo| found.push((entry, photo.map(|photo| fingerprint(&photo.bytes)))));
    let outcome = listing.await;
    let mut album = album.borrow_mut();
    if let Err(cause) = outcome {
        album.problem = Some(Problem::minor(
            &format!("directory {}", directory.name()),
            format!("cannot read the photos: {cause}"),
        ));
        return;
    }
    if since.is_none() {
        *album = Album { read_whole_at: Some(now), ..Album::default() };
    }
    for (entry, photo) in found {
        match photo {
            Some(photo) => album.fingerprints.insert(entry, photo),
            None => album.fingerprints.remove(&entry),
        };
    }
    (album.read_at, album.problem) = (Some(now), None);
}
