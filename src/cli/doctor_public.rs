//! What `doctor` asks of the services behind the public listener. It sends no mail and no SMS.

use anyhow::Context;
use chatauth_identity::diagnosis::Diagnosis;

use crate::config::Config;

pub async fn examine(diagnosis: &mut Diagnosis, config: &Config) {
    let Some(public) = &config.public else { return };
    diagnosis.section("Public listener");
    let outgoing = public.outgoing(config.local_accounts());
    let Some(outgoing) = diagnosis.step("config", outgoing, |_| format!("server name {}", public.server_name)) else {
        return;
    };
    if let Some(mailer) = &outgoing.mailer {
        let outcome = mailer.check().await.context("check public.smtp.url, its login, and ca_file");
        diagnosis.step("smtp", outcome, |()| "the server takes our connection and any login".to_owned());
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
