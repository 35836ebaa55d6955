//! What clients sent to a slapd over TCP, read from its `stats` log. slapd logs a request before it answers.

use std::collections::HashSet;
use std::sync::LazyLock;

use regex::Regex;

use super::slapd::{ADMIN, SERVICE};

static LINE: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"(?m) conn=(\d+) (?:op|fd)=\d+ (.*)$").unwrap());

#[derive(Debug, PartialEq, Eq)]
pub enum Request {
    Bind {
        dn: String,
    },
    Search {
        base: String,
        filter: String,
    },
    /// The attributes that a search asks for, in lower case.
    Attributes(Vec<String>),
    /// How many entries a search found.
    Found(usize),
}

#[derive(Debug)]
pub struct Traffic {
    /// How many connections were opened.
    pub connections: usize,
    /// In order, each with the number of its connection.
    pub requests: Vec<(u32, Request)>,
}

impl Traffic {
    pub fn parse(log: &str) -> Self {
        let lines = LINE.captures_iter(log).map(|found| found.extract().1);
        let lines: Vec<_> = lines.map(|[connection, text]| (connection.parse().unwrap(), text)).collect();
        // A busy slapd may log a connection's requests before its ACCEPT, so ours are known by their bind too.
        let with = |start: &str| -> HashSet<u32> {
            lines.iter().filter(|(_, text)| text.starts_with(start)).map(|&(connection, _)| connection).collect()
        };
        let ours = &(&with("ACCEPT from PATH=") | &with(&format!("BIND dn=\"{ADMIN}\""))) - &with("ACCEPT from IP=");
        let over_tcp = &with("") - &ours;
        let theirs = lines.iter().filter(|(connection, _)| over_tcp.contains(connection));
        let requests = theirs.filter_map(|&(connection, text)| Some((connection, request(text)?))).collect();
        Self { connections: over_tcp.len(), requests }
    }

    pub fn since(mut self, earlier: &Self) -> Self {
        self.connections -= earlier.connections;
        self.requests.drain(..earlier.requests.len());
        self
    }

    /// The DN of each bind, accepted or not.
    pub fn binds(&self) -> Vec<&str> {
        let dns = self.requests.iter().filter_map(|(_, request)| match request {
            Request::Bind { dn } => Some(dn.as_str()),
            _ => None,
        });
        dns.collect()
    }

    /// The same without the service account's.
    pub fn user_binds(&self) -> Vec<&str> {
        self.binds().into_iter().filter(|dn| *dn != SERVICE).collect()
    }

    pub fn searches(&self) -> usize {
        self.requests.iter().filter(|(_, request)| matches!(request, Request::Search { .. })).count()
    }

    /// Whether a search asked for `attribute`, by name or with all others.
    pub fn asks_for(&self, attribute: &str) -> bool {
        let lists = self.requests.iter().filter_map(|(_, request)| match request {
            Request::Attributes(names) => Some(names),
            _ => None,
        });
        let lists: Vec<_> = lists.collect();
        lists.len() < self.searches()
            || lists.into_iter().flatten().any(|name| name == "*" || name.eq_ignore_ascii_case(attribute))
    }
}

fn request(text: &str) -> Option<Request> {
    let between = |start: &str, end: &str| Some(text.split_once(start)?.1.rsplit_once(end)?.0.to_owned());
    if text.starts_with("BIND ") {
        Some(Request::Bind { dn: between("dn=\"", "\" method=")? })
    } else if let Some(names) = text.strip_prefix("SRCH attr=") {
        Some(Request::Attributes(names.split_whitespace().map(str::to_lowercase).collect()))
    } else if text.starts_with("SRCH base=") {
        Some(Request::Search { base: between("base=\"", "\" scope=")?, filter: between("filter=\"", "\"")? })
    } else {
        between("nentries=", " text=")?.parse().ok().map(Request::Found)
    }
}
