//! Who is shut out, and who is not.

use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use super::{BY_HAND, NOTHING, OFTEN, Office, assert_problem, audited, changes, run, sync};
use crate::support::ldap::{PASSWORD, delete, line, rename, replace};
use crate::support::samba::{DOMAIN, Samba};
use crate::support::site::{Site, Store};
use crate::support::slapd::{PEOPLE, POLICY, Slapd, user_dn};
use crate::support::tinode::{encode, outcome, uid};
use crate::support::{assert_contains, eventually};

on_each_store!(each_way_of_leaving_the_directory_ends_the_session, "needs slapd and Prosody");
async fn each_way_of_leaving_the_directory_ends_the_session(store: Store) {
    let (slapd, logins) = (Slapd::start().await, ["deleted", "disabled", "ungrouped", "locked", "renamed"]);
    for login in logins {
        slapd.add_user(login, "");
    }
    let group = slapd.add_group("chat", &logins.map(user_dn).each_ref().map(String::as_str));
    let directories = json!({"directories": [slapd.directory(json!({"required_groups": [group]}))]});
    let office = Office::on(store, directories, BY_HAND).await;
    let mut sessions = Vec::new();
    for login in logins {
        sessions.push(office.log_in(login).await);
    }
    assert_eq!(run(&office.site).await, NOTHING);

    slapd.apply(&(delete(&user_dn("deleted")) + &rename(&user_dn("renamed"), "uid=wed", PEOPLE)));
    slapd.disable("disabled");
    let (locked, members) = (user_dn("locked"), format!("dn: {group}\nchangetype: modify\n"));
    slapd.apply(
        &(replace(&locked, "pwdPolicySubentry", POLICY) + &replace(&locked, "pwdAccountLockedTime", "20990101000000Z")),
    );
    slapd.apply(&format!(
        "{members}delete: member\nmember: {}\n-\nadd: member\nmember: {}\n",
        user_dn("ungrouped"),
        user_dn("wed")
    ));

    let leavers = ["shut_out deleted", "shut_out disabled", "shut_out ungrouped"];
    assert_eq!(changes(&sync(&office.site, "run --dry-run").await), leavers);
    assert!(sessions[0].is_open().await);
    assert_eq!(run(&office.site).await, leavers);
    for (login, session) in logins.iter().zip(&mut sessions) {
        assert_eq!(session.is_open().await, ["locked", "renamed"].contains(login), "{login}");
    }
    assert_eq!(
        audited(office.server(), "sync.shut_out")[0],
        "deleted ok prosody: the directory no longer has the user"
    );
    assert_eq!(run(&office.site).await, NOTHING);

    slapd.apply(&format!("{members}add: member\nmember: {}\n", user_dn("ungrouped")));
    assert_eq!(run(&office.site).await, ["let_in ungrouped"]);
    let back = office.log_in("ungrouped").await;
    slapd.apply(&delete(&user_dn("ungrouped")));
    assert_eq!(run(&office.site).await, ["shut_out ungrouped"]);
    assert!(back.closed().await.contains("policy-violation"));
    let socket = std::fs::metadata(office.prosody.folder.join("prosody.sock")).unwrap();
    assert_eq!(socket.permissions().mode() & 0o022, 0o020, "the manual's umask lets the group write");
}

#[tokio::test]
#[ignore = "needs Samba, root and Prosody"]
async fn active_directory_leavers_are_shut_out_unasked() {
    let (samba, logins) = (Samba::shared(), ["sync-off", "sync-gone", "sync-ended", "sync-stays"]);
    let [off, gone, ended, _] = logins.map(|login| {
        let password: Vec<u8> = format!("\"{PASSWORD}\"").encode_utf16().flat_map(u16::to_le_bytes).collect();
        let (dn, password) = (format!("CN={login},CN=Users,{DOMAIN}"), line("unicodePwd", password));
        samba.apply(&format!(
            "dn: {dn}\nobjectClass: user\nsAMAccountName: {login}\nuserAccountControl: 512\n{password}"
        ));
        dn
    });
    let office = Office::start(json!({"directories": [samba.directory(json!({}))]}), "1s").await;
    let mut sessions = Vec::new();
    for login in logins {
        sessions.push(office.log_in(login).await);
    }

    let changes = [
        replace(&off, "userAccountControl", "514"),
        delete(&gone),
        replace(&ended, "accountExpires", "130000000000000000"),
    ];
    samba.apply(&changes.concat());

    let mut stays = sessions.pop().unwrap();
    for session in sessions {
        assert!(session.closed().await.contains("policy-violation"));
    }
    assert!(stays.is_open().await);
}

on_each_store!(an_operators_command_needs_no_run_and_no_directory, "needs slapd and Prosody");
async fn an_operators_command_needs_no_run_and_no_directory(store: Store) {
    let mut slapd = Slapd::start().await;
    let settings = json!({"directories": [slapd.directory(json!({}))], "local_accounts": true, "sync": {"guard": {"count": 0, "percent": 0}}});
    let mut office = Office::on(store, settings, BY_HAND).await;
    for login in ["carol", "dave", "erin"] {
        office.site.add_account(login, PASSWORD).await;
    }
    let [alice, carol, dave, erin] =
        futures_util::future::join_all(["alice", "carol", "dave", "erin"].map(|login| office.log_in(login)))
            .await
            .try_into()
            .unwrap();
    let brief = json!({"secret": encode(&format!("brief:{PASSWORD}")), "rec": {"uid": uid(1), "lifetime": "4s"}});
    assert_eq!(outcome(&office.server().tinode().call("add", brief).await), "ok");
    let brief = office.try_log_in("brief").await;
    office.site.run(&["account", "rename", "dave", "david"]).await.success();
    slapd.stop();

    for (command, login, session) in
        [("suspend", "alice", alice), ("delete", "carol", carol), ("suspend", "david", dave)]
    {
        office.account(command, login).await;
        assert!(session.closed().await.contains("policy-violation"), "{command} {login}");
    }
    // On a very slow machine the account expires before its login.
    if let Ok(session) = brief {
        assert!(session.closed().await.contains("policy-violation"));
    }

    office.server.take().unwrap().stop().await;
    office.account("delete", "erin").await;
    office.restart_with(json!({})).await;
    assert!(erin.closed().await.contains("policy-violation"));
}

#[tokio::test]
#[ignore = "needs slapd and Prosody"]
async fn a_recycled_login_does_not_get_the_leavers_chat_user() {
    let slapd = Slapd::start().await;
    let office = Office::start(slapd.settings(), BY_HAND).await;
    let (leaver, bob) = (office.log_in("alice").await, office.log_in("bob").await);
    slapd.apply(&delete(&user_dn("alice")));
    slapd.add_user("alice", "");

    office.try_log_in("alice").await.unwrap_err();
    let result = sync(&office.site, "run").await;
    leaver.closed().await;
    assert_problem(&result, "chatauth sync hand-over alice");
    office.try_log_in("alice").await.unwrap_err();

    assert_contains(office.site.run(&["sync", "hand-over", "bob"]).await.failure(), "no chat server has another");
    office.site.run(&["sync", "hand-over", "alice"]).await.success();
    let mut newcomer = office.log_in("alice").await;
    assert_eq!(sync(&office.site, "run").await["problems"], json!([]));
    assert!(newcomer.is_open().await);

    // The same person is no newcomer.
    office.account("delete", "bob").await;
    bob.closed().await;
    office.log_in("bob").await;
}

#[tokio::test]
#[ignore = "needs Prosody"]
async fn a_name_that_the_chat_server_removed_is_free_again() {
    let office = Office::start(json!({}), OFTEN).await;
    office.site.add_account("carol", PASSWORD).await;
    drop(office.log_in("carol").await);

    let removal = office
        .server()
        .http()
        .request(reqwest::Method::POST, "/xmpp/remove_user")
        .body("user=carol&server=example.org");
    assert_eq!(removal.send().await.unwrap().status(), 204);
    // Sync may have seen the deletion before the name was freed, and closed the old user's sessions.
    run(&office.site).await;
    office.site.add_account("carol", PASSWORD).await;

    let mut session = office.log_in("carol").await;
    assert_eq!(run(&office.site).await, NOTHING);
    assert!(session.is_open().await);
}

#[tokio::test]
#[ignore = "needs slapd, Prosody and PostgreSQL"]
async fn one_replica_runs_sync_and_another_takes_over_when_it_is_killed() {
    let slapd = Slapd::start().await;
    let mut office = Office::on(Store::Postgres, slapd.settings(), OFTEN).await;
    slapd.add_user("carol", "");
    let [alice, bob, mut carol] =
        [office.log_in("alice").await, office.log_in("bob").await, office.log_in("carol").await];
    run(&office.site).await;
    let settings = serde_json::from_slice(&std::fs::read(office.site.path("config.json")).unwrap()).unwrap();
    let other = Site::empty().with(settings).with(json!({"listen": "127.0.0.1:0"}));
    let replica = other.start().await;

    other.run(&["account", "suspend", "alice"]).await.success();
    alice.closed().await;
    run(&other).await;
    assert_eq!((audited(office.server(), "sync.shut_out").len(), audited(&replica, "sync.shut_out").len()), (1, 0));

    office.server.take().unwrap().kill().await;
    slapd.apply(&delete(&user_dn("bob")));
    bob.closed().await;
    let event = eventually("the event", async || audited(&replica, "sync.shut_out").pop()).await;
    assert!(event.starts_with("bob ok"), "{event}");
    assert!(carol.is_open().await);
}
