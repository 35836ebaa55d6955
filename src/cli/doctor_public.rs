//! What `doctor` asks of the services behind the public listener and the console. It sends no mail and no SMS.

use anyhow::{Context, anyhow};
use chatauth_identity::diagnosis::Diagnosis;
use chatauth_identity::outgoing::Mailer;

use crate::config::Config;

pub async fn examine(diagnosis: &mut Diagnosis, config: &Config) {
    let Some(public) = &config.public else { return };
    diagnosis.section("Public listener");
    let outgoing = public.outgoing(config.local_accounts());
    let Some(outgoing) = diagnosis.step("config", outgoing, |_| format!("server name {}", public.server_name)) else {
        return;
    };
    if let Some(mailer) = &outgoing.mailer {
        examine_mailer(diagnosis, Ok(mailer.clone()), "public").await;
    }
    for (index, provider) in outgoing.providers.iter().enumerate() {
        let outcome = provider.authorization_endpoint().await;
        let outcome = outcome.with_context(|| format!("check public.oidc[{index}].issuer and ca_file"));
        diagnosis.step("oidc", outcome, |url| format!("{}: people sign in at {url}", provider.settings.name));
    }
    if let Some(tinode) = &outgoing.tinode {
        let outcome = tinode.check().await.context("check public.tinode.url, api_key and ca_file");
        diagnosis.step("tinode", outcome, |()| "it takes the API key".to_owned());
    }
}

pub async fn examine_console(diagnosis: &mut Diagnosis, config: &Config) {
    if let Some(smtp) = config.console.as_ref().and_then(|console| console.smtp.as_ref()) {
        diagnosis.section("Console");
        examine_mailer(diagnosis, Mailer::new(smtp), "console").await;
    }
}

async fn examine_mailer(diagnosis: &mut Diagnosis, mailer: Result<Mailer, String>, section: &str) {
    let check = async { anyhow::Ok(mailer.map_err(|cause| anyhow!(cause))?.check().await?) };
    let outcome = check.await.with_context(|| format!("check {section}.smtp.url, its login, and ca_file"));
    diagnosis
        .step("smtp", outcome, |()| "the server takes our connection, and our login if the URL has one".to_owned());
}
