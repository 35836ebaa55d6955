use std::fmt::Display;

/// A back end could not answer. This says nothing about the person, and is never a refusal.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Unavailable(String);

impl Unavailable {
    pub fn new(cause: impl Display) -> Self {
        Self(cause.to_string())
    }
}

#[cfg(feature = "sled")]
impl From<sled::Error> for Unavailable {
    fn from(error: sled::Error) -> Self {
        Self::new(format_args!("the embedded store failed: {error}"))
    }
}

#[cfg(feature = "tokio-postgres")]
impl From<tokio_postgres::Error> for Unavailable {
    fn from(error: tokio_postgres::Error) -> Self {
        // The server's DETAIL quotes rows, and so hashes.
        let cause = match (error.as_db_error(), std::error::Error::source(&error)) {
            (Some(refusal), _) => refusal.message().to_owned(),
            (None, Some(source)) => format!("{error}: {source}"),
            (None, None) => error.to_string(),
        };
        Self::new(format_args!("PostgreSQL: {cause}"))
    }
}

#[cfg(feature = "reqwest")]
impl From<reqwest::Error> for Unavailable {
    fn from(error: reqwest::Error) -> Self {
        // A URL may hold a key.
        let error: &dyn std::error::Error = &error.without_url();
        let causes = std::iter::successors(Some(error), |&error| error.source());
        Self::new(causes.map(ToString::to_string).collect::<Vec<_>>().join(": "))
    }
}
