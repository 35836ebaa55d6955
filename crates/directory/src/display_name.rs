//! `attributes.name`: each item is an attribute, or a template such as `{givenName} {sn}`.

use super::entry::Entry;

/// Pairs of a fixed text and the attribute that follows it, and the text at the end. `None` if a brace is unmatched.
fn parts(item: &str) -> Option<(Vec<(&str, &str)>, &str)> {
    if !item.contains(['{', '}']) {
        return Some((vec![("", item)], ""));
    }
    let (mut pairs, mut rest) = (Vec::new(), item);
    while let Some((text, after)) = rest.split_once('{') {
        let attribute;
        (attribute, rest) = after.split_once('}').filter(|_| !text.contains('}'))?;
        pairs.push((text, attribute));
    }
    (!rest.contains('}')).then_some((pairs, rest))
}

/// The attributes that an item reads. A broken template counts as one name, which no attribute has.
pub fn attributes(item: &str) -> Vec<&str> {
    parts(item).map_or_else(|| vec![item], |(pairs, _)| pairs.into_iter().map(|(_, attribute)| attribute).collect())
}

/// The first item whose attributes all have a value; failing that, the values that the first has at all.
pub fn of(entry: &Entry, items: &[String]) -> Option<String> {
    let value = |attribute: &str| entry.texts(attribute).filter_map(one_line).min();
    let whole = |item: &String| {
        let (pairs, end) = parts(item)?;
        let filled = pairs.into_iter().map(|(text, attribute)| Some(text.to_owned() + &value(attribute)?));
        one_line(&(filled.collect::<Option<String>>()? + end))
    };
    let in_part =
        |item: &String| one_line(&attributes(item).into_iter().filter_map(value).collect::<Vec<_>>().join(" "));
    items.iter().find_map(whole).or_else(|| items.iter().find_map(in_part))
}

fn one_line(text: &str) -> Option<String> {
    let words: Vec<&str> =
        text.split(|c: char| c.is_whitespace() || c.is_control()).filter(|word| !word.is_empty()).collect();
    (!words.is_empty()).then(|| words.join(" ").chars().take(256).collect())
}
