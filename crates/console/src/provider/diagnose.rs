//! What `doctor` says of the clients' settings. It ends no session.

use chatauth_identity::Unavailable;
use chatauth_identity::diagnosis::Diagnosis;
use chatauth_identity::directory::{Directories, Dn};

use super::settings::{ClientSettings, ProviderSettings};

const SHORTEST_GOOD_SECRET: usize = 20;

pub async fn diagnose_provider(diagnosis: &mut Diagnosis, settings: &ProviderSettings, directories: &Directories) {
    for client in &settings.clients {
        diagnosis.section(format!("OpenID client {}", client.id));
        diagnosis.step("redirect", Ok::<_, String>(()), |()| client.redirect_uris.join(", "));
        if client.secret.as_ref().is_some_and(|secret| secret.expose().len() < SHORTEST_GOOD_SECRET) {
            diagnosis.warn("secret", "it is short enough to be guessed; `openssl rand -hex 32` makes a good one");
        }
        check_groups(diagnosis, &client.groups, directories).await;
        check_names(diagnosis, &settings.claimed_groups(client, directories));
        check_back_channel(diagnosis, client).await;
    }
    diagnosis.section("OpenID provider");
    check_groups(diagnosis, &settings.groups, directories).await;
}

fn check_names(diagnosis: &mut Diagnosis, groups: &[Dn]) {
    let pairs = groups.iter().enumerate().flat_map(|(at, one)| groups[..at].iter().map(move |other| (other, one)));
    let is_clash = |(one, other): &(&Dn, &Dn)| one != other && one.name().to_lowercase() == other.name().to_lowercase();
    if let Some((one, other)) = pairs.into_iter().find(is_clash) {
        let cause = format!(
            "{one} and {other} have the same name in the groups claim, so the client cannot tell their members apart; \
             rename one, or take it out of the settings"
        );
        diagnosis.step("groups claim", Err::<(), _>(cause), |()| String::new());
    }
}

async fn check_groups(diagnosis: &mut Diagnosis, groups: &[Dn], directories: &Directories) {
    for group in groups.iter().filter(|group| !group.is_own()) {
        let mut outcome = Err(format!("{group} does not exist, or bind_dn may not read it"));
        for directory in directories.iter().filter(|directory| directory.may_hold(group)) {
            match directory.has_group(group).await {
                Ok(true) => outcome = Ok(()),
                Ok(false) => {}
                Err(cause) => outcome = outcome.map_err(|_| cause.to_string()),
            }
        }
        diagnosis.step("group", outcome, |()| group.to_string());
    }
}

/// The right endpoint answers a logout that is no token with 400.
async fn check_back_channel(diagnosis: &mut Diagnosis, client: &ClientSettings) {
    let Ok(Some((url, http))) = client.back_channel() else {
        return diagnosis.warn("logout", "without backchannel_logout_uri, a leaver keeps their session in this client");
    };
    let outcome = match http.post(url).form(&[("logout_token", "doctor")]).send().await {
        Ok(answer) if answer.status() == 400 => Ok(()),
        Ok(answer) => {
            Err(format!("it answers a bad logout with {}, not 400; check backchannel_logout_uri", answer.status()))
        }
        Err(error) => Err(format!("{}; check backchannel_logout_uri and ca_file", Unavailable::from(error))),
    };
    diagnosis.step("logout", outcome, |()| "backchannel_logout_uri answers".to_owned());
}
