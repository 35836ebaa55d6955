//! Puts a long list of people in the order of their logins. In any other order, each new login lands on a page of
//! the store's index that has left the cache, and every row takes longer as the store grows.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::FileExt;

use chatauth_identity::model::Login;

use super::batches::Sent;

/// Logins that share this much are near enough to each other.
const KEY_BYTES: usize = 24;

/// The rows wait in a temporary file that has no name, so nothing is left of it after a crash.
pub struct Sorter {
    file: BufWriter<File>,
    end: u64,
    rows: Vec<([u8; KEY_BYTES], Place)>,
}

struct Place {
    offset: u64,
    length: u32,
    line: u32,
}

impl Sorter {
    pub fn new() -> io::Result<Self> {
        Ok(Self { file: BufWriter::new(tempfile::tempfile()?), end: 0, rows: Vec::new() })
    }

    pub fn push(&mut self, login: &str, row: &Sent) -> io::Result<()> {
        let mut key = [0; KEY_BYTES];
        if let Some(login) = Login::parse(login) {
            key.iter_mut().zip(login.as_str().bytes()).for_each(|(place, byte)| *place = byte);
        }
        let length = row.json.len().try_into().map_err(io::Error::other)?;
        self.file.write_all(row.json.as_bytes())?;
        self.rows.push((key, Place { offset: self.end, length, line: row.line }));
        self.end += u64::from(length);
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<impl Iterator<Item = io::Result<Sent>>> {
        let file = self.file.into_inner()?;
        self.rows.sort_unstable_by(|(one, _), (other, _)| other.cmp(one));
        let mut places: Vec<Place> = self.rows.into_iter().map(|(_, place)| place).collect();
        Ok(std::iter::from_fn(move || {
            // The store needs more memory as the import goes on, so this gives its own back.
            if places.len() <= places.capacity() / 2 {
                places.shrink_to_fit();
            }
            places.pop().map(|place| place.read(&file))
        }))
    }
}

impl Place {
    fn read(&self, file: &File) -> io::Result<Sent> {
        let mut bytes = vec![0; self.length as usize];
        file.read_exact_at(&mut bytes, self.offset)?;
        let json = String::from_utf8(bytes).map_err(io::Error::other)?;
        Ok(Sent { line: self.line, is_token: false, is_record: false, json })
    }
}
