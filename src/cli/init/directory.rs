//! The directory's settings, step by step: the server, the service account, the users, the groups.

use anyhow::{Error, Result, anyhow, bail, ensure};
use chatauth_identity::directory::discovery::{Obstacle, UserTree, find_users};
use chatauth_identity::directory::{DirectorySettings, Dn, PresetName};
use serde_json::json;

use super::dialog::{ask, is_interactive, recover, say, secret};
use super::draft::Draft;
use super::options::Options;
use super::{groups, server, trust};

/// `None` for a site with local accounts alone.
pub async fn set_up(options: &Options, draft: &Draft) -> Result<Option<DirectorySettings>> {
    let base_dn = options.base_dn.as_deref().map(parse_base).transpose()?;
    options.fingerprint.as_deref().map(trust::parse_fingerprint).transpose()?;
    let Some(settings) = choose_server(options, draft).await? else { return Ok(None) };
    let tree = choose_users(DirectorySettings { base_dn, ..settings }, options, draft).await?;
    let required_groups = groups::choose(&tree, &options.groups).await?;
    Ok(Some(DirectorySettings { required_groups, ..tree.settings().clone() }))
}

async fn choose_server(options: &Options, draft: &Draft) -> Result<Option<DirectorySettings>> {
    let is_optional = !options.describe_directory();
    if is_optional && options.local_accounts {
        return Ok(None);
    }
    ensure!(
        options.url.is_some() || is_interactive(),
        "there is no terminal to ask at. Name your directory with --url and --bind-dn, and pipe in that account's \
         password. If you have no directory, use --local-accounts"
    );
    let mut given = options.url.clone();
    let question = if is_optional { "LDAP server (Enter if you have none)" } else { "LDAP server" };
    loop {
        let typed = if given.is_some() { given.take() } else { ask(question).await? };
        match typed {
            Some(typed) => match Box::pin(server::connect(&typed, options, draft)).await {
                Ok(settings) => return Ok(Some(settings)),
                Err(error) => recover(error)?,
            },
            None if is_optional => return Ok(None),
            None => {}
        }
    }
}

async fn choose_users(mut settings: DirectorySettings, options: &Options, draft: &Draft) -> Result<UserTree> {
    let preset: Option<PresetName> = serde_json::from_value(json!(options.preset))?;
    choose_account(&mut settings, options.bind_dn.clone()).await?;
    loop {
        match Box::pin(find_users(&settings, preset)).await {
            Ok(mut trees) => {
                let is_settled = settings.base_dn.is_some();
                let other = if is_settled { None } else { choose_base(&trees).await? };
                if other.is_none() {
                    return Ok(trees.swap_remove(0));
                }
                settings.base_dn = other;
            }
            Err(Obstacle::NeedsTls(_)) if !settings.start_tls => {
                settings = Box::pin(server::upgrade(settings, options, draft)).await?;
            }
            Err(Obstacle::Account(cause)) => {
                recover(refusal(&cause, settings.bind_dn.as_deref().unwrap_or_default()))?;
                choose_account(&mut settings, None).await?;
            }
            Err(Obstacle::NoUsers(cause)) => {
                let flags = if settings.bind_dn.is_some() { "--base-dn or --preset" } else { "--bind-dn or --base-dn" };
                let advice = if is_interactive() { String::new() } else { format!(". Try {flags}") };
                recover(anyhow!("found no users: {cause}{advice}"))?;
                settings.base_dn = ask_base("Base DN of the users (Enter to try another service account)").await?;
                if settings.base_dn.is_none() {
                    choose_account(&mut settings, None).await?;
                }
            }
            Err(obstacle) => return Err(obstacle.into()),
        }
    }
}

async fn choose_account(settings: &mut DirectorySettings, given: Option<String>) -> Result<()> {
    let name = match given {
        Some(name) => Some(name.trim().to_owned()),
        None => ask("Service account, as a DN or user@domain (Enter to search anonymously)").await?,
    };
    settings.bind_dn = name.filter(|name| !name.is_empty());
    settings.bind_password = None;
    while settings.bind_dn.is_some() && settings.bind_password.is_none() {
        settings.bind_password = Some(secret("Its password: ").await?).filter(|password| !password.expose().is_empty());
    }
    Ok(())
}

fn refusal(cause: &str, account: &str) -> Error {
    if Dn::parse(account).is_some() {
        return anyhow!("{cause}");
    }
    anyhow!(
        "{cause}. Active Directory takes user@domain or DOMAIN\\user, which a shell needs in quotes. Other servers \
         need a whole DN, such as cn=chatauth,ou=services,dc=example,dc=org"
    )
}

/// `None` if the first tree is the one.
async fn choose_base(trees: &[UserTree]) -> Result<Option<Dn>> {
    let bases: Vec<String> = trees.iter().map(|tree| tree.base().to_string()).collect();
    let (first, all) = (&trees[0], bases.join("\n  "));
    if is_interactive() {
        let preset = json!(first.settings().preset_name);
        say(&format!("\nThe preset {preset} suits this server. It has users under:\n  {all}"));
        return Ok(ask_base(&format!("Base DN of the users [{}]", bases[0]))
            .await?
            .filter(|base| base != first.base()));
    }
    match &bases[1..] {
        [] => {}
        others if first.is_likely() => say(&format!(
            "note: chose the users under {}. There are others under {}; --base-dn chooses.",
            bases[0],
            others.join(" and ")
        )),
        _ => bail!("the server has users in several trees:\n  {all}\nChoose one with --base-dn"),
    }
    Ok(None)
}

async fn ask_base(question: &str) -> Result<Option<Dn>> {
    loop {
        match ask(question).await?.as_deref().map(parse_base).transpose() {
            Ok(base) => return Ok(base),
            Err(error) => recover(error)?,
        }
    }
}

fn parse_base(text: &str) -> Result<Dn> {
    Dn::try_from(text.to_owned()).map_err(|advice| anyhow!("the base DN: {advice}"))
}
