//! Reading a whole directory, as sync does.

use std::collections::BTreeMap;
use std::fs;
use std::time::{Duration, SystemTime};

use chatauth_identity::directory::{Directories, Directory, DirectorySettings, Dn, ListedUser, Listing};
use serde_json::{Value, json};

use super::templated;
use crate::support::ldap::{PASSWORD, fixture, line, replace};
use crate::support::samba::{DOMAIN, Samba};
use crate::support::slapd::{Options, PEOPLE, SERVICE, Slapd, group_dn, person, user_dn};
use crate::support::{assert_contains, eventually};

pub fn open(settings: &[Value]) -> Directories {
    let settings: Vec<DirectorySettings> = serde_json::from_value(json!(settings)).unwrap();
    Directories::new(&settings, false).unwrap()
}

pub fn first(directories: &Directories) -> &Directory {
    directories.iter().next().unwrap()
}

fn dns(texts: &[String]) -> Vec<Dn> {
    texts.iter().map(|text| Dn::parse(text).unwrap()).collect()
}

pub async fn list(directory: &Directory, groups: &[Dn]) -> (BTreeMap<String, ListedUser>, Listing) {
    let mut users = BTreeMap::new();
    let take = |user: ListedUser| assert!(users.insert(user.person.login.to_string(), user).is_none());
    let listing = directory.list_users(groups, take).await.unwrap();
    (users, listing)
}

/// Who among `logins` is in `group`. A listing, a single read and a login must all say the same.
async fn members(settings: impl Fn(Value) -> Value, group: &str, logins: &[&'static str]) -> Vec<&'static str> {
    let asked = dns(&[group.to_owned()]);
    let (plain, requiring) = (open(&[settings(json!({}))]), open(&[settings(json!({"required_groups": [group]}))]));
    let (unfiltered, filtered) = (list(first(&plain), &asked).await.0, list(first(&requiring), &[]).await.0);
    let mut members = Vec::new();
    for login in logins {
        let (directory, person) = requiring.look_up(login, |_| true).await.unwrap().found.unwrap();
        let admitted = directory.membership(&person).await.unwrap().admitted;
        let answers = [
            Some(filtered[*login].membership.admitted),
            unfiltered[*login].in_groups[0],
            Some(directory.read_user(&person.link, &[]).await.unwrap().unwrap().membership.admitted),
            first(&plain).read_user(&person.link, &asked).await.unwrap().unwrap().in_groups[0],
        ];
        assert_eq!(answers, [Some(admitted); 4], "{login} in {group}");
        members.extend(admitted.then_some(*login));
    }
    members
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_listing_agrees_with_logins_on_every_kind_of_group() {
    let groups = fs::read_to_string(fixture("groups.ldif")).unwrap();
    for database in ["", "overlay memberof"] {
        let slapd = Slapd::with(Options { database, ..Options::default() }).await;
        slapd.apply(&groups);
        slapd.add_user("carol", "objectClass: posixAccount\nuidNumber: 7\ngidNumber: 2000\nhomeDirectory: /\n");
        slapd.apply(&format!("dn: {}\nobjectClass: posixGroup\ngidNumber: 1\nmemberUid: BOB\n", group_dn("shouted")));
        let everyone = ["alice", "bob", "carol"];
        for (name, expected) in [
            ("by-member", &["alice"][..]),
            ("by-unique-member", &["alice"]),
            ("by-member-uid", &["alice"]),
            ("above-member-uid", &["alice"]),
            ("four-deep", &["alice"]),
            ("above-cycle", &["alice"]),
            ("bobs-cycle-2", &["bob"]),
            ("by-gid", &["carol"]),
            ("above-gid", &["carol"]),
            ("shouted", &[]),
        ] {
            assert_eq!(members(|more| slapd.directory(more), &group_dn(name), &everyone).await, expected, "{name}");
        }
    }
    let database = "access to attrs=member by * none\noverlay memberof";
    let slapd = Slapd::with(Options { database, ..Options::default() }).await;
    let outer = slapd.add_group("outer", &[&slapd.add_group("inner", &[&user_dn("alice")])]);
    assert_eq!(members(|more| slapd.directory(more), &outer, &["alice", "bob"]).await, ["alice"]);
}

#[tokio::test]
#[ignore = "needs Samba and root"]
async fn a_listing_of_active_directory_agrees_with_logins() {
    let samba = Samba::shared();
    let team = |name: &str| format!("CN={name},OU=Teams,{DOMAIN}");
    samba.apply(&format!("dn: {}\nobjectClass: group\nmember: {}\n", team("Above List"), team("List")));
    for (group, expected) in [
        (team("Outer"), &["alice"][..]),
        (team("All Lists (*)"), &["alice"]),
        (team("Above List"), &[]),
        (team("Above Contractors"), &["primary"]),
    ] {
        let found = members(|more| samba.directory(more), &group, &["alice", "bob", "primary"]).await;
        assert_eq!(found, expected, "{group}");
    }
    let everyone = format!("CN=Domain Users,CN=Users,{DOMAIN}");
    assert_eq!(members(|more| samba.directory(more), &everyone, &["bob"]).await, ["bob"]);

    let directories = open(&[samba.directory(json!({}))]);
    let directory = first(&directories);
    let (users, _) = list(directory, &[]).await;
    assert!(users["disabled"].person.disabled && !users["locked"].person.disabled);
    for since in [None, Some((SystemTime::now() - Duration::from_hours(1)).into())] {
        let mut with_photo = Vec::new();
        directory.list_photos(since, |id, photo| with_photo.extend(photo.map(|_| id))).await.unwrap();
        assert_eq!(with_photo, [users["alice"].person.link.entry.clone()]);
    }
    let held = dns(&[team("Any"), format!("CN=Any,DC=child,{DOMAIN}"), group_dn("any")]);
    assert_eq!(held.iter().map(|dn| directory.may_hold(dn)).collect::<Vec<_>>(), [true, false, false]);
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_listing_comes_in_pages_and_a_size_limit_is_an_error() {
    let logins = (0..1200).map(|number| format!("user{number}"));
    let people: String = logins.clone().map(|login| person(&user_dn(&login), &login, PASSWORD) + "\n").collect();
    let half: String = logins.step_by(2).map(|login| line("member", user_dn(&login))).collect();
    let nameless = format!("dn: cn=nameless,{PEOPLE}\nobjectClass: person\nsn: x\n");
    let ldif = format!("{people}dn: {}\nobjectClass: groupOfNames\n{half}\n{nameless}", group_dn("half"));
    let database = format!("limits dn.exact=\"{SERVICE}\" size.prtotal=unlimited");
    let slapd = Slapd::with(Options { ldif: &ldif, database: &database, ..Options::default() }).await;
    let directories = open(&[slapd.directory(json!({}))]);
    let asked = dns(&[group_dn("missing"), group_dn("half")]);
    let ((users, listing), traffic) = slapd.during(list(first(&directories), &asked)).await;
    assert_eq!(users.len(), 1202);
    assert_eq!(users.values().filter(|user| user.in_groups == [None, Some(true)]).count(), 600);
    assert!(traffic.requests.len() < 20, "{}", traffic.requests.len());
    assert!(matches!(&listing.doubtful_groups[..], [(0, cause)] if cause.contains("does not exist")));
    assert!(listing.skipped.unwrap().contains("cn=nameless"));

    let limited = open(&[slapd.directory(json!({"bind_dn": "cn=resetter,ou=services,dc=example,dc=org"}))]);
    let error = first(&limited).list_users(&[], drop).await.unwrap_err().to_string();
    assert!(error.contains("size.prtotal=unlimited"), "{error}");
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn doubt_is_an_error_that_names_its_cause() {
    let database = "access to attrs=uniqueMember by * search\naccess to attrs=employeeNumber by * none";
    let slapd = Slapd::with(Options { database, ..Options::default() }).await;
    slapd.apply(&(replace(&user_dn("alice"), "title", "twin") + &replace(&user_dn("bob"), "title", "twin")));
    let hidden = group_dn("hidden");
    slapd.apply(&format!("dn: {hidden}\nobjectClass: groupOfUniqueNames\nuniqueMember: {}\n", user_dn("alice")));
    let healthy = open(&[slapd.directory(json!({}))]);
    let alice = list(first(&healthy), &[]).await.0["alice"].person.link.clone();
    let fails = async |overrides: Value, cause: &str| {
        let directories = open(&[slapd.directory(overrides.clone())]);
        let mut link = alice.clone();
        if overrides["attributes"]["id"] == "title" {
            link.entry = chatauth_identity::model::EntryId::new("corp", "twin");
        }
        let listed = first(&directories).list_users(&[], drop).await.unwrap_err();
        for error in [listed, first(&directories).read_user(&link, &[]).await.unwrap_err()] {
            assert!(error.to_string().contains(cause), "{overrides}: {error}");
        }
    };
    fails(json!({"base_dn": "ou=gone,dc=example,dc=org"}), "check base_dn").await;
    fails(json!({"required_groups": [group_dn("gone")]}), "check required_groups").await;
    fails(json!({"bind_password": "wrong"}), "bind_password").await;
    fails(json!({"attributes": {"id": "title"}}), "shares its title").await;
    fails(templated(), "user_dn_template").await;

    let blind = open(&[slapd.directory(json!({"attributes": {"id": "employeeNumber"}}))]);
    assert_contains(first(&blind).read_user(&alice, &[]).await.unwrap_err(), "no usable employeeNumber");
    let above = slapd.add_group("above", &[&hidden]);
    let requiring = open(&[slapd.directory(json!({"required_groups": [above]}))]);
    assert_contains(first(&requiring).list_users(&[], drop).await.unwrap_err(), "are hidden");
    assert_eq!(list(first(&healthy), &dns(&[above])).await.0["alice"].in_groups, [None]);

    // It keeps its connection, so the server hangs in the listing itself.
    let impatient = open(&[slapd.directory(json!({"timeout": "1s"}))]);
    eventually("an answer in time", async || first(&impatient).list_users(&[], drop).await.ok()).await;

    let referral = "objectClass: referral\nobjectClass: extensibleObject\nref: ldap://elsewhere.invalid/o=branch";
    slapd.apply(&format!("dn: ou=branch,{PEOPLE}\n{referral}\n"));
    fails(json!({}), "referral").await;
    slapd.hang();
    assert_contains(first(&impatient).list_users(&[], drop).await.unwrap_err(), "no answer");
    assert_contains(first(&impatient).read_photo_of(&alice).await.map(drop).unwrap_err(), "no answer");
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn photos_are_listed_whole_or_since_a_time() {
    let photo = b"\xff\xd8\xffphoto\xff\xd9";
    let old =
        person(&user_dn("old"), "old", PASSWORD) + &line("jpegPhoto", photo) + "modifyTimestamp: 20200101000000Z\n";
    let slapd = Slapd::with(Options { ldif: &old, ..Options::default() }).await;
    let directories = open(&[slapd.directory(json!({}))]);
    let directory = first(&directories);
    let (users, _) = list(directory, &[]).await;
    let link = |login: &str| &users[login].person.link;
    for (since, expected) in [(None, &["old"][..]), (Some(SystemTime::now().into()), &["alice", "bob"])] {
        let mut found = Vec::new();
        directory.list_photos(since, |id, photo| found.push((id, photo.is_some()))).await.unwrap();
        assert_eq!(
            found,
            expected.iter().map(|login| (link(login).entry.clone(), since.is_none())).collect::<Vec<_>>()
        );
    }
    assert_eq!(directory.read_photo_of(link("old")).await.unwrap().unwrap().bytes, photo);
    assert!(directory.read_photo_of(link("bob")).await.unwrap().is_none());
}
