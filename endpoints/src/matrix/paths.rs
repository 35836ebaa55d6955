//! The paths that both the route table and the URLs that we hand out are made of.

pub const PREFIX: &str = "/_matrix/client/{version:v3|r0|v2_alpha|api/v1}";
/// The prefix of the URLs that we hand out.
pub const OWN_PREFIX: &str = "/_matrix/client/v3";
pub const REQUEST_TOKEN: &str = "{medium:email|msisdn}/requestToken";
pub const SUBMIT_TOKEN: &str = "validate/submitToken";
pub const MAILED_URL: &str = "validate/confirm";
