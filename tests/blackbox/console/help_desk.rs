//! What the help desk can do, and what it cannot.

use serde_json::json;

use super::Console;
use crate::support::eventually;
use crate::support::ldap::{PASSWORD, replace};
use crate::support::site::Store;
use crate::support::slapd::{Slapd, user_dn};
use crate::support::totp::Authenticator;

const ALLOWED: [&str; 4] = ["unlock", "totp-remove", "sign-out", "suspend"];
const FORBIDDEN: &str = "resume password rename totp-enrol login-token oidc-connect oidc-disconnect email address-remove \
                         level link unlink hand-over admin-add admin-remove help-desk-add help-desk-remove invite \
                         expire group-add group-remove delete";

on_each_store!(the_help_desk_helps_people_and_gets_into_nobodys_account);
async fn the_help_desk_helps_people_and_gets_into_nobodys_account(store: Store) {
    let console = Console::start(store, json!({})).await;
    let (bob, own) = (console.add("bob", &["--email", "bob@example.org"]).await, console.add("desk", &[]).await);
    console.operator().await.post(&format!("{own}/help-desk-add"), &[]).await;
    assert_eq!(console.run(&["console", "help-desk", "list"]).await, "desk\n");
    assert_eq!(console.run(&["console", "admin", "list"]).await, "Nobody is named.\n");
    console.signed_in("desk").await.get("/admin").await.says(403, "need a second factor");
    let mut desk = console.signed_in_with_code("desk").await;
    Authenticator::enrol(&console.site, "bob").await;

    for path in ["/admin", "/admin/accounts?q=bob", "/admin/doctor?login=bob", "/admin/audit", &bob] {
        let page = desk.get(path).await;
        assert_eq!(page.status, 200);
        for link in page.all(r#"href="(/admin[^"]*)""#) {
            assert_eq!(desk.get(&link).await.status, 200, "{path} leads to {link}");
        }
    }
    let pages = "accounts/new accounts/invite access access/csv consumers consumers/new %63onsumers sync sync/run \
                 sync/approve sync/dry-run";
    let actions = [&bob, &own].into_iter().flat_map(|page| FORBIDDEN.split(' ').map(move |it| format!("{page}/{it}")));
    for path in pages.split(' ').map(|page| format!("/admin/{page}")).chain(actions) {
        desk.get(&path).await.says(403, "not for the help desk");
        desk.post(&path, &[]).await.says(403, "not for the help desk");
    }
    for action in ALLOWED {
        desk.post(&format!("{bob}/{action}"), &[]).await.leads_to(&format!("{bob}?done={action}"));
    }
    let changed = console.site.account("bob").await;
    assert_eq!([&changed["suspended"], &changed["totp"]], [true, false]);
    eventually("the events", async || desk.get(&bob).await.body.contains("<bdi>desk</bdi>").then_some(())).await;

    console.run(&["console", "help-desk", "remove", "desk"]).await;
    desk.get("/admin").await.says(403, "for admins");
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn the_help_desk_cannot_touch_an_admin_or_a_root_user() {
    let slapd = Slapd::start().await;
    slapd.add_user("carol", "");
    let [desks, admins, roots] = [("desk", "alice"), ("it", "bob"), ("roots", "nobody")]
        .map(|(name, login)| slapd.add_group(name, &[&user_dn(login)]));
    let settings = json!({
        "directories": [slapd.directory(json!({"root_groups": [roots, "bosses"]}))], "local_accounts": true,
        "console": {"admin_groups": [admins], "help_desk_groups": [desks]},
    });
    let console = Console::start(Store::Embedded, settings).await;
    let mut desk = console.signed_in_with_code("alice").await;
    let mut pages = vec![console.add("root", &["--level", "root"]).await];
    for login in ["named", "boss"] {
        pages.push(console.add(login, &[]).await);
    }
    for words in ["console admin add named", "group create bosses", "group add bosses boss"] {
        console.run(&words.split(' ').collect::<Vec<_>>()).await;
    }
    for login in ["bob", "carol"] {
        pages.push(desk.post("/admin/doctor/account", &[("login", login)]).await.header("location").to_owned());
    }
    // Her account does not know of this yet.
    slapd.apply(&replace(&roots, "member", &user_dn("carol")));
    slapd.add_user("named", "");
    desk.post("/admin/doctor/account", &[("login", "named")]).await.leads_to(&pages[1]);

    for page in pages {
        desk.get(&page).await.says(200, "Only an admin can change");
        for action in ALLOWED {
            desk.post(&format!("{page}/{action}"), &[]).await.says(403, "Only an admin can change");
        }
    }
    assert_eq!(console.chat_login("carol", PASSWORD).await, "ok");
}
