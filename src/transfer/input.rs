//! A file as numbered lines of text, as often as it is needed and without holding it in memory.

use std::fs::File;
use std::io::{self, Seek};
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8};

const CHUNK: usize = 64 << 10;
const LONGEST_LINE: usize = 256 << 10;

pub struct Input {
    file: File,
    encoding: &'static Encoding,
    mark: u64,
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
        let (shown, mark) = crate::text::detect(&start[..read])?;
        let encoding = named.filter(|_| mark == 0 && shown == UTF_8).unwrap_or(shown);
        Ok(Self { bytes: file.metadata()?.len(), file, encoding, mark: mark as u64 })
    }

    pub fn lines(&self) -> Lines<'_> {
        Lines {
            file: &self.file,
            decoder: self.encoding.new_decoder_without_bom_handling(),
            offset: self.mark,
            text: String::new(),
            taken: 0,
            rest: Rest::More,
            after_return: false,
            held: None,
            number: 0,
            is_unfinished: false,
        }
    }
}

/// A pipe cannot be read twice. The copy has no name, so nothing is left of it after a crash.
fn spool(mut pipe: impl io::Read) -> Result<File> {
    let mut file = tempfile::tempfile().context("cannot make a temporary file")?;
    io::copy(&mut pipe, &mut file).context("cannot read it")?;
    file.rewind()?;
    Ok(file)
}

/// What follows the text that has been decoded.
enum Rest {
    More,
    Damage,
    Nothing,
}

pub struct Lines<'a> {
    file: &'a File,
    decoder: Decoder,
    /// How many of the file's bytes have been read.
    pub offset: u64,
    text: String,
    taken: usize,
    rest: Rest,
    after_return: bool,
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
        let number = self.number.saturating_add(1);
        let line = loop {
            if self.taken < self.text.len() && std::mem::take(&mut self.after_return) {
                self.taken += usize::from(self.text[self.taken..].starts_with('\n'));
            }
            let text = &self.text[self.taken..];
            let end = text.bytes().position(|byte| matches!(byte, b'\n' | b'\r'));
            ensure!(end.unwrap_or(text.len()) <= LONGEST_LINE, "line {number} is longer than 256 KiB");
            match (end, &self.rest) {
                (Some(end), _) => {
                    self.after_return = text[end..].starts_with('\r');
                    self.taken += end + 1;
                    break &text[..end];
                }
                (None, Rest::More) => self.decode_more()?,
                (None, Rest::Damage) => bail!(
                    "line {number} is not valid {}; save the file as UTF-8, or name its encoding, as in \
                     --encoding windows-1252",
                    self.decoder.encoding().name()
                ),
                // DOS tools end a file with Ctrl-Z.
                (None, Rest::Nothing) if matches!(text, "" | "\u{1a}") => return Ok(None),
                (None, Rest::Nothing) => {
                    (self.taken, self.is_unfinished) = (self.text.len(), true);
                    break text;
                }
            }
        };
        self.number = number;
        // Files that were joined have a byte-order mark in the middle.
        Ok(Some(line.trim_start_matches('\u{feff}').to_owned()))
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

    fn decode_more(&mut self) -> Result<()> {
        let mut bytes = vec![0; CHUNK];
        let read = self.file.read_at(&mut bytes, self.offset).context("cannot read it")?;
        self.text.drain(..std::mem::take(&mut self.taken));
        self.text.reserve(4 * CHUNK);
        let (result, used) =
            self.decoder.decode_to_string_without_replacement(&bytes[..read], &mut self.text, read == 0);
        self.offset += used as u64;
        self.rest = match result {
            DecoderResult::Malformed(..) => Rest::Damage,
            _ if read == 0 => Rest::Nothing,
            _ => Rest::More,
        };
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_character_or_line_break_may_straddle_two_reads() {
        for shift in 0..6 {
            let first = "a".repeat(CHUNK - shift);
            let file = tempfile::NamedTempFile::new().unwrap();
            std::fs::write(&file, format!("{first}€\r\nb\r\rc")).unwrap();
            let input = Input::open(file.path(), None).unwrap();
            let mut lines = input.lines();
            let read: Vec<_> = std::iter::from_fn(|| lines.next().unwrap()).collect();
            assert_eq!(read, [&format!("{first}€"), "b", "", "c"]);
        }
    }
}
