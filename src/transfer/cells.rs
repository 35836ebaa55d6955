//! Splitting a row of CSV. The `csv` crate mends stray quotes without a word and does not tell which
//! cells were quoted, and either would change a password.

use anyhow::Result;

use super::Lines;

/// A quoted cell may hold line breaks, but one that goes on for longer was never closed.
const MOST_LINES_IN_A_ROW: usize = 100;

pub struct Cell {
    pub text: String,
    pub is_quoted: bool,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadQuote {
    #[error("a double quote is never closed")]
    Open,
    #[error("text follows a closing double quote; put the whole cell in quotes, and double the quotes inside it")]
    Stray,
}

pub type Cells = Result<Vec<Cell>, BadQuote>;

/// The next row that is not empty, with the line on which it begins.
pub fn next_row(lines: &mut Lines, delimiter: char) -> Result<Option<(u32, Cells)>> {
    while let Some(mut row) = lines.next_filled()? {
        let (line, mut cells) = (lines.number, split(&row, delimiter));
        for _ in 1..MOST_LINES_IN_A_ROW {
            let Err(BadQuote::Open) = cells else { break };
            let Some(more) = lines.next()? else { break };
            row = format!("{row}\n{more}");
            cells = split(&row, delimiter);
        }
        if !cells.as_ref().is_ok_and(|cells| cells.iter().all(|cell| trim(&cell.text).is_empty())) {
            return Ok(Some((line, cells)));
        }
    }
    Ok(None)
}

pub fn split(row: &str, delimiter: char) -> Cells {
    let is_padding = |c: char| c.is_whitespace() && c != delimiter;
    let (mut cells, mut rest) = (Vec::new(), row);
    loop {
        if let Some(inside) = rest.trim_start_matches(is_padding).strip_prefix('"') {
            let (text, after) = unquote(inside)?;
            cells.push(Cell { text, is_quoted: true });
            rest = after.trim_start_matches(is_padding);
        } else {
            let (text, after) = rest.split_at(rest.find(delimiter).unwrap_or(rest.len()));
            cells.push(Cell { text: text.to_owned(), is_quoted: false });
            rest = after;
        }
        if rest.is_empty() {
            return Ok(cells);
        }
        rest = rest.strip_prefix(delimiter).ok_or(BadQuote::Stray)?;
    }
}

/// The text up to the closing quote, and what follows that.
fn unquote(mut rest: &str) -> Result<(String, &str), BadQuote> {
    let mut text = String::new();
    loop {
        let (part, after) = rest.split_once('"').ok_or(BadQuote::Open)?;
        text.push_str(part);
        let Some(after) = after.strip_prefix('"') else { return Ok((text, after)) };
        text.push('"');
        rest = after;
    }
}

/// `text` without the spaces and the invisible marks that copying and pasting leaves round it.
pub fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{feff}'))
}

/// A column's heading with only its letters and digits, in lower case: `E-Mail` is `email`.
pub fn heading(text: &str) -> String {
    text.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_are_read_strictly() {
        let texts = |row| split(row, ',').map(|cells| cells.into_iter().map(|cell| cell.text).collect::<Vec<_>>());
        assert_eq!(texts(r#"a"b, "c,""d""" ,, e,"""#).unwrap(), [r#"a"b"#, r#"c,"d""#, "", " e", ""]);
        assert_eq!(texts(r#"a,"b"c"#), Err(BadQuote::Stray));
        assert_eq!(texts(r#"a,"b"""#), Err(BadQuote::Open));
    }
}
