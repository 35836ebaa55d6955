//! A directory's people, from LDIF.

use std::fs;

use serde_json::json;

use super::{assert_problems, counts, export, import, people, sample, sample_path};
use crate::support::site::{Site, Store};
use crate::support::tinode::outcome;

const SSHA: &str = "userPassword: {SSHA}YlEkJpsKUkhOPKSekqhSbBxpkF7MnxC5";

on_each_store!(people_keep_their_password_profile_lock_and_end_date);
async fn people_keep_their_password_profile_lock_and_end_date(store: Store) {
    let (site, file) = (Site::on(store), sample("ldif/slapcat.ldif"));
    let server = site.start().await;
    assert_eq!(counts(import(&site, &file, &[]).await), [6, 0, 4]);
    for (secret, expected) in [
        ("alice:alice123", "ok"),
        ("žofie:žofie123", "ok"),
        ("carol:carol123", "ok"),
        ("dave:dave1234", "ok"),
        ("locked:locked123", "denied"),
        ("gone:gone1234", "expired"),
        ("reader:reader123", "failed"),
    ] {
        assert_eq!(outcome(&server.tinode().auth(secret).await), expected, "{secret}");
    }
    let (alice, zofie) = (site.account("alice").await, site.account("žofie").await);
    assert_eq!(
        json!([alice["name"], alice["email"], alice["expires_at"]]),
        json!(["Alice Müller", "alice@example.org", null])
    );
    assert_eq!(zofie["name"], "Zofie of the Department for Names That Are Too Long for One Line of a File");
    assert_eq!(zofie["expires_at"], "2099-01-31T12:00:00.000Z");

    let before = export(&site).await;
    assert_eq!(counts(import(&site, &file, &[]).await), [0, 6, 4]);
    assert_eq!(export(&site).await, before);
}

#[tokio::test]
async fn every_way_of_writing_the_entries_gives_the_same_accounts() {
    let files = fs::read_dir(sample_path("ldif")).unwrap().map(|file| fs::read_to_string(file.unwrap().path()));
    let slapcat = sample("ldif/slapcat.ldif");
    let photo = format!("sn: Test\njpegPhoto:: /9j/{}\n", format!("\n {}", "A".repeat(76)).repeat(4000));
    let edited = [
        format!("\u{feff}{}", slapcat.replace('\n', "\r\n")),
        format!("{}version: 1\n{}", "# a comment\n that goes on\n".repeat(20), slapcat.replace("\n\n", "\n")),
        slapcat.replace("\n\n", "\n \n").replace("userPassword", "USERPASSWORD;binary").trim_end().to_owned(),
        slapcat.replace("uid: carol", "changetype: add\nuid: aaa\nuid: carol\ncn;lang-de: Aaa").replacen(
            "sn: Test\n",
            &photo,
            1,
        ),
    ];
    let mut first = None;
    for (index, file) in files.map(Result::unwrap).chain(edited).enumerate() {
        let site = Site::new();
        assert_eq!(counts(import(&site, &file, &[]).await), [6, 0, 4], "file {index}");
        let people = people(&site).await;
        assert_eq!(&people, first.get_or_insert_with(|| people.clone()), "file {index}");
    }
}

#[tokio::test]
async fn every_entry_that_cannot_be_used_is_named_with_its_cause_and_nothing_is_imported() {
    let entries = [
        (format!("uid: good\n{SSHA}"), ""),
        (format!("uid: GOOD\n{SSHA}\nnsAccountLock: TRUE"), "line 1 has the same login"),
        ("uid: none".to_owned(), ""),
        (format!("objectClass: person\ncn: No Uid\n{SSHA}"), "--login-attribute"),
        (format!("uid: two\n{SSHA}\nuserPassword: hunter22"), "more than one"),
        ("uid: md5\nuserPassword: {MD5}X03MO1qnZdYdgyfeuILPmQ==".to_owned(), "an MD5 hash"),
        ("uid: sasl\nuserPassword: {SASL}hunter22@EXAMPLE.ORG".to_owned(), ""),
        ("uid: kerberos\nuserPassword: {K5KEY}".to_owned(), "another server"),
        ("uid: des\nuserPassword: {CRYPT}6L9Ed.DkkM20k".to_owned(), "neither bcrypt"),
        ("uid: torn\nuserPassword:: hunter22e".to_owned(), "not valid base64"),
        ("uid: file\nuserPassword:< file:///hunter22".to_owned(), "does not open"),
        ("changetype: modify\nreplace: userPassword\nuserPassword: hunter22\n-".to_owned(), "a change"),
        (format!("uid: date\n{SSHA}\npwdEndTime: soon"), "pwdEndTime"),
        ("uid: cut\nuserPassword: hunter22".to_owned(), "cut short"),
    ];
    let (mut file, mut expected) = (String::new(), Vec::new());
    for (attributes, words) in entries {
        expected.extend((!words.is_empty()).then(|| (file.lines().count() as u64 + 1, words)));
        file = format!("{file}dn: cn=someone\n{attributes}\n\n");
    }
    let site = Site::new();

    let output = import(&site, file.trim_end(), &[]).await;

    assert!(!format!("{output:?}").contains("hunter22"), "{output:?}");
    assert_problems(output, &expected);
    assert!(site.accounts().await.is_empty());
}

#[tokio::test]
async fn a_file_that_lacks_entries_is_refused_with_the_cause() {
    let (site, search) = (Site::new(), sample("ldif/ldapsearch.ldif"));
    for (file, words) in [
        (search.replace("0 Success", "4 Size limit exceeded"), "size limit"),
        (search.replace("0 Success", "3 Time limit exceeded"), "result 3"),
        (search.split("# dave").next().unwrap().to_owned(), "cut short"),
        (sample("ldif/ldapsearch-LLL.ldif") + "Size limit exceeded (4)\n", "line 176 is not LDIF"),
        (search.replace("uid: dave", "\nuid: dave"), "belongs to no entry"),
    ] {
        let message = import(&site, file, &[]).await.failure();
        assert!(message.contains(words), "{message}");
    }
    assert!(site.accounts().await.is_empty());
}

#[tokio::test]
async fn whoever_the_directory_kept_out_stays_out() {
    let cases = [
        ("nsAccountLock: TRUE", "denied"),
        ("pwdStartTime: 29990101000000Z", "denied"),
        ("pwdEndTime: 202001010000Z\nshadowExpire: 99999", "expired"),
        ("krbPrincipalExpiration: 20200101000000Z", "expired"),
        ("krbPrincipalExpiration: 19700101000000Z\nshadowExpire: 0", "ok"),
        ("pwdStartTime: 20200101000000.5Z\npwdAccountLockedTime: 20200101000000Z", "ok"),
    ];
    let entries =
        (0..).zip(cases).map(|(number, (state, _))| format!("dn: cn=x\nuid: user{number}\n{SSHA}\n{state}\n"));
    let site = Site::new();
    import(&site, entries.collect::<Vec<_>>().join("\n"), &[]).await.success();
    let server = site.start().await;
    for (number, (state, expected)) in (0..).zip(cases) {
        assert_eq!(outcome(&server.tinode().auth(&format!("user{number}:password")).await), expected, "{state}");
    }
}

#[tokio::test]
async fn another_attribute_can_hold_the_login() {
    let site = Site::new();
    import(&site, format!("dn: cn=ann\ncn: ann\n{SSHA}\n"), &["--login-attribute", "cn"]).await.success();
    assert_eq!(site.account("ann").await["password_scheme"], "ssha");
}
