//! The syntax of LDIF (RFC 2849), with what ldapsearch writes between and after the entries.

use anyhow::{Result, bail, ensure};
use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;

use crate::transfer::Lines;

/// Of the wanted attributes of one entry. Others, such as photos, are passed over whatever their size.
const MOST_BYTES: usize = 64 << 10;

pub struct Entry {
    pub line: u32,
    /// The wanted attributes and `dn`, by name in lower case. A value that cannot be read has the cause instead.
    values: Vec<(String, Result<String, &'static str>)>,
    bytes: usize,
    /// The attribute in which the file ends without a line break.
    pub unfinished: Option<String>,
}

impl Entry {
    pub fn values(&self, attribute: &str) -> Result<Vec<&str>, String> {
        if self.bytes > MOST_BYTES {
            return Err("the entry's names, addresses and passwords take more than 64 KiB".to_owned());
        }
        let values = self.values.iter().filter(|(name, _)| name.eq_ignore_ascii_case(attribute));
        values.map(|(_, value)| value.as_deref().map_err(|cause| format!("{attribute} {cause}"))).collect()
    }
}

pub struct Entries {
    wanted: Vec<String>,
    /// ldapsearch has written its heading, and not yet its last lines.
    is_search_open: bool,
    pub references: u64,
}

/// Whether the first thing after any comments is an entry.
pub fn recognises(lines: &mut Lines) -> Result<bool> {
    while let Some(line) = lines.next_filled()? {
        if line.trim_end() == "# extended LDIF" {
            return Ok(true);
        }
        match split(&line) {
            Some((name, _)) if name == "version" => {}
            _ if line.starts_with(['#', ' ']) => {}
            found => return Ok(found.is_some_and(|(name, _)| name == "dn")),
        }
    }
    Ok(false)
}

impl Entries {
    pub fn new(wanted: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let wanted = wanted.into_iter().map(|name| name.as_ref().to_ascii_lowercase()).chain(["dn".to_owned()]);
        Self { wanted: wanted.collect(), is_search_open: false, references: 0 }
    }

    pub fn next(&mut self, lines: &mut Lines) -> Result<Option<Entry>> {
        let mut entry: Option<Entry> = None;
        while let Some(line) = lines.next()? {
            let number = lines.number;
            if line.trim().is_empty() {
                if entry.is_some() {
                    break;
                }
                continue;
            }
            if line.starts_with('#') {
                self.is_search_open |= line.trim_end() == "# LDAPv3";
                self.is_search_open &= !line.starts_with("# numResponses:");
                unfold(lines, None)?;
                continue;
            }
            let (name, rest) = match split(&line) {
                Some((name, _)) if name == "dn" && entry.is_some() => {
                    lines.put_back(line);
                    break;
                }
                Some(found) => found,
                // The end of one modification. The entry is refused for its changetype.
                None if line.trim_end() == "-" && entry.is_some() => continue,
                None => bail!(
                    "line {number} is not LDIF, which has `name: value` on each line, or a space and the rest of \
                     the line above"
                ),
            };
            if name == "dn" {
                entry = Some(Entry { line: number, values: Vec::new(), bytes: 0, unfinished: None });
            }
            let Some(entry) = &mut entry else {
                let mut text = rest.to_owned();
                unfold(lines, Some(&mut text))?;
                self.between_entries(number, &name, &text)?;
                continue;
            };
            let mut text = self.wanted.contains(&name).then(|| rest.to_owned());
            let is_last = unfold(lines, text.as_mut())?;
            entry.unfinished = (is_last && lines.is_unfinished).then(|| name.clone());
            if let Some(text) = text.filter(|_| entry.bytes <= MOST_BYTES) {
                entry.bytes += name.len() + text.len();
                entry.values.push((name, value(&text)));
            }
        }
        ensure!(
            entry.is_some() || !self.is_search_open,
            "the file was cut short: it ends on line {}, without the `# numResponses` that ldapsearch writes last",
            lines.number
        );
        Ok(entry)
    }

    fn between_entries(&mut self, number: u32, name: &str, value: &str) -> Result<()> {
        let first_word = value.split_whitespace().next().unwrap_or_default();
        match name {
            "version" => ensure!(first_word == "1", "line {number}: LDIF has only version 1"),
            "result" => match first_word.parse::<u16>() {
                Ok(0) => {}
                Ok(4) => bail!("line {number}: the search hit the server's size limit, so entries are missing"),
                Ok(code) => bail!("line {number}: the search failed with result {code}, so entries may be missing"),
                Err(_) => bail!("line {number}: the search's result cannot be read"),
            },
            "ref" => self.references += 1,
            "search" | "control" | "pagedresults" | "sortresult" | "text" | "matcheddn" => {}
            _ => bail!("line {number} belongs to no entry; an entry begins with dn:, and a blank line ends it"),
        }
        Ok(())
    }
}

/// An attribute's name in lower case, and all that follows its colon. `cn;lang-de` is not `cn`.
fn split(line: &str) -> Option<(String, &str)> {
    let (name, rest) = line.split_once(':')?;
    let name = name.trim_end().to_ascii_lowercase();
    let is_name = !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.;=*".contains(c));
    let name = match name.trim_end_matches(";binary") {
        "userid" | "0.9.2342.19200300.100.1.1" => "uid",
        "commonname" | "2.5.4.3" => "cn",
        "rfc822mailbox" | "0.9.2342.19200300.100.1.3" => "mail",
        "2.5.4.35" => "userpassword",
        name => name,
    };
    is_name.then(|| (name.to_owned(), rest))
}

/// Reads the lines that continue the last one, into `text` if there is one. True if the file ends with them.
fn unfold(lines: &mut Lines, mut text: Option<&mut String>) -> Result<bool> {
    while let Some(line) = lines.next()? {
        let Some(more) = line.strip_prefix(' ').filter(|more| !more.trim().is_empty()) else {
            lines.put_back(line);
            return Ok(false);
        };
        if let Some(text) = text.as_mut().filter(|text| text.len() <= MOST_BYTES) {
            text.push_str(more);
        }
    }
    Ok(true)
}

fn value(text: &str) -> Result<String, &'static str> {
    if let Some(encoded) = text.strip_prefix(':') {
        let bytes = STANDARD.decode(encoded.replace(char::is_whitespace, "")).map_err(|_| "is not valid base64")?;
        String::from_utf8(bytes).map_err(|_| "is not UTF-8 text")
    } else if text.starts_with('<') {
        Err("names a file or URL, which an import does not open")
    } else {
        // A value that really ends in a space is written in base64.
        Ok(text.trim_matches(' ').to_owned())
    }
}
