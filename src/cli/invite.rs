//! `chatauth account invite`

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use chatauth_endpoints::admin::{GuestCheck, InvitationView};
use chatauth_identity::model::{GroupName, Login};
use chatauth_identity::web::INVITATION_DAYS;
use clap::Args;
use encoding_rs::Encoding;
use serde_json::{Value, json};

use super::client::Client;
use super::output::Output;
use super::problems::{Problems, read_file};
use crate::config::Config;
use crate::transfer::{Sheet, encoding};

#[derive(Args)]
pub struct Options {
    /// A new login, or that of an account which has no password yet
    #[arg(required_unless_present = "list")]
    login: Option<String>,
    /// The address to which the link is mailed
    #[arg(long)]
    email: Option<String>,
    /// The name that others see
    #[arg(long)]
    name: Option<String>,
    /// The account's last day, such as 2030-01-31
    #[arg(long, value_name = "DATE")]
    expires: Option<String>,
    /// One of chatauth's own groups. Repeat it for more
    #[arg(long = "group", value_name = "GROUP", value_parser = GroupName::parse)]
    groups: Vec<GroupName>,
    /// Invite everyone in a file with the columns login, name, email, expires and groups
    #[arg(long, value_name = "CSV", conflicts_with_all = ["login", "email", "name"])]
    list: Option<PathBuf>,
    /// The encoding of a list that is not UTF-8 and has no byte-order mark, such as windows-1252
    #[arg(long, value_name = "NAME", value_parser = encoding, requires = "list")]
    encoding: Option<&'static Encoding>,
}

impl Options {
    pub async fn run(self, config: &Config, output: Output) -> Result<()> {
        ensure!(
            config.console.is_some(),
            "guests set their password in the console; add \"console\": {{}} to the settings"
        );
        if let Some(list) = &self.list {
            return self.invite_all(list, config, output).await;
        }
        let Self { login, email, name, expires, groups, .. } = self;
        let guest = json!({ "login": login, "email": email, "name": name, "expires": expires, "groups": groups });
        let invitation: InvitationView = Client::connect(config).await?.post("/v1/invitations", &guest).await?;
        output.print(&invitation, &invitation.url)?;
        let login = &invitation.account.login;
        let mail = if invitation.mailed { "It was mailed to them" } else { "It was not mailed, so give it to them" };
        eprintln!("With this link, {login} chooses a password. {mail}. It works once, within {INVITATION_DAYS} days.");
        check_mails(&[invitation])
    }

    async fn invite_all(&self, list: &Path, config: &Config, output: Output) -> Result<()> {
        let prepare = async {
            let (guests, client) = (self.read(list)?, Client::connect(config).await?);
            let (mut problems, mut due) = (Problems::default(), Vec::new());
            for (line, guest) in guests {
                match client.post("/v1/invitations/check", &guest).await? {
                    GuestCheck::Good => due.push(guest),
                    GuestCheck::HasPassword => {
                        eprintln!("note: line {line} is left out: the account has a password already");
                    }
                    GuestCheck::Bad(complaint) => drop(problems.take(line, Err::<(), _>(complaint))),
                }
            }
            problems.check().with_context(|| list.display().to_string()).map(|()| (client, due))
        };
        let ((client, guests), mut invitations) = (prepare.await.context("nobody was invited")?, Vec::new());
        for guest in &guests {
            let stopped = || format!("only {} of {} were invited; run it again", invitations.len(), guests.len());
            let invitation: InvitationView = client.post("/v1/invitations", guest).await.with_context(stopped)?;
            if !output.json {
                let mail = if invitation.mailed { "mailed" } else { "not mailed" };
                output
                    .print(&invitation, &format!("{:32}  {mail:10}  {}", invitation.account.login, invitation.url))?;
            }
            invitations.push(invitation);
        }
        let summary = format!("Invited: {}. Each link works once, within {INVITATION_DAYS} days.", invitations.len());
        output.print(&invitations, &summary)?;
        check_mails(&invitations)
    }

    /// Each guest with their line. A row's own end date comes before `--expires`, and its groups add to `--group`.
    fn read(&self, list: &Path) -> Result<Vec<(u32, Value)>> {
        read_file(list, self.encoding, |lines, problems| {
            let (mut sheet, mut guests, mut logins) = (Sheet::open(lines, None)?, Vec::new(), HashMap::new());
            sheet.ignored(true).for_each(|heading| eprintln!("note: the column {heading:?} is ignored"));
            while let Some((line, listed)) = sheet.next_person(lines)? {
                let Some(listed) = problems.take(line, listed) else { continue };
                let (person, groups) = (listed.person, problems.take(line, GroupName::parse_list(&listed.groups)));
                if listed.secret.is_some() {
                    problems.take(line, Err::<(), _>("a guest chooses their own password; for this list, use import"));
                } else if let Some(first) = logins.insert(Login::parse(&person.login), line) {
                    problems.take(line, Err::<(), _>(format!("line {first} has the same login")));
                } else if person.suspended {
                    eprintln!("note: line {line} is left out: the person is disabled");
                    continue;
                }
                let expires = person.expires_at.map(|end| end.to_string()).or(self.expires.clone());
                let groups = [groups.unwrap_or_default(), self.groups.clone()].concat();
                let (login, name, email) = (person.login, person.name, person.email);
                guests.push((
                    line,
                    json!({ "login": login, "email": email, "name": name, "expires": expires, "groups": groups }),
                ));
            }
            Ok(guests)
        })
    }
}

fn check_mails(invitations: &[InvitationView]) -> Result<()> {
    let cause = invitations.iter().find_map(|invitation| invitation.mail_error.as_ref());
    cause.map_or(Ok(()), |cause| {
        Err(anyhow::anyhow!("a link that was not mailed works all the same. The cause: {cause}"))
    })
}
