//! The groups whose members may log in.

use anyhow::{Result, anyhow, bail};
use chatauth_identity::directory::Dn;
use chatauth_identity::directory::discovery::{Groups, UserTree};

use super::dialog::{ask, is_interactive, recover, say};

enum Found {
    One(Dn),
    /// What is wrong with the name, and the groups that it may have meant.
    Unclear(String, Groups),
}

/// The groups that the flags name. Without any, or if one is unclear, it asks.
pub async fn choose(tree: &UserTree, named: &[String]) -> Result<Vec<Dn>> {
    let (mut chosen, mut must_ask) = (Vec::new(), named.is_empty());
    for name in named {
        match find(tree, name.trim()).await? {
            Found::One(dn) => add(&mut chosen, dn),
            Found::Unclear(complaint, groups) => {
                recover(anyhow!("{complaint}{}", list(&groups, false)))?;
                must_ask = true;
            }
        }
    }
    if must_ask && is_interactive() {
        offer(tree, &mut chosen).await?;
    }
    Ok(chosen)
}

async fn offer(tree: &UserTree, chosen: &mut Vec<Dn>) -> Result<()> {
    // A server may refuse to list all groups, and yet find one by name.
    let mut shown = tree.groups_like("").await.unwrap_or_default();
    say(&format!("\nYou can let only the members of some groups log in.{}", list(&shown, true)));
    loop {
        let question = if chosen.is_empty() {
            "Group, by number, name or DN (Enter to let every user in)"
        } else {
            "Another group (Enter if that is all)"
        };
        let Some(answer) = ask(question).await? else { return Ok(()) };
        let numbers = answer.split([',', ' ']).filter(|word| !word.is_empty());
        let picked: Option<Vec<Dn>> =
            numbers.map(|word| shown.dns.get(word.parse::<usize>().ok()?.checked_sub(1)?).cloned()).collect();
        let picked = match picked {
            Some(picked) => picked,
            None => match find(tree, &answer).await {
                Ok(Found::One(dn)) => vec![dn],
                Ok(Found::Unclear(complaint, groups)) => {
                    say(&format!("Nothing chosen: {complaint}{}", list(&groups, true)));
                    if !groups.dns.is_empty() {
                        shown = groups;
                    }
                    continue;
                }
                Err(error) => {
                    recover(error)?;
                    continue;
                }
            },
        };
        for dn in picked {
            say(&format!("Members of {dn} may log in."));
            add(chosen, dn);
        }
    }
}

async fn find(tree: &UserTree, name: &str) -> Result<Found> {
    if name.is_empty() {
        bail!("--group needs a group's name or DN");
    }
    let mut named = tree.groups_named(name).await?;
    if named.dns.len() > 1 || named.has_more {
        return Ok(Found::Unclear(format!("several groups are named {name:?}; choose one of these:"), named));
    }
    if let Some(dn) = named.dns.pop() {
        return Ok(Found::One(dn));
    }
    let dn = Dn::parse(name);
    let similar = tree.groups_like(dn.as_ref().map_or(name, Dn::name)).await.unwrap_or_default();
    let rest = if similar.dns.is_empty() { ", or the service account cannot see it" } else { "; these come close:" };
    Ok(Found::Unclear(format!("no group is named {name:?}{rest}"), similar))
}

fn add(chosen: &mut Vec<Dn>, dn: Dn) {
    if !chosen.contains(&dn) {
        chosen.push(dn);
    }
}

/// Each line comes after a line break.
fn list(groups: &Groups, is_numbered: bool) -> String {
    let line =
        |(dn, number): (&Dn, usize)| if is_numbered { format!("\n  {number:2}  {dn}") } else { format!("\n  {dn}") };
    let more = groups.has_more.then(|| "\n  There are more. Give a part of a name to search for it.".to_owned());
    groups.dns.iter().zip(1..).map(line).chain(more).collect()
}
