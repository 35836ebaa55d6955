//! A file as numbered lines of text, as often as it is needed and without holding it in memory.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek};
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use encoding_rs::{Encoding, UTF_8};
use encoding_rs_io::{DecodeReaderBytes, DecodeReaderBytesBuilder};

const LONGEST_LINE: usize = 256 << 10;

pub struct Input {
    file: File,
    encoding: &'static Encoding,
    pub bytes: u64,
}

impl Input {
    /// `-` is standard input. `named` is the encoding to assume unless the file shows its own.
    pub fn open(path: &Path, named: Option<&'static Encoding>) -> Result<Self> {
        let file = if path == "-" {
            spool(io::stdin().lock())?
        } else {
            let file = File::open(path).context("cannot read it")?;
            if file.metadata()?.is_file() { file } else { spool(file)? }
        };
        let mut start = [0; 4];
        let read = file.read_at(&mut start, 0)?;
        match &start[..read] {
            b"PK\x03\x04" | [0xD0, 0xCF, 0x11, 0xE0] => bail!("this is a workbook or an archive; save it as CSV"),
            [0x1F, 0x8B, ..] => bail!("the file is compressed; pipe it through zcat into `chatauth import -`"),
            _ => {}
        }
        let encoding = Encoding::for_bom(&start).map(|(encoding, _)| encoding).or(named).unwrap_or(UTF_8);
        Ok(Self { bytes: file.metadata()?.len(), file, encoding })
    }

    /// From the start. Only the latest may be read, since all share the file's position.
    pub fn lines(&self) -> Result<Lines<'_>> {
        (&self.file).rewind()?;
        // UTF-8 passes as it is, so that damage can be told from a replacement character.
        let decoded = Some(self.encoding).filter(|encoding| *encoding != UTF_8);
        let reader = DecodeReaderBytesBuilder::new().encoding(decoded).utf8_passthru(true).build(&self.file);
        Ok(Lines {
            input: self,
            reader: BufReader::new(reader),
            ready: VecDeque::new(),
            held: None,
            number: 0,
            is_unfinished: false,
        })
    }

    /// How many bytes have been read.
    pub fn position(&self) -> u64 {
        (&self.file).stream_position().unwrap_or_default()
    }
}

/// A pipe cannot be read twice. The copy has no name, so nothing is left of it after a crash.
fn spool(mut pipe: impl io::Read) -> Result<File> {
    let mut file = tempfile::tempfile().context("cannot make a temporary file")?;
    io::copy(&mut pipe, &mut file).context("cannot read it")?;
    file.rewind()?;
    Ok(file)
}

pub struct Lines<'a> {
    input: &'a Input,
    reader: BufReader<DecodeReaderBytes<&'a File, Vec<u8>>>,
    /// Lines that were read together because CR alone parts them, each with its line break.
    ready: VecDeque<Vec<u8>>,
    held: Option<String>,
    /// The number of the last line, from one.
    pub number: u32,
    /// The last line ended with the file, and not with a line break.
    pub is_unfinished: bool,
}

impl Lines<'_> {
    /// A line ends with LF, CR LF or CR.
    pub fn next(&mut self) -> Result<Option<String>> {
        if let Some(line) = self.held.take() {
            return Ok(Some(line));
        }
        let (number, encoding) = (self.number.saturating_add(1), self.input.encoding);
        if self.ready.is_empty() {
            let mut bytes = Vec::new();
            self.reader
                .by_ref()
                .take(LONGEST_LINE as u64 + 3)
                .read_until(b'\n', &mut bytes)
                .context("cannot read it")?;
            ensure!(number > 2 || !bytes.iter().take(4).any(|byte| *byte == 0), crate::text::NOT_TEXT);
            bytes.truncate(bytes.len() - usize::from(bytes.ends_with(b"\r\n")));
            ensure!(
                bytes.len() <= LONGEST_LINE + 1,
                "line {number} is longer than 256 KiB, or lines end with CR alone"
            );
            self.ready.extend(bytes.split_inclusive(|byte| *byte == b'\r').map(<[u8]>::to_vec));
        }
        // DOS tools end a file with Ctrl-Z.
        let Some(line) = self.ready.pop_front().filter(|line| line != b"\x1a") else { return Ok(None) };
        let line = String::from_utf8(line).ok().filter(|line| encoding == UTF_8 || !line.contains('\u{fffd}'));
        let line = line.ok_or_else(|| {
            anyhow!(
                "line {number} is not valid {}; save the file as UTF-8, or name its encoding, as in --encoding \
                 windows-1252",
                encoding.name()
            )
        })?;
        (self.number, self.is_unfinished) = (number, !line.ends_with(['\r', '\n']));
        // Files that were joined have a byte-order mark in the middle.
        Ok(Some(line.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']).to_owned()))
    }

    /// The next line that is not blank.
    pub fn next_filled(&mut self) -> Result<Option<String>> {
        loop {
            match self.next()? {
                Some(line) if line.trim().is_empty() => {}
                line => return Ok(line),
            }
        }
    }

    /// Makes the last line the next one too.
    pub fn put_back(&mut self, line: String) {
        self.held = Some(line);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_character_or_line_break_may_straddle_two_reads() {
        for shift in 0..6 {
            let first = "a".repeat((64 << 10) - shift);
            let file = tempfile::NamedTempFile::new().unwrap();
            std::fs::write(&file, format!("{first}€\r\nb\r\rc")).unwrap();
            let input = Input::open(file.path(), None).unwrap();
            let mut lines = input.lines().unwrap();
            let read: Vec<_> = std::iter::from_fn(|| lines.next().unwrap()).collect();
            assert_eq!(read, [&format!("{first}€"), "b", "", "c"]);
        }
    }
}
