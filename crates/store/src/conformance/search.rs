use chatauth_model::{Account, AccountId, Address, Medium, SearchText, VerifiedAddress};

use super::{account, put};
use crate::testing::login;
use crate::{Change, Store};

/// The logins that a search finds, in pages of three.
async fn found(store: &dyn Store, typed: &str) -> Vec<String> {
    let (text, mut after, mut logins) = (SearchText::parse(typed).unwrap(), None, Vec::new());
    loop {
        let page = store.search(&text, after, 3).await.unwrap();
        assert!(page.accounts.len() <= 3);
        logins.extend(page.accounts.iter().map(|account| account.login.to_string()));
        after = page.next;
        if after.is_none() {
            return logins;
        }
    }
}

pub async fn a_search_finds_any_part_in_any_case_and_takes_it_literally(store: &dyn Store) {
    let named = |login, name: &str| Account { name: Some(name.to_owned()), ..account(login) };
    put(store, Account { email: Some("Z.N@Example.org".into()), ..named("zn", "Žofie NOVÁKOVÁ") }).await.unwrap();
    put(store, named("odd", r"100% (a|b) \d_x")).await.unwrap();
    put(store, named("sean", "Seán O'Brien")).await.unwrap();
    put(store, named("lm", "Łucja Mu\u{308}ller D’Arcy")).await.unwrap();
    let bob = named("bob", "ΟΔΟΣ Οδός");
    let address = Address::parse(Medium::Phone, "+4915123456789").unwrap();
    put(store, Account { addresses: vec![VerifiedAddress { address, verified_at: bob.created_at }], ..bob })
        .await
        .unwrap();
    for (login, parts) in [
        ("zn", &["ZN", "ž", "Z\u{30c}OFIE nová", "n@example.", "zofie", "Novakova, Žofie"][..]),
        ("sean", &["O’Brien", "brien seán"]),
        ("lm", &["muller", "MÜLLER lucja", "d'arcy"]),
        ("odd", &["%", "_", "(a|b)", r"\d", " DD "]),
        ("bob", &["οδος", "ΟΔΌΣ", "151234", "+49"]),
    ] {
        for part in parts {
            assert_eq!(found(store, part).await, [login], "{part}");
        }
    }
    for part in ["zofie brien", "b.b", ".*", "znž", "' OR ''='", "argon"] {
        assert_eq!(found(store, part).await, [""; 0], "{part}");
    }
}

pub async fn a_search_sees_each_change_at_once(store: &dyn Store) {
    let numbered = |number: u128| Account {
        id: AccountId(uuid::Uuid::from_u128(2 * number)),
        ..account(&format!("user{number}"))
    };
    store.commit((0..200).map(|number| numbered(number).into()).collect()).await.unwrap();
    let expected = std::iter::once(7).chain(70..80).map(|number| format!("user{number}"));
    assert_eq!(found(store, "ser7").await, expected.collect::<Vec<_>>());

    put(store, Account { login: login("renamed"), revision: 1, ..numbered(70) }).await.unwrap();
    put(store, Account { id: AccountId(uuid::Uuid::from_u128(3)), ..account("unnamed") }).await.unwrap();
    put(store, account("named")).await.unwrap();
    store.commit(vec![Change::DeleteAccount(numbered(71).id, 1)]).await.unwrap();
    assert_eq!(found(store, "named").await, ["unnamed", "renamed", "named"]);
    assert_eq!(found(store, "ser7").await[..2], ["user7", "user72"]);
}
