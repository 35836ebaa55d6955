//! What a first login tells Tinode about the person.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::json;

use super::{Chat, tags, templated};
use crate::support::ldap::{PASSWORD, line, overlay, replace};
use crate::support::slapd::{Slapd, user_dn};
use crate::support::tinode::uid;

fn jpeg(length: usize) -> Vec<u8> {
    [&[0xFF, 0xD8, 0xFF, 0xE0], &vec![7; length - 6][..], &[0xFF, 0xD9]].concat()
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_first_login_brings_the_name_the_photo_and_the_tags() {
    let slapd = Slapd::start().await;
    let alice = user_dn("alice");
    slapd.apply(&format!("dn: {alice}\nchangetype: modify\nadd: jpegPhoto\n{}", line("jpegPhoto", jpeg(3000))));
    let groups = [slapd.add_group("Night Shift", &[&alice]), slapd.add_group("others", &[&user_dn("bob")])];
    for way in [json!({}), templated()] {
        let chat = Chat::on(overlay(slapd.directory(way.clone()), json!({"tag_groups": groups}))).await;
        let reply = chat.login("alice").await;
        let photo = json!({"type": "jpeg", "data": STANDARD.encode(jpeg(3000))});
        let expected = json!({"auth": "JRWPAS", "anon": "N", "public": {"fn": "Alice Adams", "photo": photo}});
        assert_eq!(reply["newacc"], expected, "{way}");
        assert_eq!(
            tags(&reply),
            ["basic:alice", "email:alice.adams@mail.example.org", "group:night-shift", "tel:+491512345678"]
        );
        assert_eq!((&reply["rec"]["authlvl"], &reply["rec"]["features"]), (&json!("auth"), &json!("V")));
        assert_eq!(chat.tinode.call("rtagns", json!({})).await["strarr"], json!(["basic", "email", "tel", "group"]));
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn the_photo_is_asked_for_only_when_it_will_be_sent() {
    let slapd = Slapd::start().await;
    slapd.add_user("carol", &line("jpegPhoto", jpeg(3000)));
    let required = json!({"required_groups": [slapd.add_group("chat", &[&user_dn("carol")])]});
    for way in [json!({}), templated()] {
        let chat = Chat::on(overlay(slapd.directory(way.clone()), required.clone())).await;
        assert!(slapd.during(chat.first_login("carol", &uid(1))).await.1.asks_for("jpegPhoto"), "{way}");
        let others =
            async { [chat.outcome("carol").await, chat.outcome_of("alice:wrong").await, chat.outcome("bob").await] };
        let (outcomes, traffic) = slapd.during(others).await;
        assert_eq!(outcomes, ["ok", "failed", "denied"], "{way}");
        assert!(!traffic.asks_for("jpegPhoto"), "{way}: {traffic:#?}");
    }
    let chat = Chat::with(slapd.settings()).await;
    let (_, traffic) = slapd.during(chat.tinode.link(&uid(1), &format!("carol:{PASSWORD}"))).await;
    assert!(traffic.searches() > 0 && !traffic.asks_for("jpegPhoto"));
    let chat = Chat::on(slapd.directory(json!({"attributes": {"photo": []}}))).await;
    assert!(!slapd.during(chat.first_login("carol", &uid(1))).await.1.asks_for("jpegPhoto"));
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_huge_or_broken_photo_is_left_out() {
    let slapd = Slapd::start().await;
    let png = b"\x89PNG\r\n\x1a\n....IEND\xae\x42\x60\x82".to_vec();
    let photos = [
        (vec![jpeg(90 * 1024)], Some("jpeg")),
        (vec![png], Some("png")),
        (vec![b"text".to_vec(), jpeg(100)], Some("jpeg")),
        (vec![jpeg(90 * 1024 + 1)], None),
        (vec![jpeg(3 << 20)], None),
        (vec![jpeg(3000)[..2000].to_vec()], None),
        (vec![b"<svg onload=alert(1)>".to_vec()], None),
        (vec![vec![0xFF]], None),
    ];
    for (number, (values, _)) in photos.iter().enumerate() {
        slapd.add_user(
            &format!("user{number}"),
            &values.iter().map(|value| line("jpegPhoto", value)).collect::<String>(),
        );
    }
    for way in [json!({}), templated()] {
        let chat = Chat::on(slapd.directory(way.clone())).await;
        for (number, (_, format)) in photos.iter().enumerate() {
            let reply = chat.first_login(&format!("user{number}"), &uid(number)).await;
            assert_eq!(reply["newacc"]["public"]["photo"]["type"].as_str(), *format, "{way} {number}");
        }
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn missing_odd_or_several_values_do_not_stop_a_login_and_the_choice_is_stable() {
    let slapd = Slapd::start().await;
    let long_mail = format!("mail: {}@example.org\n", "m".repeat(90));
    let people: [(&str, &str, &[&str]); 8] = [
        ("", "user0", &[]),
        ("mail: b@example.org\nmail: A@example.org\ncn: Zed\ncn: Abe\n", "Abe", &["email:a@example.org"]),
        ("mail: A@example.org\nmail: b@example.org\ncn: Abe\ncn: Zed\n", "Abe", &["email:a@example.org"]),
        ("mail: not an address\nmail: z@example.org\n", "user3", &["email:z@example.org"]),
        ("mail: o'brien@example.org\ntelephoneNumber: ask reception\n", "user4", &[]),
        (&long_mail, "user5", &[]),
        ("displayName: Žofie <b>\ndisplayName;lang-de: Andere\n", "Žofie <b>", &[]),
        (&(line("displayName", " Two\r\nLines ") + "telephoneNumber: (030) 12-34\n"), "Two Lines", &["tel:0301234"]),
    ];
    let chat = Chat::with(slapd.settings()).await;
    for (number, (more, name, other_tags)) in people.into_iter().enumerate() {
        let login = format!("user{number}");
        slapd.add_user(&login, more);
        let reply = chat.login(&login).await;
        assert_eq!(reply["newacc"]["public"], json!({"fn": name}), "{more}");
        assert_eq!(tags(&reply), [&[format!("basic:{login}").as_str()], other_tags].concat(), "{more}");
    }

    let nameless = "objectClass: account\nobjectClass: simpleSecurityObject\n";
    slapd.apply(&format!("dn: {}\n{nameless}userPassword: {PASSWORD}\n", user_dn("nameless")));
    assert_eq!(chat.login("nameless").await["newacc"]["public"], json!({"fn": "nameless"}));
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_changed_entry_shows_at_the_next_login() {
    let slapd = Slapd::start().await;
    let chat = Chat::with(slapd.settings()).await;
    chat.first_login("bob", &uid(1)).await;
    slapd.apply(&replace(&user_dn("bob"), "mail", "bob@new.example.org"));
    assert_eq!(tags(&chat.login("bob").await), ["basic:bob", "email:bob@new.example.org"]);

    slapd.apply(&replace(&user_dn("bob"), "userPassword", "another one"));
    assert_eq!(chat.outcome("bob").await, "failed");
    assert_eq!(chat.outcome_of("bob:another one").await, "ok");
}
