//! Directories that report their changes. With `BY_HAND`, no run makes up for a report that was missed.

use std::time::{Duration, SystemTime};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use futures_util::future::join_all;
use serde_json::{Value, json};

use super::{BY_HAND, NOTHING, Office, audited, held, run, sync};
use crate::support::ds389::Ds389;
use crate::support::ldap::{PASSWORD, delete, rename, replace, secret};
use crate::support::relay::Relay;
use crate::support::samba::{DOMAIN, Samba};
use crate::support::slapd::{Options, PEOPLE, SERVICE, Slapd, person, user_dn};
use crate::support::tinode::{outcome, uid};
use crate::support::{assert_contains, eventually};

const ELSEWHERE: &str = "ou=services,dc=example,dc=org";
const NO_GUARD: u32 = 10_000;

fn crowd(count: usize) -> String {
    (0..count).map(|number| person(&user_dn(&format!("u{number}")), &format!("u{number}"), PASSWORD) + "\n").collect()
}

/// More users than the size limit, which is lifted only for pages.
async fn big_slapd() -> Slapd {
    let database = format!("limits dn.exact=\"{SERVICE}\" size.prtotal=unlimited");
    Slapd::with(Options { ldif: &crowd(600), database: &database, syncprov: true, ..Options::default() }).await
}

fn through(relays: &[&Relay], slapd: &Slapd, mut more: Value) -> Value {
    more["urls"] = relays.iter().map(|relay| format!("ldap://{}", relay.address)).collect();
    json!({"directories": [slapd.directory(more)], "sync": {"guard": {"count": NO_GUARD}}})
}

fn without_member(group: &str, member: &str) -> String {
    format!("dn: {group}\nchangetype: modify\ndelete: member\nmember: {member}\n\n")
}

impl Office {
    async fn watching(&self) -> Value {
        sync(&self.site, "status").await["directories"]["corp"].take()
    }

    /// Makes accounts for the first of [`crowd`], which is quicker than their logins.
    async fn link(&self, count: usize) {
        let tinode = self.server().tinode();
        for first in (0..count).step_by(20) {
            let link = async |number| tinode.link(&uid(number), &secret(&format!("u{number}"))).await;
            assert!(
                join_all((first..count.min(first + 20)).map(link)).await.iter().all(|reply| outcome(reply) == "ok")
            );
        }
    }
}

#[tokio::test]
#[ignore = "needs slapd and Prosody"]
async fn each_kind_of_leaver_is_out_without_a_listing() {
    let slapd = big_slapd().await;
    let dns: Vec<String> = (0..7).map(|number| user_dn(&format!("u{number}"))).collect();
    let team = slapd.add_group("team", &[&dns[4], &dns[6]]);
    let staff = slapd.add_group("staff", &[&dns[0], &dns[1], &dns[2], &dns[3], &dns[5], &team]);
    let relay = Relay::to(slapd.address()).await;
    let office = Office::start(through(&[&relay], &slapd, json!({"required_groups": [staff]})), BY_HAND).await;
    assert_eq!(
        office.watching().await,
        json!({"follows_changes": true, "detail": "content synchronisation (RFC 4533)"})
    );
    let mut sessions = Vec::new();
    for number in 0..7 {
        sessions.push(office.log_in(&format!("u{number}")).await);
    }
    let listing = relay.bytes();
    // From here on, these accounts are found through the listing that sync remembers.
    run(&office.site).await;
    let (before, listing) = (relay.bytes(), relay.bytes() - listing);
    let soon = humantime::format_rfc3339_seconds(SystemTime::now() + Duration::from_secs(6)).to_string();

    slapd.apply(&delete(&dns[0]));
    slapd.disable("u1");
    slapd.apply(&rename(&dns[2], "uid=u2", ELSEWHERE));
    slapd.apply(&(without_member(&staff, &dns[3]) + &without_member(&team, &dns[4])));
    slapd.apply(&replace(&dns[5], "pwdEndTime", &soon.replace(['-', ':', 'T'], "")));
    let mut stays = sessions.pop().unwrap();
    for session in sessions {
        session.closed().await;
    }
    assert!(stays.is_open().await);
    slapd.apply(&format!("dn: {staff}\nchangetype: modify\nadd: member\nmember: {}\n", dns[3]));
    eventually("their return", async || audited(office.server(), "sync.let_in").pop()).await;
    assert!(relay.bytes() - before < listing, "{} bytes after a listing of {listing}", relay.bytes() - before);

    // Nothing is reported of the members of a nested group.
    slapd.apply(&without_member(&staff, &team));
    stays.closed().await;
    run(&office.site).await;
    assert_eq!(audited(office.server(), "sync.shut_out").len(), 7);
}

#[tokio::test]
#[ignore = "needs slapd and Prosody"]
async fn whoever_is_moved_out_of_sight_is_out_alone_or_with_their_container() {
    let (slapd, sales) = (big_slapd().await, format!("ou=sales,{PEOPLE}"));
    slapd.apply(&format!(
        "dn: {sales}\nobjectClass: organizationalUnit\n\n{}",
        person(&format!("uid=sam,{sales}"), "sam", PASSWORD)
    ));
    let office = Office::start(slapd.settings(), BY_HAND).await;
    let (alice, sam) = (office.log_in("alice").await, office.log_in("sam").await);
    run(&office.site).await;

    slapd.apply(&rename(&user_dn("alice"), "uid=alice", ELSEWHERE));
    alice.closed().await;
    slapd.apply(&rename(&sales, "ou=sales", ELSEWHERE));
    sam.closed().await;
}

#[tokio::test]
#[ignore = "needs slapd and Prosody"]
async fn a_newcomer_who_is_deleted_before_the_next_run_is_out() {
    let slapd = big_slapd().await;
    let office = Office::start(slapd.settings(), BY_HAND).await;
    let alice = office.log_in("alice").await;
    slapd.apply(&delete(&user_dn("alice")));
    alice.closed().await;
}

#[tokio::test]
#[ignore = "needs slapd and Prosody"]
async fn a_slow_mass_deletion_is_held_from_the_guards_count_on() {
    const LEAVERS: usize = 60;
    let slapd = big_slapd().await;
    let guard = json!({"count": 2, "percent": 40});
    let office =
        Office::start(json!({"directories": slapd.settings()["directories"], "sync": {"guard": guard}}), BY_HAND).await;
    office.link(100).await;
    run(&office.site).await;
    for number in 0..LEAVERS {
        slapd.apply(&delete(&user_dn(&format!("u{number}"))));
        tokio::time::sleep(Duration::from_millis(60)).await;
    }
    let is_held = async || (held(&sync(&office.site, "status").await).len() >= LEAVERS - 2).then_some(());
    eventually("the hold", is_held).await;
}

#[tokio::test]
#[ignore = "needs slapd and Prosody"]
async fn quiet_runs_read_next_to_nothing_unless_following_is_off() {
    let slapd = big_slapd().await;
    let relay = Relay::to(slapd.address()).await;
    let mut office = Office::start(through(&[&relay], &slapd, json!({})), "2s").await;
    let bytes_of_two_runs = async |office: &Office| {
        let mut counts = Vec::new();
        for _ in 0..3 {
            let last_run =
                async || office.server().http().metric("chatauth_sync_last_good_run_timestamp_seconds").await;
            let before = last_run().await;
            eventually("a good run", async || (last_run().await > before).then_some(())).await;
            counts.push(relay.bytes());
        }
        counts[2] - counts[0]
    };
    office.link(20).await;
    run(&office.site).await;
    let following = bytes_of_two_runs(&office).await;

    office.restart_with(json!({"sync": {"follow_changes": false}})).await;
    let listing = bytes_of_two_runs(&office).await;
    assert!(following * 100 < listing, "{following} against {listing}");
    assert_eq!(office.watching().await, json!({"follows_changes": false, "detail": "sync.follow_changes is off"}));
}

#[tokio::test]
#[ignore = "needs slapd and Prosody"]
async fn no_change_is_lost_to_a_silent_cut_a_restart_or_a_failover() {
    let mut first = Slapd::with(Options { ldif: &crowd(20), syncprov: true, ..Options::default() }).await;
    let second = first.replica().await;
    let relays = [Relay::to(first.address()).await, Relay::to(second.address()).await];
    let office = Office::start(through(&[&relays[0], &relays[1]], &first, json!({"timeout": "2s"})), BY_HAND).await;
    let mut sessions = Vec::new();
    for number in 0..5 {
        sessions.push(office.log_in(&format!("u{number}")).await);
    }
    // After a failover, only a change that is newer than the account counts, and its time is in whole seconds.
    tokio::time::sleep(Duration::from_secs(1)).await;
    let disable = |login| [&first, &second].map(|slapd| slapd.disable(login));

    relays[0].forget_connections();
    disable("u0");
    sessions.remove(0).closed().await;

    disable("u1");
    first.restart().await;
    sessions.remove(0).closed().await;

    first.disable("u2");
    first.stop();
    second.disable("u2");
    sessions.remove(0).closed().await;
    second.disable("u3");
    sessions.remove(0).closed().await;

    run(&office.site).await;
    assert_eq!(audited(office.server(), "sync.shut_out").len(), 4);
    assert!(sessions[0].is_open().await);
}

#[tokio::test]
#[ignore = "needs slapd and Prosody"]
async fn a_reported_mass_departure_is_held_and_then_confirmed_in_few_searches() {
    const LEAVERS: usize = 200;
    let slapd = big_slapd().await;
    let dns: Vec<String> = (0..=LEAVERS).map(|number| user_dn(&format!("u{number}"))).collect();
    let staff = slapd.add_group("staff", &dns.iter().map(String::as_str).collect::<Vec<_>>());
    let directory = slapd.directory(json!({"required_groups": [staff]}));
    let office = Office::start(json!({"directories": [directory]}), BY_HAND).await;
    office.link(LEAVERS + 1).await;
    run(&office.site).await;

    let (deleted, outside) = dns[..LEAVERS].split_at(LEAVERS - 10);
    let leave = deleted.iter().map(|dn| delete(dn)).chain(outside.iter().map(|dn| without_member(&staff, dn)));
    slapd.apply(&leave.collect::<String>());
    let is_held = async || (held(&sync(&office.site, "status").await).len() == LEAVERS).then_some(());
    eventually("the hold", is_held).await;
    assert_eq!(audited(office.server(), "sync.shut_out"), NOTHING);

    let (result, traffic) = slapd.during(sync(&office.site, "approve")).await;
    assert_eq!((&result["good"], &result["counts"]), (&json!(true), &json!({"shut_out": LEAVERS})));
    assert!(traffic.searches() < LEAVERS / 2, "{}", traffic.searches());
}

#[tokio::test]
#[ignore = "needs slapd and Prosody"]
async fn the_status_and_doctor_name_what_a_server_lacks_to_report_changes() {
    let slapd = Slapd::start().await;
    let office = Office::start(slapd.settings(), BY_HAND).await;
    for words in [&["sync", "status"][..], &["doctor"]] {
        let text = office.site.run(words).await.stdout;
        assert_contains(&text, "corp is listed at each interval");
        assert_contains(&text, "it needs the syncprov overlay");
    }
}

#[tokio::test]
#[ignore = "needs 389 Directory Server and Prosody"]
async fn ds389_reports_its_leavers() {
    let server = Ds389::reporting_changes().await;
    let logins = ["ann", "ben", "cat", "dan", "eve", "fay", "gus", "hal"];
    for login in logins {
        server.add_user(login, &format!("objectClass: inetOrgPerson\nsn: Test\nuid: {login}\n"));
    }
    let (staff, members) =
        ("cn=staff,ou=groups,dc=example,dc=org", logins.map(|it| format!("member: {}\n", user_dn(it))));
    server.apply(&format!("dn: {staff}\nobjectClass: groupOfNames\n{}", members.concat()));
    let mut office = Office::start(json!({"directories": [server.directory(json!({}))]}), BY_HAND).await;
    assert_contains(office.site.run(&["doctor"]).await.stdout, "corp reports its changes by content synchronisation");

    for (login, required, change) in [
        ("ann", None, delete(&user_dn("ann"))),
        ("ben", None, replace(&user_dn("ben"), "nsAccountLock", "true")),
        ("cat", None, rename(&user_dn("cat"), "uid=cat", ELSEWHERE)),
        ("dan", Some(staff), without_member(staff, &user_dn("dan"))),
    ] {
        if let Some(group) = required {
            office.restart_with(json!({"directories": [server.directory(json!({"required_groups": [group]}))]})).await;
        }
        let session = office.log_in(login).await;
        run(&office.site).await;
        server.apply(&change);
        session.closed().await;
    }
}

#[tokio::test]
#[ignore = "needs Samba and Prosody"]
async fn active_directory_reports_its_leavers_to_an_ordinary_account() {
    let (samba, unit) = (Samba::shared(), format!("OU=Watched,{DOMAIN}"));
    let (dn, logins) = (|name: &str| format!("CN={name},{unit}"), ["w0", "w1", "w2", "w3", "w4", "w5", "w6", "w7"]);
    let password =
        STANDARD.encode(format!("\"{PASSWORD}\"").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    let user = |login| {
        format!(
            "dn: {}\nobjectClass: user\nsAMAccountName: {login}\nuserAccountControl: 512\nunicodePwd:: {password}\n\n",
            dn(login)
        )
    };
    let group = |name, members: &[&str]| {
        let members: String =
            members.iter().flat_map(|member| ["member: ".to_owned(), dn(member), "\n".to_owned()]).collect();
        format!("dn: {}\nobjectClass: group\n{members}\n", dn(name))
    };
    let groups =
        group("watched team", &["w4"]) + &group("watched staff", &["w0", "w1", "w2", "w3", "w5", "watched team"]);
    samba.apply(&format!("dn: {unit}\nobjectClass: organizationalUnit\n\n{}{groups}", logins.map(user).concat()));
    let directory = samba.directory(json!({"base_dn": unit, "required_groups": [dn("watched staff")]}));
    // Other tests write to this server, which uses up the early comparisons of ids. The next listing is 200 s away.
    let office = Office::start(json!({"directories": [directory]}), "5s").await;
    run(&office.site).await;
    assert_eq!(office.watching().await, json!({"follows_changes": true, "detail": "DirSync"}));
    let mut stays = office.log_in("w5").await;

    for (login, change) in [
        ("w0", delete(&dn("w0"))),
        ("w1", replace(&dn("w1"), "userAccountControl", "514")),
        ("w2", without_member(&dn("watched staff"), &dn("w2"))),
        ("w3", rename(&dn("w3"), "CN=w3", &format!("OU=Teams,{DOMAIN}"))),
        ("w4", delete(&dn("watched team"))),
    ] {
        let session = office.log_in(login).await;
        // Otherwise that run would search for the new account.
        run(&office.site).await;
        samba.apply(&change);
        session.closed().await;
    }
    assert!(stays.is_open().await);
}
