//! Brings a store up to this version's format, in numbered steps.
//!
//! The file `format` is raised first, so that no older version opens a store that is partly migrated. Each step is
//! then one commit, which also notes the format that it reaches. After a kill, the next start goes on from there.

use std::io;

use super::batch::Writes;
use super::disk::Disk;
use super::layout::FORMAT_REACHED;
use super::writer::apply;

/// Reads the store in the format before, and names the writes that lead to its own.
type Step = fn(&sled::Db) -> sled::Result<Writes>;

/// Each format with the step that leads to it. Never edit one that was released: add the next.
const MIGRATIONS: [(u32, Step); 1] = [
    // The tables for records start out empty. Version 0.1 must still keep out: it would delete an account and leave
    // its records behind.
    (2, |_| Ok(Writes::new())),
];

pub const FORMAT: u32 = MIGRATIONS[MIGRATIONS.len() - 1].0;

/// The format of what sled holds. `None` if the note of it is damaged.
pub fn reached(db: &sled::Db) -> sled::Result<Option<u32>> {
    Ok(db.get(FORMAT_REACHED)?.map_or(Some(1), |number| String::from_utf8_lossy(&number).parse().ok()))
}

pub fn run(db: &sled::Db, disk: &mut Disk, reached: u32) -> io::Result<()> {
    run_steps(db, disk, reached, &MIGRATIONS)
}

fn run_steps(db: &sled::Db, disk: &mut Disk, reached: u32, migrations: &[(u32, Step)]) -> io::Result<()> {
    for (format, step) in migrations.iter().filter(|(format, _)| *format > reached) {
        let mut writes = step(db)?;
        writes.insert(FORMAT_REACHED.to_vec(), Some(format.to_string().into_bytes()));
        apply(db, writes, disk.next_commit())?;
        db.flush()?;
        disk.sync()?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::embedded::OpenError;
    use crate::embedded::commit_mark::CommitMark;

    /// A step that shows how often it ran, and on what.
    fn append(db: &sled::Db, letter: &[u8]) -> sled::Result<Writes> {
        let before = db.get("trail")?.unwrap_or_default();
        Ok([(b"trail".to_vec(), Some([&before[..], letter].concat()))].into())
    }

    #[test]
    fn records_of_a_newer_format_are_refused_untouched_even_if_the_format_file_is_older() {
        let folder = tempfile::tempdir().unwrap();
        let (db, mut disk) = crate::embedded::folder::open(folder.path()).unwrap();
        run_steps(&db, &mut disk, FORMAT, &[(FORMAT + 1, |db| append(db, b"a"))]).unwrap();
        drop((db, disk));
        let log = || std::fs::read(folder.path().join("sled/db")).unwrap();
        let before = log();
        let refusal = crate::testing::refusal_to_open(folder.path());
        assert!(matches!(refusal, Some(OpenError::Newer { found, .. }) if found == FORMAT + 1), "{refusal:?}");
        assert!(log() == before);
    }

    #[test]
    fn each_step_runs_once_and_in_order_wherever_a_start_broke_off() {
        let steps: [(u32, Step); 3] =
            [(2, |db| append(db, b"a")), (3, |db| append(db, b"b")), (4, |db| append(db, b"c"))];
        for (failing, format) in (1..=3).enumerate() {
            let folder = tempfile::tempdir().unwrap();
            let db = sled::open(folder.path()).unwrap();
            let mut disk = Disk::open(folder.path(), CommitMark::open(folder.path()).unwrap(), 0).unwrap();
            let mut start = |steps: &[(u32, Step)]| run_steps(&db, &mut disk, reached(&db).unwrap().unwrap(), steps);
            let mut broken = steps;
            broken[failing].1 = |_| Err(io::Error::other("the disk is full").into());

            assert!(start(&broken).is_err());
            assert_eq!(reached(&db).unwrap(), Some(format));
            for _ in 0..2 {
                start(&steps).unwrap();
                assert_eq!((reached(&db).unwrap(), db.get("trail").unwrap()), (Some(4), Some("abc".into())));
            }
        }
    }
}
