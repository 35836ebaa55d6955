//! A spreadsheet's list of people.

use std::fmt::Write;
use std::net::TcpListener;

use serde_json::json;

use super::{BCRYPT, assert_problems, counts, export, import, people, sample};
use crate::support::eventually;
use crate::support::site::{Site, Store};
use crate::support::slapd::Slapd;
use crate::support::tinode::{outcome, uid};

on_each_store!(people_log_in_and_a_second_run_undoes_nothing);
async fn people_log_in_and_a_second_run_undoes_nothing(store: Store) {
    let (site, list) = (Site::on(store), sample("people.csv"));
    assert_eq!(counts(import(&site, &list, &[]).await), [4, 0, 0]);
    let server = site.start().await;
    let tinode = server.tinode();
    for secret in ["alice:alice123", "bob:p,w;\"ö\" :1", "carol:carol123", "rené:0012345"] {
        assert_eq!(outcome(&tinode.auth(secret).await), "ok", "{secret}");
    }
    assert_eq!(tinode.auth("alice:alice123").await["newacc"]["public"]["fn"], "Alice Müller");
    assert_eq!(outcome(&tinode.link(&uid(0), "alice:alice123").await), "ok");
    assert_eq!(outcome(&tinode.upd(&uid(0), "alice:new password").await), "ok");

    let before = export(&site).await;
    assert_eq!(counts(import(&site, &list, &[]).await), [0, 4, 0]);
    assert_eq!(export(&site).await, before);
    assert_eq!(counts(import(&site, list + "erin,erin1234,,,\n", &[]).await), [1, 4, 0]);
}

#[tokio::test]
async fn a_list_as_people_save_it_gives_the_same_accounts_and_passwords() {
    let clean = "login,password,name,mail\nrené,pä€s wort,René Müller,rene@example.org\n";
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    let windows = encoding_rs::WINDOWS_1252.encode(clean).0.into_owned();
    let texts = [
        clean.to_owned(),
        format!("\u{feff}{}", clean.replace('\n', "\r\n")),
        clean.replace('\n', "\r"),
        format!("sep=;\n{}", clean.replace(',', ";")),
        clean.replace(',', ", "),
        clean.replace("é M", "é\u{a0}M"),
        format!("Staff of 2030,,,\n\n{}login,password,name,mail", clean.replace('\n', "\n,,,\n\n")),
        "E-Mail,First Name,Notes,USER_NAME,Surname,Password\n\
         rene@example.org ,René,\"two\nlines\", RENE\u{301} ,Müller,\"pä€s wort\""
            .to_owned(),
    ];
    let files = texts.into_iter().map(|text| (text.into_bytes(), &[][..])).chain([
        (utf16(&format!("\u{feff}{}", clean.replace(',', "\t")), u16::to_le_bytes), &[][..]),
        (utf16(&format!("\u{feff}{clean}"), u16::to_be_bytes), &[]),
        (windows.clone(), &["--encoding", "windows-1252"]),
    ]);
    let mut first = None;
    for (file, options) in files {
        let (site, shown) = (Site::new(), String::from_utf8_lossy(&file));
        let server = site.start().await;
        assert_eq!(counts(import(&site, &file, options).await), [1, 0, 0], "{shown}");
        assert_eq!(outcome(&server.tinode().auth("rené:pä€s wort").await), "ok", "{shown}");
        let people = people(&site).await;
        assert_eq!(&people, first.get_or_insert_with(|| people.clone()), "{shown}");
    }
    let unmarked = import(&Site::new(), utf16(clean, u16::to_be_bytes), &[]).await.failure();
    assert!(unmarked.contains("UTF-16 without a byte-order mark"), "{unmarked}");
    let message = import(&Site::new(), windows, &[]).await.failure();
    assert!(message.contains("line 2 is not valid UTF-8") && message.contains("--encoding windows-1252"), "{message}");
}

#[tokio::test]
async fn every_bad_row_is_named_by_line_without_its_password_and_nothing_is_imported() {
    let site = Site::new();
    let server = site.start().await;
    server.tinode().sign_up(&uid(0), "taken:taken123").await;
    let rows = [
        ("good,hunter22,,", ""),
        ("", ""),
        ("GOOD,hunter22,,", "line 2 has the same login"),
        ("taken,hunter22,,", "belongs to another account"),
        ("hunter22!,slipped,,", "a login must be"),
        ("short,abc,,", "at least 6"),
        ("none,,,", "neither a password nor a hash"),
        (&format!("both,hunter22,{BCRYPT},"), "more than one"),
        ("comma,hunter22,x,,", "in double quotes"),
        ("quote,\"hunter22\"x,,", "closing double quote"),
        ("space,hunter22 ,,", "ends with a space"),
        ("rounded,1.23457E+11,,", "spreadsheet has rounded"),
        ("formula,#NAME?,,", "formula"),
        ("crypt,$6$hunter22$abc,,", "looks like a hash"),
        ("md5,,hunter22,", "neither bcrypt"),
        (&format!("slow,,{},", BCRYPT.replace("$04$", "$20$")), "too costly"),
        ("huge,,\"$argon2id$v=19$m=4194304,t=3,p=1$c29tZSBzYWx0IGhlcmU$AAAAAAAAAAAAAAAAAAAAAA\",", "too costly"),
        ("mail,hunter22,,hunter22", "mail address"),
        ("cut,hunter22", "cut short"),
    ];
    let list = format!("login,password,hash,mail\n{}", rows.map(|(row, _)| row).join("\n"));
    let expected: Vec<_> = (2..).zip(rows.map(|(_, words)| words)).filter(|(_, words)| !words.is_empty()).collect();

    let output = import(&site, list, &[]).await;

    let everything = format!("{output:?}{}", server.logs());
    assert!(!everything.contains("hunter22") && !everything.contains("num.F2"), "{everything}");
    assert_problems(output, &expected);
    assert_eq!(site.accounts().await.len(), 1);
}

#[tokio::test]
async fn a_file_whose_columns_are_in_doubt_is_refused_with_the_cause() {
    let site = Site::new();
    for (list, words) in [
        ("", "empty"),
        ("PK\u{3}\u{4}", "save it as CSV"),
        ("alice,hunter22\n", "a header row"),
        ("name,password\nalice,hunter22\n", "no column is headed login"),
        ("login,username,password\nalice,al,hunter22\n", "columns 1 and 2 mean the same"),
        ("alice,hunter22\nlogin,password\nzoe,hunter22\n", "line 1 looks like a user"),
        ("login,password\nalice,hunter22\npassword,login\nhunter22,zoe1234\n", "line 3 is a second header"),
    ] {
        let message = import(&site, list, &[]).await.failure();
        assert!(message.contains(words) && !message.contains("hunter22"), "{message}");
    }
    assert!(site.accounts().await.is_empty());
}

#[tokio::test]
async fn quotes_and_the_heading_say_what_a_password_is() {
    let site = Site::new();
    let server = site.start().await;
    let dave = "$2y$04$DIvIi6Yuj.4Sfwt4S.QCfupKD4J6suzy/ux9/Jdh2ZUEL5khD/st.";
    import(&site, format!("login,password\nspace,\" padded \"\ndave,{dave}\n"), &[]).await.success();
    import(&site, format!("login,plain password\nnumber,1.5E+11\nodd,{dave}\n"), &[]).await.success();
    for secret in ["space: padded ", "dave:dave1234", "number:1.5E+11", &format!("odd:{dave}")] {
        assert_eq!(outcome(&server.tinode().auth(secret).await), "ok", "{secret}");
    }
}

#[tokio::test]
async fn logins_are_served_while_more_passwords_are_hashed_than_one_request_has_time_for() {
    const USERS: u64 = 200;
    let site = Site::new().with_real_hash().with(json!({"passwords": {"threads": 1}}));
    let server = site.start().await;
    let mut list = "login,password\n".to_owned();
    for number in 0..USERS {
        writeln!(list, "user{number},password {number}").unwrap();
    }
    let meanwhile = async {
        eventually("the first batch", async || server.logs().contains("store.import").then_some(())).await;
        assert_eq!(outcome(&server.tinode().auth("user0:password 0").await), "ok");
    };

    let (output, ()) = tokio::join!(import(&site, &list, &[]), meanwhile);

    assert_eq!(counts(output), [USERS, 0, 0]);
    for number in [77, USERS - 1] {
        assert_eq!(outcome(&server.tinode().auth(&format!("user{number}:password {number}")).await), "ok");
    }
}

#[tokio::test]
async fn a_long_list_is_stored_in_the_order_of_its_logins_unless_there_is_no_room_to_sort_it() {
    let logins = ["zoe", "Bob", "émile", "alice", "carol"];
    let rows = logins.map(|login| format!("{login},{BCRYPT},{login},{}\n", "-".repeat(220_000)));
    let list = format!("login,hash,name,remarks\n{}", rows.concat());
    for (site, expected) in
        [(Site::new(), ["alice", "Bob", "carol", "zoe", "émile"]), (Site::new().with_env("TMPDIR", "missing"), logins)]
    {
        let _server = site.start().await;
        assert_eq!(counts(import(&site, &list, &[]).await), [5, 0, 0]);
        assert_eq!(site.accounts().await.iter().map(|account| &account["name"]).collect::<Vec<_>>(), expected);
    }
}

#[tokio::test]
async fn nobody_is_imported_while_a_directory_that_may_hold_the_login_is_silent() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let directory = json!({
        "name": "corp", "preset": "openldap", "urls": [format!("ldap://{}", silent.local_addr().unwrap())],
        "base_dn": "dc=example,dc=org", "timeout": "200ms",
    });
    let mut site = Site::new().with(json!({"directories": [directory]}));
    let message = import(&site, sample("people.csv"), &[]).await.failure();
    assert!(message.contains("local accounts are off"), "{message}");

    site.configure(json!({"local_accounts": true}));
    let message = import(&site, sample("people.csv"), &[]).await.failure();
    assert!(message.contains("nothing was imported") && message.contains("corp"), "{message}");
    assert!(site.accounts().await.is_empty());
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_login_that_a_directory_holds_is_a_bad_row() {
    let slapd = Slapd::start().await;
    let site = Site::new().with(slapd.settings()).with(json!({"local_accounts": true}));
    let list = "login,password\noutsider,hunter22\n";
    assert_problems(import(&site, format!("{list}Alice,hunter22\n"), &[]).await, &[(3, "a directory holds")]);
    assert_eq!(counts(import(&site, list, &[]).await), [1, 0, 0]);
}

#[tokio::test]
async fn a_row_that_lacks_a_cell_before_its_password_is_refused() {
    let output = import(&Site::new(), "login,name,password,mail\nalice,alice123,alice@example.org\n", &[]).await;
    assert_problems(output, &[(2, "for each empty cell")]);
}
