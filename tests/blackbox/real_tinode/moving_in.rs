//! The steps of `docs/moving-in.md`, with a Tinode that has history, and Active Directory.

use std::fmt::Write;

use serde_json::{Value, json};

use crate::moving_in::{adopt, command, invitation, refusal};
use crate::support::ldap::{PASSWORD, line, own_address, rename, replace, secret};
use crate::support::real_tinode::{RealTinode, UID_KEY};
use crate::support::samba::{DOMAIN, Samba};
use crate::support::site::{Site, merge};
use crate::support::smtp::Smtp;
use crate::support::tinode_client::Session;
use crate::support::visitor::{ORIGIN, Visitor};
use crate::support::{assert_contains, eventually, manual};
use crate::sync::run;

fn entry(login: &str, name: &str, state: u32) -> String {
    let password: Vec<u8> = format!("\"{PASSWORD}\"").encode_utf16().flat_map(u16::to_le_bytes).collect();
    format!(
        "dn: CN={login},OU=Movers,{DOMAIN}\nobjectClass: user\nsAMAccountName: {login}\nuserAccountControl: {state}\n\
         mail: {login}@example.org\n{}{}\n",
        line("displayName", name),
        line("unicodePwd", password)
    )
}

/// More groups than are asked about one by one, and a distribution group among them.
fn company(samba: &Samba) {
    let mut ldif = format!("dn: OU=Movers,{DOMAIN}\nobjectClass: organizationalUnit\n\n");
    write!(ldif, "dn: OU=Rooms,OU=Movers,{DOMAIN}\nobjectClass: organizationalUnit\n\n").unwrap();
    for (login, name) in [("lena", "Lena Fischer"), ("tom", "Tom Weber"), ("jan", "Jan Neu"), ("hire", "Nora Öz")] {
        ldif += &entry(login, name, 512);
    }
    ldif += &entry("retired", "Rita Alt", 514);
    let member = |login| format!("member: CN={login},OU=Movers,{DOMAIN}\n");
    let groups = [("Sales", member("lena") + &member("hire")), ("News", member("hire") + "groupType: 2\n")];
    let empty = (0..20).map(|number| (format!("Moved {number}"), String::new()));
    for (name, rest) in groups.map(|(name, rest)| (name.to_owned(), rest)).into_iter().chain(empty) {
        write!(ldif, "dn: CN={name},OU=Rooms,OU=Movers,{DOMAIN}\nobjectClass: group\n{rest}\n").unwrap();
    }
    samba.apply(&ldif);
}

async fn sign_up(tinode: &RealTinode, smtp: &Smtp, [login, name, address]: [&str; 3]) -> Session {
    let (mut session, secret) = (tinode.client().connect().await, format!("{login}:old password"));
    let more = json!({"desc": {"public": {"fn": name}}, "cred": [{"meth": "email", "val": address}]});
    session.sign_up(&secret, more).await;
    let code =
        eventually("Tinode's mail", async || smtp.mails(address).pop()).await["text"].as_str().unwrap()[..6].to_owned();
    let login = json!({"scheme": "basic", "secret": crate::support::tinode::encode(&secret), "cred": [{"meth": "email", "resp": code}]});
    session.request("login", login).await.user().clone_into(&mut session.user);
    session
}

async fn room_names(session: &mut Session) -> Vec<String> {
    let topics = session.get("me", "sub").await;
    let rooms = topics.as_array().into_iter().flatten().filter(|it| it["topic"].as_str().unwrap().starts_with("grp"));
    let mut names: Vec<String> = rooms.map(|room| room["public"]["fn"].as_str().unwrap().to_owned()).collect();
    names.sort();
    names
}

async fn read_history(session: &mut Session, topic: &str, text: &str) {
    session.attach(topic).await;
    session.send(&json!({"get": {"id": "history", "topic": topic, "what": "data"}})).await;
    session.wait_for(|frame| frame["data"]["content"] == text).await;
}

fn change_config(site: &Site, patch: Value) {
    let mut config: Value = serde_json::from_slice(&std::fs::read(site.path("config.json")).unwrap()).unwrap();
    merge(&mut config, patch);
    site.write("config.json", config.to_string());
}

#[tokio::test]
#[ignore = "needs Tinode and Samba"]
#[expect(clippy::too_many_lines, reason = "it is one story")]
async fn a_company_moves_in_with_its_history() {
    let (samba, smtp, mut tinode) = (Samba::shared(), Smtp::start().await, RealTinode::new());
    company(samba);
    tinode.require_address(&smtp);
    tinode.start().await;
    let mut lena = sign_up(&tinode, &smtp, ["lfischer", "Lena F.", "lena@example.org"]).await;
    let mut tom = sign_up(&tinode, &smtp, ["tom", "Tom", "tom@example.org"]).await;
    let mut namesake = sign_up(&tinode, &smtp, ["jan", "Jan Früher", "jan.frueher@example.org"]).await;
    let retired = sign_up(&tinode, &smtp, ["rita", "Rita", "retired@example.org"]).await;
    let set = json!({"desc": {"public": {"fn": "Old project"}, "defacs": {"auth": "JRWPS"}}});
    let project = tom.request("sub", json!({"topic": "new", "set": set})).await.0["topic"].as_str().unwrap().to_owned();
    namesake.attach(&project).await;
    tom.request("pub", json!({"topic": project, "content": "last year"})).await;
    lena.attach(&tom.user).await;
    lena.request("pub", json!({"topic": tom.user, "content": "hello"})).await;
    let mut tags = lena.get("me", "tags").await;
    tags.as_array_mut().unwrap().extend(["alias:lenchen".into(), "chess".into()]);
    assert_eq!(lena.request("set", json!({"topic": "me", "tags": tags})).await.code(), 200);

    // 1. Write the settings.
    let (site, known) = (Site::empty(), samba.directory(json!({})));
    site.write("key", tinode.settings()["api_key"].as_str().unwrap());
    let flags = format!(
        "init --local-accounts --url {} --ca-file {} --bind-dn chatauth@corp.example.org --base-dn OU=Movers,{DOMAIN} \
         --listen {}:15000 --tinode-url {} --tinode-api-key-file key",
        samba.url("ldaps"),
        known["ca_file"].as_str().unwrap(),
        own_address(),
        tinode.settings()["url"].as_str().unwrap(),
    );
    let printed = site.run_with_stdin(&flags.split(' ').collect::<Vec<_>>(), PASSWORD).await.success();
    assert_contains(&printed, "adopt auth.txt");
    assert_eq!(tinode.user_count(), 4);
    change_config(&site, json!({"console": {"listen": "127.0.0.1:0", "base_url": ORIGIN}}));
    let site = site.with_env("CHATAUTH_DIRECTORIES__0__TIMEOUT", "7s");

    // 2. Connect Tinode, and save its tables.
    let server = site.start().await;
    tinode.paste(&printed);
    tinode.start().await;
    for table in ["auth", "credentials"] {
        site.write(&format!("{table}.txt"), tinode.database.print(&format!("SELECT * FROM {table}")));
    }
    let (client, old) = (tinode.client(), [&lena, &tom, &namesake, &retired].map(|session| session.user.clone()));
    let early = client.session(&secret("tom")).await;
    assert_contains(command(&site, "doctor").await, "Tinode has users whom chatauth does not know: at least 4");

    // 3. Check the dry run, and 4. adopt.
    let blocks = manual::section("moving-in.md", "The move");
    let dry_run =
        blocks.lines().find_map(|line| line.trim().strip_prefix("chatauth ").filter(|it| it.starts_with("adopt")));
    site.write("uid.key", "MDEyMzQ1Njc4OWFiY2RlZg==");
    assert_contains(refusal(&site, dry_run.unwrap()).await, "the uid key is wrong");
    site.write("uid.key", UID_KEY);
    let table = command(&site, dry_run.unwrap()).await;
    assert!(
        table.lines().any(|row| row.contains("Jan Früher") && row.contains("Jan Neu") && row.contains("namesake")),
        "{table}"
    );
    let adopted = adopt(&site, dry_run.unwrap().trim_start_matches("adopt ").trim_end_matches(" --dry-run")).await;
    assert_eq!(adopted, ["suspend jan jan", "adopt lfischer lena", "adopt rita retired", "adopt tom tom"]);
    early.evicted().await;
    assert_contains(refusal(&site, "account link hire usrAQIDBAUGBwg").await, "Tinode has no user with that uid");

    // 5. Make everyone else's user, and the rooms.
    server.stop().await;
    let rooms = json!([
        {"groups_under": format!("OU=Rooms,OU=Movers,{DOMAIN}")},
        {"name": "Project", "groups": [format!("CN=Sales,OU=Rooms,OU=Movers,{DOMAIN}"), "guests"], "take_over": {"tinode": project}},
    ]);
    change_config(&site, json!({"sync": {"create_users": true, "rooms": rooms}}));
    let server = site.start().await;
    tinode.start().await;
    command(&site, "group create guests").await;
    let link =
        command(&site, "account invite kim --name Kim --email kim@example.com --expires 2999-01-31 --group guests")
            .await;
    run(&site).await;

    let mut lena = client.session(&secret("lena")).await;
    assert_eq!([&lena.user, &client.session(&secret("tom")).await.user], [&old[0], &old[1]]);
    read_history(&mut lena, &old[1], "hello").await;
    assert!(!old.contains(&client.session(&secret("jan")).await.user));
    assert_eq!(tinode.database.sql("SELECT count(*) FROM users WHERE state != 0"), "3");
    assert_eq!(client.sign_up("helpdesk:password").await.code(), 403);
    assert!(!command(&site, "doctor").await.contains("warn  old users"));

    let hire = format!("usr{}", site.account("hire").await["uid"].as_str().unwrap());
    for query in ["Öz", "nora öz", "hire", "hire@example.org"] {
        assert_eq!(lena.find(query).await, [&*hire], "{query}");
    }
    assert_eq!(tinode.database.sql("SELECT count(*) FROM users WHERE lastseen IS NULL AND state = 0"), "0");
    let mut hire = client.session(&secret("hire")).await;
    assert_eq!(room_names(&mut hire).await, ["News", "Project", "Sales"]);
    read_history(&mut hire, &project, "last year").await;
    assert_eq!([hire.find("Fischer").await, hire.find("chess").await], [[&*old[0]]; 2]);

    let dn = format!("CN=lena,OU=Movers,{DOMAIN}");
    samba.apply(&(replace(&dn, "displayName", "Lena Müller") + &replace(&dn, "sAMAccountName", "lmueller")));
    samba.apply(&rename(
        &format!("CN=News,OU=Rooms,OU=Movers,{DOMAIN}"),
        "CN=Bulletin",
        &format!("OU=Rooms,OU=Movers,{DOMAIN}"),
    ));
    run(&site).await;
    assert_eq!([hire.find("Müller").await, hire.find("lmueller").await, hire.find("chess").await], [[&*old[0]]; 3]);
    assert_eq!(hire.find("Fischer").await, [] as [&str; 0]);
    assert_eq!(room_names(&mut hire).await, ["Bulletin", "Project", "Sales"]);

    let fields = [("token", &*invitation(&link).1), ("new", PASSWORD), ("repeat", PASSWORD)];
    Visitor::new(&[server.console_address().await]).post("/invitation", &fields).await;
    let mut kim = client.session(&secret("kim")).await;
    assert_eq!(room_names(&mut kim).await, ["Project"]);
    command(&site, "account expire kim 2020-01-31").await;
    kim.evicted().await;
}
