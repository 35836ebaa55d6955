//! How the config file has changed since it was read.

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use chatauth_identity::keys::Digest;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Config;
use super::environment::Overrides;
use super::file::{SECRETS, child};

/// These, and all under them, belong to a socket, a thread or the store.
const NEED_RESTART: [&str; 15] = [
    "listen",
    "tls",
    "store",
    "secret_key",
    "passwords",
    "throttle",
    "log",
    "tinode.plugin",
    "public.listen",
    "public.tls",
    "public.trusted_proxies",
    "console.listen",
    "console.tls",
    "console.trusted_proxies",
    "console.audit_entries",
];
/// A listener reads these again by itself.
const SELF_RENEWING: [&str; 2] = ["cert_file", "key_file"];

/// What the settings were read from.
#[derive(Default)]
pub struct Origin {
    pub file: Option<PathBuf>,
    folder: PathBuf,
    /// With the environment over it, and the secrets read.
    tree: Value,
    /// By the path of each value. That of a file covers its content.
    digests: BTreeMap<String, Digest>,
}

impl fmt::Debug for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.file.fmt(f)
    }
}

/// The paths of the settings that differ.
#[derive(Serialize, Deserialize)]
pub struct Difference {
    pub reloadable: Vec<String>,
    pub need_restart: Vec<String>,
}

impl Difference {
    pub fn is_secret(path: &str) -> bool {
        match path.rsplit('.').next() {
            Some("url") => path == "store.url" || path.ends_with(".smtp.url"),
            key => key.is_some_and(|key| SECRETS.contains(&key)),
        }
    }
}

fn is_under(path: &str, top: &str) -> bool {
    path.strip_prefix(top).is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '[']))
}

impl Origin {
    pub fn new(tree: &Value, folder: &Path) -> Self {
        let mut origin = Self { folder: folder.to_owned(), tree: tree.clone(), ..Self::default() };
        origin.note(tree, String::new());
        origin
    }

    fn note(&mut self, node: &Value, path: String) {
        match node {
            Value::Null => {}
            Value::Object(map) if !map.is_empty() => map.iter().for_each(|(key, it)| self.note(it, child(&path, key))),
            Value::Array(items) if items.iter().any(Value::is_object) => {
                items.iter().enumerate().for_each(|(index, item)| self.note(item, format!("{path}[{index}]")));
            }
            value => {
                let key = path.rsplit('.').next().unwrap_or_default();
                let file = value.as_str().filter(|_| key.ends_with("_file") && !SELF_RENEWING.contains(&key));
                let content = file.and_then(|file| std::fs::read(self.folder.join(file)).ok()).unwrap_or_default();
                self.digests.insert(path, Digest::of(&[value.to_string().into_bytes(), content].concat()));
            }
        }
    }

    /// Takes over what `running` has at this path.
    fn keep(&mut self, running: &Self, path: &str) {
        let (section, key) = path.split_once('.').map_or((None, path), |(section, key)| (Some(section), key));
        let kept = section.map_or(&running.tree, |section| &running.tree[section]).get(key).cloned();
        let parent = match section {
            Some(section) if kept.is_some() || self.tree.get(section).is_some() => &mut self.tree[section],
            Some(_) => return,
            None => &mut self.tree,
        };
        match kept {
            Some(kept) => parent[key] = kept,
            None => drop(parent.as_object_mut().map(|map| map.remove(key))),
        }
        self.digests.retain(|own, _| !is_under(own, path));
        let kept = running.digests.iter().filter(|(theirs, _)| is_under(theirs, path));
        self.digests.extend(kept.map(|(path, digest)| (path.clone(), *digest)));
    }
}

impl Config {
    pub fn compare(&self) -> Result<Difference> {
        let latest = Self::load(self.origin.file.as_deref())?;
        Ok(self.difference(&latest))
    }

    /// The settings as they are now, but with those that need a restart as they were.
    pub fn reread(&self) -> Result<(Self, Difference)> {
        let latest = Self::load(self.origin.file.as_deref())?;
        let (difference, fixed) = (self.difference(&latest), self.fixed(&latest));
        if difference.need_restart.is_empty() {
            return Ok((latest, difference));
        }
        let mut origin = latest.origin;
        for path in fixed.iter().filter(|path| difference.need_restart.iter().any(|it| is_under(it, path))) {
            origin.keep(&self.origin, path);
        }
        let merged = Self::from_tree(origin.tree.clone(), &Overrides::from_environment()?, &origin.folder);
        let needed =
            || format!("the other settings do not work without a restart for {}", difference.need_restart.join(", "));
        Ok((Self { origin, ..merged.with_context(needed)? }, difference))
    }

    /// The paths that need a restart. A listener cannot come or go, so then all its settings are among them.
    fn fixed(&self, latest: &Self) -> Vec<&'static str> {
        let turned = [
            ("public", self.public.is_some() != latest.public.is_some()),
            ("console", self.console.is_some() != latest.console.is_some()),
        ];
        let turned: Vec<_> =
            turned.into_iter().filter_map(|(section, is_turned)| is_turned.then_some(section)).collect();
        // A new URL would lead browsers to where nothing listens yet.
        let has_changed = |path: &str| self.origin.digests.get(path) != latest.origin.digests.get(path);
        let urls = [("public.listen", "public.base_url"), ("console.listen", "console.base_url")];
        let urls = urls.into_iter().filter_map(|(listen, url)| has_changed(listen).then_some(url));
        let others = NEED_RESTART.into_iter().chain(urls);
        let others = others.filter(|path| !turned.iter().any(|section| is_under(path, section)));
        others.chain(turned.iter().copied()).collect()
    }

    fn difference(&self, latest: &Self) -> Difference {
        let (old, new, fixed) = (&self.origin.digests, &latest.origin.digests, self.fixed(latest));
        let gone = old.keys().filter(|path| !new.contains_key(*path));
        let changed: Vec<&String> = new.keys().filter(|path| old.get(*path) != new.get(*path)).chain(gone).collect();
        // An empty section that has got keys, or lost them, is named by those.
        let is_named_by_keys = |path: &str| changed.iter().any(|other| *other != path && is_under(other, path));
        let named = changed.iter().filter(|path| !path.is_empty() && !is_named_by_keys(path)).map(|it| (*it).clone());
        let (need_restart, reloadable) = named.partition(|path| fixed.iter().any(|top| is_under(path, top)));
        Difference { reloadable, need_restart }
    }
}
