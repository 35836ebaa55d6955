use std::collections::HashMap;
use std::time::Duration;

use super::*;
use crate::model::{Credential, EntryId};

const NOW: Duration = Duration::from_hours(1000);

fn time(since: Duration) -> Timestamp {
    Timestamp::from_millis(0).plus(since)
}

fn link(id: &str) -> EntryRef {
    EntryRef { directory: "corp".to_owned(), entry: EntryId::new("corp", id), dn: String::new() }
}

/// A login, and then addresses.
fn parts(text: &str) -> (Login, Vec<String>) {
    let mut words = text.split(' ');
    (Login::parse(words.next().unwrap()).unwrap(), words.map(str::to_owned).collect())
}

fn planned(users: &[&str], entries: &[&str]) -> Move {
    let user = |(text, number): (&&str, u8)| {
        let ((login, emails), uid) = (parts(text), Uid::from_bytes([number; 8]).ok());
        let as_local = Some(Account { uid, ..Account::new(login.clone(), Credential::None, time(NOW)) });
        OldUser { login, uid, name: None, emails, as_local, account: None, in_tinode: InTinode::Open }
    };
    let entry = |text: &&str| {
        let (login, emails) = parts(text);
        Entry { account: Account::new(login, Credential::Directory(link(text)), time(NOW)), emails, refusal: None }
    };
    Move {
        users: users.iter().zip(1..).map(user).collect(),
        entries: entries.iter().map(entry).collect(),
        accounts: Vec::new(),
        pairs: HashMap::new(),
        by_login: true,
        unmatched: Unmatched::Suspend,
        now: time(NOW),
    }
}

/// The account of the user with this number, from 1, and of the entry with this id.
fn known(text: &str, number: u8, entry: &str) -> Known {
    let (login, emails) = parts(text);
    Known {
        id: Account::new(login.clone(), Credential::None, time(NOW)).id,
        login,
        is_displaced: false,
        uid: Uid::from_bytes([number; 8]).ok(),
        entry: Some(link(entry)),
        name: None,
        emails,
        created_at: time(Duration::ZERO),
        is_suspended: false,
        was_set_aside: false,
        was_unmatched: false,
        left_at: None,
    }
}

/// As `outcome entry`.
fn outcomes(planned: &Move) -> Vec<String> {
    let entry = |row: &Row| row.entry.map_or("-", |at| planned.entries[at].account.login.as_str());
    planned.plan().iter().map(|row| format!("{:?} {}", row.outcome, entry(row))).collect()
}

#[test]
fn only_an_address_that_one_entry_has_or_an_undisputed_login_adopts() {
    for (users, entries, expected) in [
        (&["lf l@x"][..], &["lena l@x", "lf other@x"][..], &["Adopt lena"][..]),
        (&["lf l@x private@y"], &["lena first@x l@x"], &["Adopt lena"]),
        (&["tom"], &["tom t@x"], &["Adopt tom"]),
        (&["tom old@x"], &["tom t@x"], &["Suspend tom"]),
        (&["tom old@x"], &["tom"], &["Suspend tom"]),
        (&["ann desk@x"], &["bob desk@x", "eve desk@x"], &["Wait -"]),
        (&["bob desk@x"], &["bob desk@x", "eve desk@x"], &["Adopt bob"]),
        (&["ann a@x b@x"], &["ann a@x", "bob b@x"], &["Wait -"]),
        (&["lf l@x", "lena"], &["lena l@x"], &["Wait lena", "Wait lena"]),
        (&["lf l@x", "lena old@y"], &["lena l@x"], &["Adopt lena", "Suspend lena"]),
        (&["gone g@x"], &["lena l@x"], &["Suspend -"]),
    ] {
        assert_eq!(outcomes(&planned(users, entries)), expected, "{users:?} {entries:?}");
    }
}

#[test]
fn pairs_settle_a_dispute_and_overrule_a_match() {
    let mut planned = planned(&["lf l@x", "lena", "tom t@x"], &["lena l@x", "tom t@x"]);
    planned.pairs = [(1, Some(0)), (2, None)].into();
    assert_eq!(outcomes(&planned), ["Suspend lena", "Adopt lena", "Suspend -"]);
}

#[test]
fn a_leavers_history_does_not_go_to_the_next_holder_of_their_address() {
    let entries = ["anna a@x", "bob", "eve"];
    let accounts = vec![known("anna a@x", 1, "gone"), known("bob", 2, "bob"), known("eve", 3, "eve")];
    let mut again = Move { accounts: accounts.clone(), ..planned(&["anna a@x"], &entries) };
    again.gather(true);
    assert_eq!(outcomes(&again), ["Gone -"]);

    for (hours_ago, expected) in [(1, "Adopt anna"), (200, "Wait anna")] {
        let mut replaced = Move { accounts: accounts.clone(), ..planned(&[], &entries) };
        replaced.accounts[0].left_at = Some(time(NOW).minus(Duration::from_hours(hours_ago)));
        replaced.gather(false);
        assert_eq!(outcomes(&replaced), [expected]);
    }
}
