use std::fmt::Display;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The connection is still good.
    #[error("Tinode answered {code} to {frame}{}", advice(frame, *code))]
    Refused { frame: &'static str, code: u16 },
    /// The connection must not be used again.
    #[error("Tinode: {0}")]
    Unavailable(String),
}

pub(crate) fn outage(cause: impl Display) -> Error {
    Error::Unavailable(cause.to_string())
}

/// The cause and the cure of a refusal that an operator can end.
pub fn advice(frame: &str, code: u16) -> &'static str {
    match (frame, code) {
        ("login", 300) => {
            ": it wants a validated address, and this account has none. Verify an address of the account, \
             or empty \"required\" under acc_validation in tinode.conf"
        }
        ("login", 400) => ": it does not hand its logins to chatauth. Set logical_names in tinode.conf",
        ("login", 403) => ": the user is suspended or deleted there",
        ("login", 404) => ": it does not find this account's user. If that lasts, run chatauth account unlink",
        // Tinode answers 200 to a first login for which it may make no user.
        ("sub", 401) => ": it made no user for this account. Set allow_new_accounts in tinode.conf",
        ("set", 422) => ": the group is full. Invite fewer people, or raise max_subscriber_count in tinode.conf",
        ("set", 413) => ": the photo is too large. Raise max_message_size in tinode.conf",
        _ => "",
    }
}
