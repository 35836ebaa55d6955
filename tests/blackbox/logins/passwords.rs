//! How passwords are hashed.

use argon2::{Argon2, Params, PasswordHasher};
use serde_json::json;

use crate::support::relay::Relay;
use crate::support::site::Site;
use crate::support::slapd::{Slapd, person, user_dn};
use crate::support::tinode::{outcome, token, uid};

#[tokio::test]
async fn the_default_hash_is_argon2id_with_19_mib_and_two_passes() {
    let site = Site::new().with_real_hash();
    site.add_account("alice", "alice123").await;

    assert_eq!(site.account("alice").await["password_scheme"], "argon2id m=19456,t=2,p=1");
    let server = site.start().await;
    assert_eq!(outcome(&server.tinode().auth("alice:alice123").await), "ok");
}

#[tokio::test]
async fn a_login_rehashes_with_the_current_settings_and_changes_nothing_else() {
    let mut site = Site::new();
    let server = site.start().await;
    server.tinode().sign_up(&uid(0), "alice:alice123").await;
    server.tinode().sign_up(&uid(1), "bob:bob123").await;
    let token = token(&server.tinode().generate(&uid(0)).await);
    server.stop().await;

    let argon2 = json!({"memory_kib": 64, "iterations": 3, "parallelism": 2});
    site.configure(json!({"passwords": {"argon2": argon2}}));
    let server = site.start().await;
    let tinode = server.tinode();
    assert_eq!(outcome(&tinode.auth("bob:wrong-password").await), "failed");
    assert_eq!(outcome(&tinode.auth("alice:alice123").await), "ok");

    assert_eq!(site.account("alice").await["password_scheme"], "argon2id m=64,t=3,p=2");
    assert_eq!(outcome(&tinode.auth("alice:alice123").await), "ok");
    assert_eq!(outcome(&tinode.auth(&token).await), "ok");
    assert_eq!(site.account("bob").await["password_scheme"], "argon2id m=8,t=1,p=1");
}

#[tokio::test]
async fn a_hash_that_needs_more_memory_than_the_current_settings_still_verifies() {
    let mut site = Site::new().with(json!({"passwords": {"argon2": {"memory_kib": 4096}}}));
    site.add_account("alice", "alice123").await;

    site.configure(json!({"passwords": {"argon2": {"memory_kib": 8}}}));
    let server = site.start().await;

    assert_eq!(outcome(&server.tinode().auth("alice:alice123").await), "ok");
}

/// A password as one keyboard or server spells it, and as another does.
const SPELLINGS: [(&str, &str); 7] = [
    ("Grüße-2024", "Gru\u{308}ße-2024"),
    ("no\u{a0}break space", "no break space"),
    ("ﬁve ﬁshes", "five fishes"),
    ("ｆｕｌｌ width", "full width"),
    ("soft\u{ad}hyphen", "softhyphen"),
    ("zero\u{200b}width", "zero width"),
    ("I \u{2764}\u{fe0f} chat", "I \u{2764} chat"),
];

#[tokio::test]
async fn a_password_logs_in_however_it_is_spelled() {
    let site = Site::new();
    let server = site.start().await;
    let tinode = server.tinode();
    for (number, (set, typed)) in
        SPELLINGS.into_iter().flat_map(|(one, other)| [(one, other), (other, one)]).enumerate()
    {
        tinode.sign_up(&uid(number), &format!("user{number}:{set}")).await;
        for password in [typed, set] {
            assert_eq!(
                outcome(&tinode.auth(&format!("user{number}:{password}")).await),
                "ok",
                "{set:?} as {password:?}"
            );
        }
    }
    for wrong in ["Gruße-2024", "grüße-2024", "Grüsse-2024", "\u{ad}"] {
        assert_eq!(outcome(&tinode.auth(&format!("user0:{wrong}")).await), "failed");
    }
    assert_eq!(outcome(&tinode.auth("user0:Grüße-2024").await), "ok", "four attempts count as four");
    assert_eq!(outcome(&tinode.add(&uid(99), "short:ab\u{ad}\u{ad}\u{ad}\u{ad}").await), "policy");
}

#[tokio::test]
async fn a_hash_of_any_spelling_still_matches_and_its_first_login_opens_it_to_the_others() {
    let argon2 = |text: &str| {
        let hasher = Argon2::from(Params::new(8, 1, 1, None).unwrap());
        hasher.hash_password_with_salt(text.as_bytes(), b"sixteen byte salt").unwrap().to_string()
    };
    // What was hashed, what its owner types first, and what works from then on.
    let mut cases: Vec<_> = SPELLINGS.iter().map(|&(typed, other)| (argon2(typed), typed, other)).collect();
    cases.extend([
        (argon2("Grüße-2024"), "Gru\u{308}ße-2024", "Grüße-2024"),
        (argon2("Gru\u{308}ße-2024"), "Grüße-2024", "Gru\u{308}ße-2024"),
        // Synapse hashes the NFKC form.
        (bcrypt::hash("10m2-Zimmer", 4).unwrap(), "10m²-Zimmer", "10m2-Zimmer"),
        (bcrypt::hash("10m2\u{ad}Zimmer", 4).unwrap(), "10m²\u{ad}Zimmer", "10m2Zimmer"),
    ]);
    let site = Site::new();
    let rows: Vec<_> =
        cases.iter().enumerate().map(|(number, (hash, ..))| format!("user{number},\"{hash}\"\n")).collect();
    site.write("people.csv", format!("login,hash\n{}", rows.concat()));
    site.run(&["import", "people.csv"]).await.success();
    let server = site.start().await;

    for (number, (_, first, later)) in cases.into_iter().enumerate() {
        for typed in [first, later, first] {
            assert_eq!(
                outcome(&server.tinode().auth(&format!("user{number}:{typed}")).await),
                "ok",
                "{number}: {typed:?}"
            );
        }
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_directory_gets_the_password_as_it_was_typed_and_once() {
    let slapd = Slapd::start().await;
    let (composed, decomposed) = SPELLINGS[0];
    slapd.apply(&person(&user_dn("carol"), "carol", composed));
    let relay = Relay::to(slapd.address()).await;
    let site = Site::new()
        .with(json!({"directories": [slapd.directory(json!({"urls": [format!("ldap://{}", relay.address)]}))]}));
    let server = site.start().await;

    assert_eq!(outcome(&server.tinode().auth(&format!("carol:{decomposed}")).await), "failed");
    assert!(relay.saw(decomposed) && !relay.saw(composed));
    assert_eq!(outcome(&server.tinode().auth(&format!("carol:{composed}")).await), "ok");
}
