//! What a page says of an account's latest cut-off: for each place, only what is confirmed.

use std::time::Duration;

use askama::Template;
use askama::filters::HtmlSafe;
use chatauth_identity::Unavailable;
use chatauth_identity::cut_offs::Cause;
use chatauth_identity::model::Account;
use chatauth_sync::{Place, PlaceState};

use crate::console::Console;
use crate::frame::{Moment, sentence};

/// A chat server that is up confirms within about two seconds.
const PATIENCE: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reader {
    Owner,
    Admin,
}

#[derive(Template)]
#[template(path = "sign_out_report.html")]
pub(crate) struct Report {
    at: Moment,
    cause: Cause,
    lines: Vec<Line>,
    /// Where to look again. Empty on a page that cannot be left.
    pub url: String,
}

impl HtmlSafe for Report {}

struct Line {
    name: String,
    state: PlaceState,
    text: String,
}

impl Line {
    /// The tone and the words of its badge.
    fn badge(&self) -> (&'static str, &'static str) {
        match self.state {
            PlaceState::Ended => ("good", "Ended"),
            PlaceState::OutOfReach => ("bad", "Out of our reach"),
            _ => ("warn", "Not yet confirmed"),
        }
    }
}

impl Report {
    pub fn is_waiting(&self) -> bool {
        self.lines.iter().any(|line| line.state == PlaceState::NotConfirmed)
    }

    /// A page shows it after the change that was its cause, and for as long as a place has not answered.
    pub fn is_wanted(&self, after: Option<Cause>) -> bool {
        after == Some(self.cause) || self.is_waiting()
    }
}

impl Console {
    /// After a change that has moved the cut-off. The change stands whatever happens here.
    pub(crate) async fn await_sign_out(&self, account: &Account) {
        let _ = self.shared.sign_out_state(account, PATIENCE).await;
    }

    /// `None` if the account's sessions have never been ended.
    pub(crate) async fn sign_out_report(
        &self,
        account: &Account,
        reader: Reader,
        url: String,
    ) -> Result<Option<Report>, Unavailable> {
        let Some(cut_off) = self.identity.cut_offs.latest(account.id).await? else { return Ok(None) };
        let places = self.shared.sign_out_state(account, Duration::ZERO).await?;
        let mut lines: Vec<Line> = places.iter().map(|place| self.line(place, reader)).collect();
        // Sync does not know the clients that take no logouts.
        if let Some(provider) = &self.provider {
            let apps = provider.sign_ins(account.id).await?.into_iter();
            for app in apps.filter(|app| !app.can_be_told && app.grant.signed_in_at <= cut_off.at) {
                if !lines.iter().any(|line| line.name == app.name && line.state == PlaceState::OutOfReach) {
                    let text = "It takes no logouts, so its sessions go on until they are ended there.".to_owned();
                    lines.push(Line { name: app.name, state: PlaceState::OutOfReach, text });
                }
            }
        }
        Ok(Some(Report { at: Moment { at: cut_off.at, now: self.identity.now() }, cause: cut_off.cause, lines, url }))
    }

    fn line(&self, place: &Place, reader: Reader) -> Line {
        let name = match place.name.as_str() {
            "chatauth" if reader == Reader::Owner => "Other browsers on these pages, and listed devices",
            "chatauth" => "These pages, and chatauth’s own tokens",
            "tinode" => "Tinode",
            "synapse" => "Synapse",
            "prosody" => "Prosody",
            name => self.provider.as_ref().and_then(|provider| provider.name_of_target(name)).unwrap_or(name),
        };
        let text = match (reader, place.state) {
            (Reader::Admin, _) if !place.detail.is_empty() => sentence(&place.detail.replace('`', "")),
            (_, PlaceState::Ended) => String::new(),
            (_, PlaceState::OutOfReach) => {
                "Sessions there go on. End them in the app, or ask your administrator.".to_owned()
            }
            _ => "Sessions there may still be open. We keep trying.".to_owned(),
        };
        Line { name: name.to_owned(), state: place.state, text }
    }
}
