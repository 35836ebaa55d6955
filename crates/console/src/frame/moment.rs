//! Times as people say them. Without a script, a page cannot know the reader's time zone.

use std::time::Duration;

use askama::Template;
use askama::filters::HtmlSafe;
use chatauth_identity::time::Timestamp;

#[derive(Template)]
#[template(
    ext = "html",
    source = r#"<time datetime="{{ at }}" title="{{ self::exact(*at) }}">{{ self.relative() }}</time>"#
)]
pub(crate) struct Moment {
    pub at: Timestamp,
    pub now: Timestamp,
}

impl HtmlSafe for Moment {}

impl Moment {
    fn relative(&self) -> String {
        match (self.at.until(self.now), self.now.until(self.at)) {
            (past, _) if past.as_secs() >= 60 => format!("{} ago", in_words(past)),
            (_, ahead) if ahead.as_secs() >= 60 => format!("in {}", in_words(ahead)),
            _ => "just now".to_owned(),
        }
    }
}

pub(crate) fn exact(time: Timestamp) -> String {
    format!("{:.19} UTC", time.to_string().replace('T', " "))
}

/// In UTC, as a date field takes it.
pub(crate) fn day(time: Timestamp) -> String {
    format!("{:.10}", time.to_string())
}

/// To the nearest of the largest unit that fits.
pub(crate) fn in_words(span: Duration) -> String {
    let units = [(86_400, "day"), (3600, "hour"), (60, "minute")];
    let (size, unit) = units.into_iter().find(|(size, _)| span.as_secs() >= *size).unwrap_or((1, "second"));
    let count = (span.as_secs() + size / 2) / size;
    format!("{count} {unit}{}", if count == 1 { "" } else { "s" })
}
