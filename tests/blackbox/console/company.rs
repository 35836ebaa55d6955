//! The company's name, logo and help desk, and the mails that carry them.

use serde_json::json;

use super::Console;
use crate::moving_in::command;
use crate::support::certificates::Certificate;
use crate::support::site::{Site, Store};
use crate::support::smtp::{Security, Smtp};
use crate::support::{assert_contains, eventually};

const NAME: &str = "Müller & <Söhne>";

pub fn with_company(site: Site) -> Site {
    site.write("logo.png", include_bytes!("../../../fixtures/logo.png"));
    site.with(
        json!({"company": {"name": NAME, "logo_file": "logo.png", "help_desk": "help@example.org, or <555> 0100"}}),
    )
}

#[tokio::test]
#[ignore = "needs Python"]
async fn pages_and_mails_carry_the_company_through_a_strict_relay_with_tls_and_a_login() {
    for (security, certificate) in [(Security::StartTls, Certificate::SelfSigned), (Security::Tls, Certificate::Valid)]
    {
        let smtp = Smtp::with_certificate(security, certificate).await;
        let console = Console::on(with_company(Site::new()), 1, json!({"console": {"smtp": smtp.settings}})).await;
        console.add("alice", &["--email", "Alice@example.org"]).await;
        let mut visitor = console.visitor();
        for page in [visitor.get("/login").await, visitor.get("/no-such-page").await] {
            assert_contains(&page.body, "<span>Müller &#38; &#60;Söhne&#62;</span>");
            assert_contains(&page.body, r#"<a href="mailto:help@example.org">help@example.org</a>, or &#60;555"#);
        }
        assert_eq!(visitor.get("/assets/logo").await.header("content-type"), "image/png");
        assert_contains(command(&console.site, "doctor").await, "the server takes our connection");

        visitor.post("/forgot", &[("login", "alice@example.org")]).await;

        let mail = eventually("the mail", async || smtp.mails("alice@example.org").pop()).await;
        assert_eq!(mail["subject"], format!("{NAME}: Reset your password"));
        assert_contains(&mail["from"], "Söhne");
        assert!(
            mail["text"].as_str().unwrap().ends_with(&format!("\n{NAME}\nHelp: help@example.org, or <555> 0100\n"))
        );
        assert_contains(mail["html"].as_str().unwrap(), r#"<a href="https://auth.example.org/reset?token="#);
        assert_eq!((&mail["parts"][4], mail["html"].to_string().contains("<555>")), (&json!("image/png"), false));
    }
}

#[tokio::test]
#[ignore = "needs Python"]
async fn doctor_fails_for_a_mail_server_that_is_down_or_not_the_one_in_ca_file() {
    let servers = [Certificate::Valid, Certificate::ForAnotherHost, Certificate::Expired];
    let [valid, misnamed, expired] =
        futures_util::future::join_all(servers.map(|it| Smtp::with_certificate(Security::StartTls, it)))
            .await
            .try_into()
            .unwrap_or_else(|_| panic!());
    let (mut dead, mut foreign) = (valid.settings.clone(), valid.settings.clone());
    (dead["url"], foreign["ca_file"]) = ("smtp://127.0.0.1:1".into(), expired.settings["ca_file"].clone());
    for (smtp, cause) in [
        (&dead, "refused"),
        (&foreign, "certificate"),
        (&misnamed.settings, "not valid for"),
        (&expired.settings, "expired"),
    ] {
        let report = Site::new().with(json!({"console": {"smtp": smtp}})).run(&["doctor"]).await;
        let failure = report.stdout.lines().find(|line| line.contains("FAIL")).unwrap_or_default();
        assert!(failure.contains("console.smtp.url") && failure.contains(cause), "{report:?}");
    }
}

#[tokio::test]
#[ignore = "needs Python"]
async fn an_address_that_two_accounts_have_gets_no_reset_link() {
    let smtp = Smtp::start().await;
    let console = Console::start(Store::Embedded, json!({"console": {"smtp": smtp.settings}})).await;
    for login in ["one", "two"] {
        console.add(login, &["--email", "desk@example.org"]).await;
    }
    console.visitor().post("/forgot", &[("login", "desk@example.org")]).await;
    eventually("the refusal", async || console.servers[0].logs().contains("several accounts have").then_some(())).await;
    assert_eq!(smtp.mails("desk@example.org").len(), 0);
}

#[tokio::test]
async fn a_logo_that_mail_programs_cannot_show_stops_the_start() {
    let site = with_company(Site::new());
    site.write("logo.png", "<svg/>");
    assert_contains(site.refusal_to_start().await, "logo.png is neither PNG nor JPEG");
}
