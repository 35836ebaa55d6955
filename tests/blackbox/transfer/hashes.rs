//! Other systems' hashes.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::json;

use super::{BCRYPT, assert_problems, counts, export, import, sample};
use crate::support::assert_contains;
use crate::support::site::Site;
use crate::support::tinode::{outcome, uid};

const OURS: &str = "argon2id m=8,t=1,p=1";

/// Moves the accounts to `site` through an export. There each refuses a wrong password, takes the right one, and
/// still takes it once that has replaced the hash.
async fn assert_moves_in(first: &Site, site: Site, users: &[[&str; 3]]) {
    import(&site, export(first).await, &[]).await.success();
    let server = site.start().await;
    let (tinode, accounts) = (server.tinode(), site.accounts().await);
    assert_eq!(accounts.len(), users.len());
    for (number, [login, password, scheme]) in (0..).zip(users) {
        assert_eq!(accounts.iter().find(|account| account["login"] == *login).unwrap()["password_scheme"], *scheme);
        for (typed, expected) in [(&password[..password.len() - 1], "failed"), (password, "ok")] {
            assert_eq!(outcome(&tinode.auth(&format!("{login}:{typed}")).await), expected, "{login}");
        }
        assert_eq!(outcome(&tinode.link(&uid(number), &format!("{login}:{password}")).await), "ok", "{login}");
    }
    for account in site.accounts().await {
        assert_eq!(account["password_scheme"], OURS, "{account}");
    }
}

#[tokio::test]
async fn every_kind_of_hash_survives_an_export_and_is_replaced_at_the_first_login() {
    let (first, list) = (Site::new(), sample("hashes.tsv"));
    import(&first, &list, &[]).await.success();
    let rows = list.lines().skip(1).map(|row| row.split('\t').collect::<Vec<_>>());
    let users: Vec<_> = rows.map(|cells| [cells[0], "Grüße, 2024", cells[2]]).collect();
    assert_moves_in(&first, Site::new(), &users).await;
}

#[tokio::test]
async fn a_hash_in_base64_is_not_the_password() {
    let (site, wrapped) = (Site::new(), "e1NTSEF9WWxFa0pwc0tVa2hPUEtTZWtxaFNiQnhwa0Y3TW54QzU=");
    import(&site, format!("login,userPassword\nalice,{wrapped}\n"), &[]).await.success();
    let server = site.start().await;
    for (typed, expected) in
        [(wrapped, "failed"), ("{SSHA}YlEkJpsKUkhOPKSekqhSbBxpkF7MnxC5", "failed"), ("password", "ok")]
    {
        assert_eq!(outcome(&server.tinode().auth(&format!("alice:{typed}")).await), expected, "{typed}");
    }
}

#[tokio::test]
async fn a_hash_that_cannot_be_used_is_named_with_its_cause() {
    let md5 = STANDARD.encode("{SMD5}A9De9kJANxOT3fswuwcipeEyzmo=");
    let rows = [
        (format!("aa,{md5},"), "looks like a hash"),
        (format!("bb,,{md5}"), "an MD5 hash"),
        ("cc,5f4dcc3b5aa765d61d8327deb882cf99,".to_owned(), "looks like a hash"),
        ("dd,ZGF2ZTEyMzQ=,".to_owned(), "looks like base64"),
        (format!("ee,,{{CRYPT}}!{BCRYPT}"), "locked"),
        (format!("ff,{{CRYPT}}{},", BCRYPT.replace("$04$", "$15$")), "bcrypt may have"),
        (format!("gg,,{{CRYPT}}$6$rounds=999999999$salt${}", ".".repeat(86)), "SHA-crypt may have"),
        (format!("hh,,pbkdf2_sha256$4000000000$salt${}=", "A".repeat(43)), "PBKDF2 may have"),
        ("ii,,{SSHA}YlEkJpsKUkhOPKSekqhS".to_owned(), "damaged"),
    ];
    let list = format!("login,userPassword,hash\n{}\n", rows.each_ref().map(|(row, _)| row.as_str()).join("\n"));
    let expected: Vec<_> = (2..).zip(rows.map(|(_, words)| words)).collect();
    assert_problems(import(&Site::new(), list, &[]).await, &expected);
}

#[tokio::test]
async fn a_password_that_would_multiply_the_cost_of_sha_crypt_is_not_computed() {
    // Of that very password.
    let (site, hash) = (Site::new(), "$5$rounds=1000000$salt$o0jm90h0DKTGFii8bqIriZc3NYNow1GpWR8nm/C4.Y8");
    import(&site, format!("login,hash\nslow,{hash}\n"), &[]).await.success();
    let server = site.start().await;
    assert_eq!(outcome(&server.tinode().auth(&format!("slow:{}", "a".repeat(129))).await), "failed");
}

#[tokio::test]
async fn synapses_users_log_in_with_its_pepper() {
    // By Synapse's `hash_password`. The second password and the pepper together pass bcrypt's 72 bytes.
    let table = "name,password_hash\n\
        @ann:example.org,$2b$04$QklDBXg.5/Miznujs66koeMQbUKxsuACczgbdUw2le4anSdXqfE6G\n\
        @long:example.org,$2b$04$2Z8JFzxjkPcaA3SaxAYOzOTa26fF8OsdVZJGYCvzscBbQdo2uk.rq\n";
    let first = Site::new();
    let output = import(&first, table, &["--hashes-from", "synapse"]).await;
    assert!(output.stdout.contains("passwords.synapse_pepper"), "{output:?}");
    assert_eq!(counts(output), [2, 0, 0]);

    let site = Site::new().with(json!({"passwords": {"synapse_pepper_file": "pepper"}}));
    site.write("pepper", "a pinch of pépper\n");
    let scheme = "synapse bcrypt cost=4";
    assert_moves_in(&first, site, &[["ann", "10m²-Zimmer", scheme], ["long", &"a".repeat(60), scheme]]).await;
}

#[tokio::test]
async fn rocket_chats_users_log_in() {
    let rows = "ann,$2b$04$baWMs7BF5tT/QIF4/IWHGemEpiJuFwxmIaiNbMFOjzH3uvB9Xzmtq\n\
        long,$2b$04$McFMtluzyTPnhwvK9FLvxur7AHQ8NBUDVVaCA.FNyKQk3vnDvCFUG\n\
        newer,\"$argon2id$v=19$m=8,t=1,p=1$V7PYRDgry/ULiTUcGOdHfQ$RoKKjHnBHOK6kj93jPxmOeS5WWpnZ5pVBmzDU9uR4xw\"\n";
    let users = [
        ["ann", "Grüße😀2024", "rocketchat bcrypt cost=4"],
        ["long", &"a".repeat(80), "rocketchat bcrypt cost=4"],
        ["newer", "argon123", &format!("rocketchat {OURS}")],
    ];
    let option = &["--hashes-from", "rocketchat"][..];
    for (header, options) in [("login,hash", option), ("username,services.password.bcrypt", &[])] {
        let first = Site::new();
        import(&first, format!("{header}\n{rows}"), options).await.success();
        assert_moves_in(&first, Site::new(), &users).await;
    }
    let site = Site::new();
    assert_contains(import(&site, format!("login,hash\n{rows}"), &["--dry-run"]).await.success(), "--hashes-from");
    let other = import(&site, "login,hash\nann,{SSHA}YlEkJpsKUkhOPKSekqhSbBxpkF7MnxC5\n", option).await;
    assert_problems(other, &[(2, "makes no hash of this kind")]);
}
