//! What admins do to accounts and consumers.

use std::fmt::Write;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use super::{Console, NEW_PASSWORD, NEW_TWICE};
use crate::support::assert_contains;
use crate::support::ldap::PASSWORD;
use crate::support::site::Store;
use crate::support::tinode::uid;
use crate::support::totp::Authenticator;

const LOGINS: &str = r#"<th scope="row"><a [^>]*><bdi>(.*?)<"#;
const SECRETS: &str = r#"class="secret">(.*?)<"#;

on_each_store!(an_accounts_page_does_what_the_command_line_does);
async fn an_accounts_page_does_what_the_command_line_does(store: Store) {
    let provider =
        json!({"name": "sso", "issuer": "https://127.0.0.1:1", "client_id": "chat", "client_secret": "secret"});
    let public = json!({"listen": "127.0.0.1:0", "server_name": "example.org", "base_url": "https://chat.example.org", "oidc": [provider]});
    let console = Console::start(store, json!({"public": public})).await;
    let (account, mut admin) = (console.add("bob", &["--email", "bob@example.org"]).await, console.operator().await);
    let (user, key) = (uid(7), account.replace("/admin/accounts/", "id:"));
    let prefixed = format!("usr{user}");
    for (action, form, field, expected) in [
        ("suspend", &[][..], "/suspended", json!(true)),
        ("resume", &[], "/suspended", json!(false)),
        ("rename", &[("login", "Robert")], "/login", json!("robert")),
        ("email", &[("email", "")], "/email", Value::Null),
        ("email", &[("email", " robert@example.org ")], "/email", json!("robert@example.org")),
        ("level", &[("level", "root")], "/level", json!("root")),
        ("link", &[("uid", &prefixed)], "/uid", json!(user)),
        ("unlink", &[], "/uid", Value::Null),
        ("oidc-connect", &[("provider", "sso"), ("subject", "s-1")], "/oidc_subjects/0/subject", json!("s-1")),
        ("oidc-disconnect", &[("provider", "sso")], "/oidc_subjects", json!([])),
    ] {
        let path = format!("{account}/{action}");
        admin.get(&account).await.says(200, &format!("{path}\""));
        admin.get(&path).await.says(200, "This is for");
        admin.post(&path, form).await.leads_to(&format!("{account}?done={action}"));
        assert_eq!(console.site.account(&key).await.pointer(field), Some(&expected), "{action}");
    }
    for (action, field, typed, complaint) in [
        ("rename", "login", "a b", "A login must be"),
        ("email", "email", "robert", "A mail address looks like"),
        ("link", "uid", "usr1", "11 characters"),
        ("level", "level", "king", "anon, auth or root"),
        ("address-remove", "address", "bob@example.org", "does not have"),
        ("password", "repeat", "other", "differ"),
    ] {
        admin.post(&format!("{account}/{action}"), &[(field, typed)]).await.refuses(field, complaint);
    }
    admin.post(&format!("{account}/password"), &NEW_TWICE).await;
    let secret = admin.post(&format!("{account}/totp-enrol"), &[]).await.all(SECRETS).concat();
    let with_code = format!("{NEW_PASSWORD}:{}", Authenticator { secret }.code(0));
    assert_eq!(console.chat_login("robert", &with_code).await, "ok");
    admin.post(&format!("{account}/totp-remove"), &[]).await;
    assert_eq!(console.chat_login("robert", NEW_PASSWORD).await, "ok");
    assert_eq!(admin.post(&format!("{account}/login-token"), &[]).await.all(SECRETS).len(), 1);
    admin.post(&format!("{account}/delete"), &[]).await.leads_to("/admin/accounts?done=delete");
    admin.get(&account).await.says(404, "no such account");
}

on_each_store!(the_page_and_the_command_line_find_the_same_accounts);
async fn the_page_and_the_command_line_find_the_same_accounts(store: Store) {
    let console = Console::start(store, json!({})).await;
    let mut people = "login,password,name,mail\n".to_owned();
    for number in 0..70 {
        writeln!(people, "anna{number},{PASSWORD},Žofie {number},a{number}@example.org").unwrap();
    }
    console.site.write("people.csv", people);
    console.run(&["import", "people.csv"]).await;
    console.add("ann", &[]).await;
    let mut admin = console.operator().await;

    let first = admin.get("/admin/accounts?q=ANN").await;
    let more = first.all(r#"href="(.*?)">More accounts"#).concat().replace("&#38;", "&");
    let mut found = [first.all(LOGINS), admin.get(&more).await.all(LOGINS)].concat();
    assert_eq!(found[0], "ann");
    found.sort();
    found.dedup();
    assert_eq!(found.len(), 71);
    for (text, count) in [("6 zOFIE", 16), ("a69@", 1), ("%", 0)] {
        let listed = console.site.run(&["account", "search", text, "--json"]).await.json();
        let listed: Vec<&str> = listed.as_array().unwrap().iter().map(|it| it["login"].as_str().unwrap()).collect();
        let query = percent_encoding::utf8_percent_encode(text, percent_encoding::NON_ALPHANUMERIC);
        assert_eq!(admin.get(&format!("/admin/accounts?q={query}")).await.all(LOGINS), listed);
        assert_eq!(listed.len(), count, "{text}");
    }
    admin.get("/admin/accounts?q=a%00b").await.refuses("q", "one line");
    assert_contains(console.site.run(&["account", "search", " "]).await.failure(), "1 to 256 characters");
}

on_each_store!(a_consumers_secret_is_shown_once);
async fn a_consumers_secret_is_shown_once(store: Store) {
    let console = Console::start(store, json!({})).await;
    let mut admin = console.operator().await;
    let status = async |pair: &[String]| {
        let basic = format!("Basic {}", STANDARD.encode(pair.join(":").as_bytes()));
        let answers = console
            .servers
            .iter()
            .map(async |server| server.http().authorized(&basic).get("/v1/accounts").await.status);
        futures_util::future::join_all(answers).await
    };
    let form = [("name", "a/b?c&d"), ("groups", "admin, metrics")];
    let pair = admin.post("/admin/consumers/new", &form).await.all(SECRETS);
    assert!(status(&pair).await.iter().all(|status| *status == 200));

    let again = admin.post("/admin/consumers/new", &form).await;
    again.refuses("name", "Another consumer");
    let list = admin.get("/admin/consumers").await;
    let links = list.all(r#"href="(/admin/consumers/\w+\?.*?)""#);
    for page in [again, list, admin.get(&links[0]).await, admin.get(&links[1]).await, admin.get("/admin/audit").await] {
        assert!(!page.body.contains(&pair[1]));
    }
    let rotated = admin.post(&links[1], &[]).await.all(SECRETS);
    assert!(rotated[0] == pair[0] && rotated[1] != pair[1]);
    // The other replica may take two seconds to notice.
    assert!(status(&pair).await.contains(&401));
    admin.post(&links[2], &[]).await.leads_to("/admin/consumers?done=delete");
    admin.get(&links[0]).await.says(404, "no such consumer");
}

#[tokio::test]
async fn names_and_reasons_stay_text_on_every_page() {
    const MARKUP: &str = r#""'><i>x</i>"#;
    let console = Console::start(Store::Embedded, json!({})).await;
    let account = console.add("bob", &["--name", MARKUP, "--email", &format!("{MARKUP}@example.org")]).await;
    console.run(&["consumer", "create", MARKUP, "--groups", MARKUP]).await;
    let (mut admin, mut bob) = (console.operator().await, console.signed_in("bob").await);
    let query = percent_encoding::utf8_percent_encode(MARKUP, percent_encoding::NON_ALPHANUMERIC);
    let mut pages = vec![bob.get("/account").await, bob.sign_in(MARKUP, "guess").await, admin.get(&account).await];
    for path in [
        "accounts?q=",
        "audit?who=",
        "audit?action=",
        "audit?x=",
        "doctor?login=",
        "consumers?x=",
        "consumers/delete?name=",
    ] {
        pages.push(admin.get(&format!("/admin/{path}{query}")).await);
    }
    pages.push(bob.get(&format!("/link?token={query}")).await);
    for page in pages {
        assert!(page.body.contains("&#34;&#39;&#62;&#60;i&#62;x") && !page.body.contains("<i>"), "{page:?}");
    }
}
