//! `CHATAUTH_STORE__PATH` sets `store.path`; a number between the double underscores is a place in a list.

use anyhow::{Context, Result, anyhow, bail};
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};
use serde_path_to_error::Segment;

use super::explain::explain;
use super::file::SECRETS;

const PREFIX: &str = "CHATAUTH_";

struct Override {
    variable: String,
    path: Vec<String>,
    text: String,
}

pub struct Overrides(Vec<Override>);

impl Overrides {
    pub fn from_environment() -> Result<Self> {
        let ours = std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(PREFIX.as_bytes()));
        let variables = ours.map(|(name, text)| {
            let name = name.to_string_lossy().into_owned();
            let text = text.into_string().map_err(|_| anyhow!("{name} is not valid UTF-8"))?;
            Ok((name, text))
        });
        Ok(Self::new(variables.collect::<Result<_>>()?))
    }

    pub fn new(variables: Vec<(String, String)>) -> Self {
        let mut overrides: Vec<Override> = variables
            .into_iter()
            .filter_map(|(variable, text)| {
                let key = variable.strip_prefix(PREFIX)?.to_ascii_lowercase();
                // Kubernetes sets CHATAUTH_PORT… and CHATAUTH_SERVICE_… beside a service of our name.
                let injected = !key.contains("__") && key.split('_').any(|word| word == "port" || word == "service");
                let foreign = injected || key == "config";
                (!foreign).then(|| Override { path: key.split("__").map(str::to_owned).collect(), variable, text })
            })
            .collect();
        // Shorter first, so that place 2 of a list comes before place 10.
        overrides.sort_by_key(|item| item.path.iter().map(|key| (key.len(), key.clone())).collect::<Vec<_>>());
        Self(overrides)
    }

    /// Sets each value as a string. `deserialize` reads it as JSON where a string will not do.
    pub fn apply(&self, tree: &mut Value) -> Result<()> {
        for item in &self.0 {
            let Some((key, parents)) = item.path.split_last() else { continue };
            let parent = slot(tree, parents).with_context(|| item.variable.clone())?;
            // A secret given here replaces the file's, in whichever form the file gives it.
            if let Some(map) = parent.as_object_mut()
                && let Some(secret) = SECRETS.iter().find(|secret| key.strip_suffix("_file").unwrap_or(key) == **secret)
            {
                map.retain(|other, _| other.strip_suffix("_file").unwrap_or(other) != *secret);
            }
            *slot(tree, &item.path).with_context(|| item.variable.clone())? = item.text.as_str().into();
        }
        Ok(())
    }

    pub fn deserialize<T: DeserializeOwned>(&self, mut tree: Value) -> Result<T> {
        let mut still_text: Vec<&Override> = self.0.iter().collect();
        loop {
            let error = match serde_path_to_error::deserialize(&tree) {
                Ok(settings) => return Ok(settings),
                Err(error) => error,
            };
            let at: Vec<String> = error.path().iter().map(key_of).collect();
            if let Some(place) = still_text.iter().position(|item| item.path == at)
                && let item = still_text.swap_remove(place)
                && error.inner().to_string().starts_with("invalid type")
                && let Ok(typed) = serde_json::from_str(&item.text)
            {
                *slot(&mut tree, &item.path)? = typed;
                continue;
            }
            let is_unknown = error.inner().to_string().starts_with("unknown field");
            let culprit =
                self.0.iter().find(|item| at.starts_with(&item.path) || (is_unknown && item.path.starts_with(&at)));
            let origin = culprit.map(|item| format!(" (set by {})", item.variable)).unwrap_or_default();
            bail!("{}{origin}: {}", error.path(), explain(&at, &error.inner().to_string()));
        }
    }
}

fn key_of(segment: &Segment) -> String {
    match segment {
        Segment::Seq { index } => index.to_string(),
        other => other.to_string(),
    }
}

/// The place that `path` names, made if it is missing.
fn slot<'a>(tree: &'a mut Value, path: &[String]) -> Result<&'a mut Value> {
    path.iter().try_fold(tree, |node, key| {
        let index = key.parse::<usize>().ok();
        if node.is_null() {
            *node = if index.is_some() { Value::Array(Vec::new()) } else { Value::Object(Map::new()) };
        }
        match (node, index) {
            (Value::Object(map), _) => Ok(map.entry(key).or_insert(Value::Null)),
            (Value::Array(items), index) => {
                let index = index.filter(|index| *index <= items.len());
                let index =
                    index.with_context(|| format!("`{key}` is no place in this list; use 0 to {}", items.len()))?;
                items.resize(items.len().max(index + 1), Value::Null);
                Ok(&mut items[index])
            }
            _ => bail!("`{key}` is under a setting that has no parts"),
        }
    })
}
