//! Closed sign-up, invitations and end dates.

use serde_json::{Value, json};

use super::{command, invitation, login, refusal};
use crate::support::assert_contains;
use crate::support::consumer::Consumer;
use crate::support::ldap::{PASSWORD, secret};
use crate::support::server::Server;
use crate::support::site::{Site, Store};
use crate::support::slapd::Slapd;
use crate::support::smtp::Smtp;
use crate::support::tinode::{outcome, uid};
use crate::support::visitor::{ORIGIN, Page, Visitor};

fn with_console(site: Site, smtp: &Value) -> Site {
    site.with(json!({"console": {"listen": "127.0.0.1:0", "base_url": ORIGIN, "smtp": smtp}}))
}

async fn choose_password(server: &Server, url: &str, password: &str) -> Page {
    let fields = [("token", &*invitation(url).1), ("new", password), ("repeat", password)];
    Visitor::new(&[server.console_address().await]).post("/invitation", &fields).await
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn closed_sign_up_keeps_strangers_out_while_operators_add_accounts() {
    let slapd = Slapd::start().await;
    let mut site = Site::new().with(slapd.settings()).with(json!({"local_accounts": true}));
    let server = site.start().await;
    assert_contains(server.logs(), "set tinode.sign_up to false");
    assert_contains(command(&site, "doctor").await, "set tinode.sign_up to false");
    server.stop().await;
    site.configure(json!({"tinode": {"sign_up": false}}));
    let server = site.start().await;

    let replies = [
        server.tinode().checkunique(&secret("helpdesk")).await,
        server.tinode().add(&uid(1), &secret("helpdesk")).await,
    ];

    assert_eq!(replies.each_ref().map(outcome), ["denied"; 2]);
    site.add_account("partner", PASSWORD).await;
    assert_eq!((site.accounts().await.len(), login(&server, &secret("partner")).await), (1, "ok".to_owned()));
    assert!(!command(&site, "doctor").await.contains("sign_up"));
}

on_each_store!(a_guest_chooses_their_own_password_once_and_is_out_at_their_end_date);
async fn a_guest_chooses_their_own_password_once_and_is_out_at_their_end_date(store: Store) {
    let smtp = Smtp::start().await;
    let site = with_console(Site::on(store), &smtp.settings);
    command(&site, "group create guests").await;
    let words = "account invite kim --email kim@example.com --expires 2999-01-31 --group guests";
    let first = command(&site, words).await;
    let server = site.start().await;
    assert_contains(refusal(&site, "account invite kim --email another.kim@example.com").await, "belongs to another");
    assert_contains(refusal(&site, "account invite lee --group nobody").await, "there is no group nobody");
    assert_contains(refusal(&site, "account invite lee --expires 2020-01-31").await, "has passed");
    let url = command(&site, "account invite kim").await;
    assert_contains(smtp.mails("kim@example.com")[1]["text"].as_str().unwrap(), url.trim());
    assert_eq!([login(&server, "kim:").await, login(&server, &secret("kim")).await], ["failed"; 2]);

    choose_password(&server, &first, PASSWORD).await.says(410, "no longer works");
    Visitor::new(&[server.console_address().await]).get(&invitation(&url).0).await.says(200, "Your access ends");
    choose_password(&server, &url, "x").await.refuses("new", "at least");
    choose_password(&server, &url, PASSWORD).await.leads_to("/login?done=invited");
    choose_password(&server, &url, "Battery staple 2").await.says(410, "no longer works");

    assert_eq!(login(&server, &secret("kim")).await, "ok");
    assert_contains(refusal(&site, words).await, "has a password already");
    let account = site.account("kim").await;
    assert_eq!([&account["expires_at"], &account["groups"]], [&json!("2999-01-31T23:59:59.999Z"), &json!(["guests"])]);
    assert_contains(refusal(&site, "account expire kim 31.01.2030").await, "such as 2030-01-31");
    for (date, expected) in [("2020-01-31", "expired"), ("never", "ok")] {
        command(&site, &format!("account expire kim {date}")).await;
        assert_eq!(login(&server, &secret("kim")).await, expected);
    }
    assert_eq!(site.accounts().await.len(), 1);
    assert!(!server.logs().contains(&invitation(&url).1));
}

#[tokio::test]
async fn an_invitation_ends_with_a_suspension_or_another_address_and_outlives_a_failed_mail() {
    let smtp = Smtp::start().await.settings.clone();
    let site = with_console(Site::new(), &smtp);
    let (server, script) = (site.start().await, Consumer::create(&site, "script", "admin").await);
    let mut urls = Vec::new();
    for login in ["ann", "bob", "eve"] {
        let guest = json!({"login": login, "email": format!("{login}@example.com")});
        let answer = server.http().authorized(&script.basic()).post("/v1/invitations", &guest).await.json();
        assert!(answer["mailed"] == false && answer["mail_error"].is_string(), "{answer}");
        urls.push(answer["url"].as_str().unwrap().to_owned());
    }
    for words in ["suspend ann", "resume ann", "address set bob b@example.com"] {
        command(&site, &format!("account {words}")).await;
    }
    for (url, status) in urls.iter().zip([410, 410, 303]) {
        assert_eq!(choose_password(&server, url, PASSWORD).await.status, status);
    }
}

#[tokio::test]
async fn a_list_of_guests_is_checked_whole_and_can_be_given_again() {
    let site = with_console(Site::new(), &Value::Null);
    let server = site.start().await;
    command(&site, "group create guests").await;
    let good = "Login;Name;E-Mail;Expires;Groups\r\nann;Ann Ärger;ann@example.com;2999-01-31;guests\r\nbob;;;;\r\n";
    for (row, cause) in [
        ("eve;;;31.01.2999;", "line 4: an end date is"),
        ("eve;;;;nobody", "line 4: there is no group nobody"),
        ("eve;;eve;;", "line 4: a mail address looks like"),
        ("ANN;;;;", "line 4: line 2 has the same login"),
    ] {
        site.write("guests.csv", format!("{good}{row}\r\n"));
        assert_contains(refusal(&site, "account invite --list guests.csv").await, cause);
    }
    assert_eq!(site.accounts().await.len(), 0);
    site.write("guests.csv", good);

    let printed = command(&site, "account invite --list guests.csv --expires 2998-01-31").await;

    assert_eq!(choose_password(&server, printed.lines().next().unwrap(), PASSWORD).await.status, 303);
    let ends: Vec<_> =
        site.accounts().await.iter().map(|it| it["expires_at"].as_str().unwrap()[..4].to_owned()).collect();
    assert_eq!(ends, ["2999", "2998"]);
    assert_contains(command(&site, "account invite --list guests.csv").await, "Invited: 1.");
    assert_eq!(login(&server, &secret("ann")).await, "ok");
}

#[tokio::test]
async fn an_admin_invites_a_guest_and_manages_their_end_date_and_groups() {
    let site = with_console(Site::new(), &Value::Null);
    let server = site.start().await;
    command(&site, "group create guests").await;
    let (mut admin, link) = (Visitor::new(&[server.console_address().await]), command(&site, "console link").await);
    admin.post("/link", &[("token", link.trim().split_once("token=").unwrap().1)]).await;
    let invite = "/admin/accounts/invite";
    admin.get(invite).await.says(200, "such as “guests”");
    admin.post(invite, &[("login", "kim"), ("expires", "2020-01-31")]).await.refuses("expires", "has passed");
    admin.post(invite, &[("login", "kim"), ("groups", "nobody")]).await.refuses("groups", "no group nobody");

    admin
        .post(invite, &[("login", "kim"), ("expires", "2999-01-31"), ("groups", "Guests")])
        .await
        .says(200, "No mail was sent");

    let path = format!("/admin/accounts/{}", site.account("kim").await["id"].as_str().unwrap());
    admin.get(&path).await.says(200, "2999-01-31, in UTC");
    let url = admin.post(&format!("{path}/invite"), &[]).await.all(r#"class="secret">(.*?)<"#).remove(0);
    assert_eq!(choose_password(&server, &url, PASSWORD).await.status, 303);
    admin.post(&format!("{path}/invite"), &[]).await.says(403, "no password yet");
    assert_eq!(admin.get(&format!("{path}/expire")).await.input("expires"), "2999-01-31");
    for (date, expected) in [("2020-01-31", "expired"), ("", "ok")] {
        admin.post(&format!("{path}/expire"), &[("expires", date)]).await.leads_to(&format!("{path}?done=expire"));
        assert_eq!(login(&server, &secret("kim")).await, expected);
    }
    for (action, groups) in [("group-remove", Value::Null), ("group-add", json!(["guests"]))] {
        admin.get(&format!("{path}/{action}")).await.says(200, r#"<option value="guests""#);
        admin.post(&format!("{path}/{action}"), &[("group", "guests")]).await;
        assert_eq!(site.account("kim").await["groups"], groups);
    }
}
