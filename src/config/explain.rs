//! Rewrites serde's complaints for someone who is editing a config file.

use super::file::SECRETS;

pub fn explain(path: &[String], complaint: &str) -> String {
    // serde puts the refused name, and then each accepted one, between backticks.
    let mut names = complaint.split('`').skip(1).step_by(2);
    for (start, problem) in [("unknown field", "unknown key"), ("unknown variant", "unknown value")] {
        if complaint.starts_with(start) {
            let given = names.next().unwrap_or_default();
            return format!("{problem}; {}", suggest(given, &names.collect::<Vec<_>>()));
        }
    }
    if complaint.starts_with("missing field") {
        return format!("add the key `{}`", names.next().unwrap_or_default());
    }
    let Some((found, expected)) = complaint.strip_prefix("invalid ").and_then(|rest| rest.rsplit_once(", expected "))
    else {
        return complaint.to_owned();
    };
    let wanted = match expected {
        "a boolean" => "true or false, without quotes",
        "a string" | "path string" | "string or map" => "text in double quotes",
        "a sequence" => "a list in square brackets",
        "u16" | "u32" | "u64" | "usize" => "a whole number that is not negative, without quotes",
        _ if expected.starts_with("a nonzero") => "a whole number above zero, without quotes",
        _ if expected.starts_with("struct ") => "an object in braces",
        _ => expected,
    };
    let may_hold_secret = expected.starts_with("struct ")
        || expected == "a sequence"
        || path.last().is_some_and(|key| SECRETS.contains(&key.as_str()));
    if may_hold_secret {
        return format!("write {wanted}");
    }
    format!("found {}; write {wanted}", found.split_once(": ").map_or(found, |(_, value)| value))
}

fn suggest(given: &str, known: &[&str]) -> String {
    let likeness = |name: &&str| strsim::jaro_winkler(&given.to_lowercase(), name);
    let closest =
        known.iter().copied().filter(|name| likeness(name) > 0.8).max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
    let guess = closest.map(|name| format!("did you mean `{name}`? ")).unwrap_or_default();
    format!("{guess}Use one of: {}", known.join(", "))
}
