//! A user's subscriptions, for root. A topic is named as that user knows it: `grp…`, `chn…`, or the `usr…` of the
//! other person in a one-to-one chat.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use serde_json::{Value, json};

use crate::connection::Connection;
use crate::error::Error;

/// Each entry holds a card, and so many of the largest still fit a frame.
const PAGE: usize = 100;

/// A user has the rights that they want and are given, such as `JRWPS`.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Rights {
    pub want: String,
    pub given: String,
}

impl Rights {
    /// `None` for a subscription that was deleted.
    fn of(entry: &Value) -> Option<Self> {
        let [want, given] = ["want", "given"].map(|key| entry["acs"][key].as_str().map(str::to_owned));
        Some(Self { want: want?, given: given? })
    }

    pub(crate) fn is_owner(&self) -> bool {
        self.want.contains('O') && self.given.contains('O')
    }
}

pub(crate) struct Subscription {
    pub user: String,
    pub rights: Rights,
    /// What only the user sees.
    pub private: Value,
}

/// The part of a user's subscriptions that has been read. Tinode cuts a list off at its `max_results`, but lists the
/// earliest changes since any time.
#[derive(Debug, Clone)]
pub struct Listing {
    /// Without the final `Z`, so that it sorts as text.
    since: String,
    /// `None` once the list is whole. With 0, Tinode's own limit holds.
    limit: Option<usize>,
    topics: BTreeMap<String, Option<Rights>>,
}

impl Default for Listing {
    fn default() -> Self {
        Self { since: "1970-01-01T00:00:00".to_owned(), limit: Some(PAGE), topics: BTreeMap::new() }
    }
}

impl Listing {
    pub fn is_whole(&self) -> bool {
        self.limit.is_none()
    }

    pub fn topics(&self) -> impl Iterator<Item = (&str, &Rights)> {
        self.topics.iter().filter_map(|(topic, rights)| Some((topic.as_str(), rights.as_ref()?)))
    }

    fn add(&mut self, page: &[Value]) {
        let (known, mut times) = (self.topics.len(), BTreeSet::new());
        for entry in page {
            let changes = ["updated", "touched", "deleted"].map(|key| entry[key].as_str()?.strip_suffix('Z'));
            // An entry without a time only says that a topic is online.
            if let (Some(topic), Some(time)) = (entry["topic"].as_str(), changes.into_iter().flatten().max()) {
                self.topics.insert(topic.to_owned(), Rights::of(entry));
                times.insert(time);
            }
        }
        // The page may have ended among several entries of its last time.
        if let Some(time) = times.into_iter().nth_back(1).filter(|time| **time > *self.since) {
            time.clone_into(&mut self.since);
        }
        if self.topics.len() == known {
            self.limit = (self.limit == Some(PAGE)).then_some(0);
        }
    }
}

impl Connection {
    /// Reads on for a page, and then until the list is whole or the time is up. For that long the user shows as
    /// online.
    pub async fn list_subscriptions(
        &mut self,
        user: &str,
        mut list: Listing,
        until: Instant,
    ) -> Result<Listing, Error> {
        let read = async |this: &mut Self| {
            while let Some(limit) = list.limit {
                let page = json!({"ims": format!("{}Z", list.since), "limit": limit});
                let reply = this.ask_for(Some(user), "get", json!({"topic": "me", "what": "sub", "sub": page})).await?;
                list.add(reply["sub"].as_array().map_or(&[], Vec::as_slice));
                if Instant::now() >= until {
                    break;
                }
            }
            Ok(list)
        };
        self.in_me(Some(user), read).await
    }

    /// That of `user`, or else of the logged-in user. The session must not be attached to the topic. Nobody notices.
    pub(crate) async fn subscription(
        &mut self,
        user: Option<&str>,
        topic: &str,
    ) -> Result<Option<Subscription>, Error> {
        let mut reply = match self.ask_for(user, "get", json!({"topic": topic, "what": "sub"})).await {
            Err(Error::Refused { code: 404, .. }) => return Ok(None),
            reply => reply?,
        };
        let Some(entry) = reply.pointer_mut("/sub/0") else { return Ok(None) };
        let (user, private) = (entry["user"].as_str().unwrap_or_default().to_owned(), entry["private"].clone());
        Ok(Rights::of(entry).map(|rights| Subscription { user, rights, private }))
    }
}

/// The `rights` and the `more`. Tinode writes no rights as `N`.
pub(crate) fn with(rights: &str, more: &str) -> String {
    rights.chars().filter(|right| *right != 'N' && !more.contains(*right)).chain(more.chars()).collect()
}
