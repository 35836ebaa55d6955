//! One log event for every login and every change.

use std::fmt::Display;
use std::net::IpAddr;
use std::sync::{Arc, OnceLock, Weak};

use crate::model::{Account, AccountId};
use crate::{AccountError, ConsumerError, LoginError};

/// The `tracing` target of audit events.
pub const TARGET: &str = "audit";

/// Like the log, it belongs to the process.
static LISTENER: OnceLock<Weak<dyn Listener>> = OnceLock::new();

/// What an event calls its subject, and that account's id if it is known.
pub(crate) type Who<'a> = (&'a str, Option<AccountId>);

/// Hears of each event as it is logged. It must not wait.
pub(crate) trait Listener: Send + Sync {
    fn hear(&self, source: &Source, action: &str, who: Who<'_>, outcome: &str, reason: Option<&str>);
}

/// Only the first call counts.
pub(crate) fn listen(listener: Weak<impl Listener + 'static>) {
    let _ = LISTENER.set(listener);
}

/// Where a request came from.
#[derive(Debug, Clone, Default)]
pub struct Source {
    /// The protocol, such as `tinode` or `admin`.
    pub door: &'static str,
    /// The program that called us, if it proved who it is.
    pub caller: Option<Arc<str>>,
    /// The person's network address, as far as we were told.
    pub address: Option<IpAddr>,
}

/// An error that can tell an outage from a refusal.
pub trait Failure: Display {
    fn is_outage(&self) -> bool;
}

impl Failure for LoginError {
    fn is_outage(&self) -> bool {
        matches!(self, Self::Unavailable(_) | Self::Undecided(_))
    }
}

impl Failure for AccountError {
    fn is_outage(&self) -> bool {
        matches!(self, Self::Unavailable(_))
    }
}

impl Failure for ConsumerError {
    fn is_outage(&self) -> bool {
        matches!(self, Self::Unavailable(_))
    }
}

/// Records that a program was not let through to `route`.
pub fn refused_caller(source: &Source, route: &str, reason: &str) {
    Event::begin(source, "caller.check", route).write("refused", Some(reason));
}

/// Records what a feature did, with its `reason`, or why it could not.
pub fn record(source: &Source, action: &'static str, who: &str, outcome: Result<&str, &dyn Failure>) {
    let mut event = Event::begin(source, action, who);
    match outcome {
        Ok(reason) => event.write("ok", Some(reason)),
        Err(error) => event.fail(error),
    }
}

/// An event under way. It is written when it is finished, or else when it is dropped: a request
/// that is cut off by its deadline may still have changed something.
pub(crate) struct Event<'a> {
    source: &'a Source,
    action: &'static str,
    who: String,
    account: Option<AccountId>,
    written: bool,
}

impl<'a> Event<'a> {
    pub fn begin(source: &'a Source, action: &'static str, who: &(impl Display + ?Sized)) -> Self {
        Self { source, action, who: who.to_string(), account: None, written: false }
    }

    pub fn source(&self) -> &'a Source {
        self.source
    }

    /// Names the subject more exactly, once it is known.
    pub fn concerns(&mut self, who: &impl Display) {
        self.who = who.to_string();
    }

    /// The same for a stored account, whose login may soon be someone else's.
    pub fn concerns_account(&mut self, account: &Account) {
        (self.who, self.account) = (account.login.to_string(), Some(account.id));
    }

    pub fn finish<T, E: Failure>(mut self, result: Result<T, E>) -> Result<T, E> {
        match &result {
            Ok(_) => self.write("ok", None),
            Err(error) => self.fail(error),
        }
        result
    }

    fn fail(&mut self, error: &dyn Failure) {
        self.write(if error.is_outage() { "unavailable" } else { "refused" }, Some(&error.to_string()));
    }

    fn write(&mut self, outcome: &str, reason: Option<&str>) {
        self.written = true;
        // Text goes in as `&str` fields, which both log formats quote and escape.
        tracing::info!(
            target: TARGET,
            action = self.action,
            who = self.who.as_str(),
            outcome,
            reason,
            door = self.source.door,
            caller = self.source.caller.as_deref(),
            address = self.source.address.map(tracing::field::display),
        );
        if let Some(listener) = LISTENER.get().and_then(Weak::upgrade) {
            listener.hear(self.source, self.action, (&self.who, self.account), outcome, reason);
        }
    }
}

impl Drop for Event<'_> {
    fn drop(&mut self) {
        if !self.written {
            self.write("unavailable", Some("the request ended before its outcome was known"));
        }
    }
}
