//! The parameters of an OAuth request, in a query or a form.

use url::form_urlencoded;

/// Far more than OAuth has. The rest is left unread.
const MOST: usize = 200;

#[derive(Debug, Default)]
pub(super) struct Params(Vec<(String, String)>);

/// One of the standard errors. Neither part holds anything from the request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Fault {
    pub error: &'static str,
    pub description: &'static str,
}

impl Fault {
    pub const fn new(error: &'static str, description: &'static str) -> Self {
        Self { error, description }
    }

    pub const fn invalid(description: &'static str) -> Self {
        Self::new("invalid_request", description)
    }
}

impl Params {
    /// One without a value counts as left out.
    pub fn parse(bytes: &[u8]) -> Self {
        Self(form_urlencoded::parse(bytes).into_owned().filter(|(_, value)| !value.is_empty()).take(MOST).collect())
    }

    pub fn get(&self, name: &str) -> Result<Option<&str>, Fault> {
        let mut values = self.0.iter().filter(|(key, _)| key == name).map(|(_, value)| value.as_str());
        let first = values.next();
        values.next().map_or(Ok(first), |_| Err(Fault::invalid("a parameter is given twice")))
    }

    /// As a query.
    pub fn without(&self, names: &[&str]) -> String {
        let kept = self.0.iter().filter(|(name, _)| !names.contains(&name.as_str()));
        form_urlencoded::Serializer::new(String::new()).extend_pairs(kept).finish()
    }
}
