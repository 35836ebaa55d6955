//! `required_groups` and `root_groups` on OpenLDAP.

use std::fs;

use serde_json::json;

use super::{Chat, templated};
use crate::support::ldap::{PASSWORD, fixture, line, overlay, replace};
use crate::support::slapd::{Options, PEOPLE, Slapd, group_dn, person, user_dn};
use crate::support::tinode::uid;
use crate::support::traffic::Request;

fn groups_ldif() -> String {
    fs::read_to_string(fixture("groups.ldif")).unwrap()
}

/// That alice is in `group` and bob is not, for admission and for the level.
async fn assert_holds_only_alice(directory: &serde_json::Value, group: &str) {
    let chat = Chat::on(overlay(directory.clone(), json!({"required_groups": [group], "root_groups": [group]}))).await;
    let reply = chat.login("alice").await;
    assert_eq!(reply["rec"]["authlvl"], "root", "{group}: {reply}");
    assert_eq!(chat.outcome("bob").await, "denied", "{group}");
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn every_kind_of_group_resolves_with_the_preset_alone() {
    let names = [
        "by-member",
        "by-unique-member",
        "by-member-uid",
        "above-member",
        "above-unique-member",
        "above-member-uid",
        r"R&D (*)\, Žilina\\x",
        "four-deep",
        "cycle-2",
        "above-cycle",
    ];
    for database in ["", "overlay memberof"] {
        let slapd = Slapd::with(Options { database, ..Options::default() }).await;
        slapd.apply(&groups_ldif());
        for name in names {
            assert_holds_only_alice(&slapd.directory(json!({})), &group_dn(name)).await;
        }
        assert_holds_only_alice(&slapd.directory(templated()), &group_dn("four-deep")).await;
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn member_of_is_enough_where_member_lists_are_hidden() {
    let database = "access to attrs=member by * none\noverlay memberof";
    let slapd = Slapd::with(Options { database, ..Options::default() }).await;
    let mut member = user_dn("alice");
    for name in ["inner", "middle", "outer"] {
        member = slapd.add_group(name, &[&member]);
        assert_holds_only_alice(&slapd.directory(json!({})), &member).await;
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn group_dns_and_attribute_names_match_in_any_case_and_spacing() {
    for database in ["", "overlay memberof"] {
        let slapd = Slapd::with(Options { database, ..Options::default() }).await;
        let inner = slapd.add_group("Chat Üsers", &["UID=ALICE , ou=People,dc=example,dc=org"]);
        slapd.add_group("Outer", &[&inner]);
        let attributes = json!({
            "id": "ENTRYUUID", "login": "UID", "name": ["CN"], "member": ["MEMBER"], "member_of": ["memberof"],
        });
        let directory = slapd.directory(json!({"attributes": attributes, "base_dn": "OU=People, DC=Example, DC=Org"}));
        for group in [
            "CN=CHAT ÜSERS,OU=GROUPS,DC=EXAMPLE,DC=ORG",
            " cn = chat  üsers , ou=groups,  dc=example,dc=org ",
            r"cn=Chat\20\C3\9Csers,ou=groups,dc=example,dc=org",
            "CN=outer, OU=Groups, DC=Example, DC=Org",
        ] {
            assert_holds_only_alice(&directory, group).await;
        }
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn special_characters_in_a_users_dn_or_login_stay_text_in_a_group_filter() {
    let slapd = Slapd::with(Options { ldif: &groups_ldif(), ..Options::default() }).await;
    let names = ["*", "a*", "Doe\\, J. (ext)", "x)(cn=*", "back\\\\slash", "Žofie"];
    let dn = |kind: &str, name: &str| format!("cn={name}{kind},{PEOPLE}");
    let members = names.map(|name| dn(" in", name));
    let inner = slapd.add_group("inner", &members.each_ref().map(String::as_str));
    let required = [slapd.add_group("outer", &[&inner]), group_dn("by-member-uid")];
    let chat = Chat::on(slapd.directory(json!({"required_groups": required}))).await;
    for (number, name) in names.into_iter().enumerate() {
        for (kind, login, expected) in [(" in", format!("in{number}"), "ok"), ("", format!("out{number}"), "denied")] {
            slapd.apply(&person(&dn(kind, name), &login, PASSWORD));
            assert_eq!(chat.outcome(&login).await, expected, "{name}{kind}");
        }
    }
    for login in ["*", "ali*", "x)(memberUid=alice"] {
        slapd.apply(&person(&format!("sn={},{PEOPLE}", login.len()), login, PASSWORD));
        assert_eq!(chat.outcome(login).await, "denied", "{login}");
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn an_outsider_is_denied_only_after_the_right_password() {
    let slapd = Slapd::start().await;
    let required = [group_dn("missing"), slapd.add_group("chat", &[&user_dn("alice")])];
    let admins = slapd.add_group("admins", &[&user_dn("bob")]);
    for way in [json!({}), templated()] {
        let groups = json!({"required_groups": required, "root_groups": [admins]});
        let chat = Chat::on(overlay(slapd.directory(way.clone()), groups)).await;
        assert_eq!(chat.login("alice").await["rec"]["authlvl"], "auth", "{way}");
        for wrong in ["bob:wrong", "bob:"] {
            assert_eq!(chat.outcome_of(wrong).await, "failed", "{way}");
        }
        assert_eq!(chat.outcome("bob").await, "denied", "{way}");
        chat.assert_logged("none of required_groups");
        assert_eq!(chat.tinode.link(&uid(1), &format!("bob:{PASSWORD}")).await["err"], "denied", "{way}");
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn groups_are_checked_at_every_login() {
    let slapd = Slapd::start().await;
    let (alice, bob) = (user_dn("alice"), user_dn("bob"));
    let team = slapd.add_group("team", &[&alice]);
    let (users, admins) = (slapd.add_group("users", &[&team]), slapd.add_group("admins", &[&bob]));
    let chat = Chat::on(slapd.directory(json!({"required_groups": [users], "root_groups": [admins]}))).await;
    chat.first_login("alice", &uid(1)).await;
    for (group, member, level) in [
        (&admins, &team, Some("root")),
        (&admins, &bob, Some("auth")),
        (&team, &bob, None),
        (&team, &alice, Some("auth")),
        (&users, &bob, None),
    ] {
        slapd.apply(&replace(group, "member", member));
        let reply = chat.login("alice").await;
        assert_eq!(reply["rec"]["authlvl"].as_str(), level, "{group} {member}");
        assert_eq!(reply["rec"]["uid"] == uid(1), reply["err"] != "denied");
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_login_lists_no_group_and_no_tree_and_gets_past_size_limits() {
    let crowd = (0..2000).map(|number| user_dn(&format!("user{number}")));
    let people: String = crowd.clone().take(50).map(|dn| person(&dn, "crowd", PASSWORD) + "\n").collect();
    let group = |name: &str, members: &str| format!("dn: {}\nobjectClass: groupOfNames\n{members}\n", group_dn(name));
    let everyone: String = crowd.chain([user_dn("alice")]).map(|dn| line("member", dn)).collect();
    let both = line("member", user_dn("alice")) + &line("member", user_dn("bob"));
    let teams: String = (0..25).map(|number| group(&format!("team{number}"), &both)).collect();
    let ldif = [
        people,
        teams,
        group("everyone", &everyone),
        group("above", &line("member", group_dn("everyone"))),
        group("ranged", &(line("member", user_dn("user0")) + &line("member;range=1500-2999", user_dn("alice")))),
    ];
    let global = "sizelimit 4\nattributeoptions range=";
    let slapd = Slapd::with(Options { global, ldif: &ldif.concat(), ..Options::default() }).await;
    for name in ["everyone", "above", "ranged"] {
        assert_holds_only_alice(&slapd.directory(json!({})), &group_dn(name)).await;
    }
    let traffic = slapd.traffic();
    for attribute in ["member", "uniqueMember", "memberUid"] {
        assert!(!traffic.asks_for(attribute), "{attribute}");
    }
    for (_, request) in &traffic.requests {
        if let Request::Search { base, filter } = request {
            let names_whom_it_wants = ["=alice", "=bob", "=cn="].iter().any(|name| filter.contains(name));
            assert!(names_whom_it_wants || *base == user_dn("alice"), "{base} {filter}");
        }
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_login_that_many_entries_share_fetches_two_of_them() {
    let people = (0..50).map(|number| person(&user_dn(&format!("user{number}")), "crowd", PASSWORD) + "\n");
    let slapd = Slapd::with(Options { ldif: &people.collect::<String>(), ..Options::default() }).await;
    let chat = Chat::with(slapd.settings()).await;
    assert_eq!(chat.outcome("crowd").await, "failed");
    let found = crate::support::eventually("the search's result", async || {
        slapd.traffic().requests.into_iter().find_map(|(_, request)| match request {
            Request::Found(entries) => Some(entries),
            _ => None,
        })
    });
    assert_eq!(found.await, 2);
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_posix_group_holds_those_whose_primary_group_it_is() {
    let slapd = Slapd::with(Options { ldif: &groups_ldif(), ..Options::default() }).await;
    let posix = "add: objectClass\nobjectClass: posixAccount\n-\nadd: uidNumber\nuidNumber: 7\n-\n\
                 add: gidNumber\ngidNumber: 2000\n-\nadd: homeDirectory\nhomeDirectory: /\n";
    slapd.apply(&format!("dn: {}\nchangetype: modify\n{posix}", user_dn("alice")));
    for (way, name) in [(json!({}), "by-gid"), (json!({}), "above-gid"), (templated(), "by-gid")] {
        assert_holds_only_alice(&slapd.directory(way), &group_dn(name)).await;
    }
}
