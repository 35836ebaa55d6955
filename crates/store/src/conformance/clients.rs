//! Addresses, OIDC subjects, single tokens and tickets.

use chatauth_model::keys::{Digest, Sealed};
use chatauth_model::time::Timestamp;
use chatauth_model::{Account, AccountKey, Address, Medium, Subject, Token, VerifiedAddress};
use futures_util::future::join_all;

use super::tokens::token;
use super::{account, put};
use crate::{Change, Index, Store, StoreError, Ticket};

pub async fn an_address_or_subject_belongs_to_one_account(store: &dyn Store) {
    let verified = |medium, typed| VerifiedAddress {
        address: Address::parse(medium, typed).unwrap(),
        verified_at: Timestamp::from_millis(1_234_567),
    };
    let addresses = vec![verified(Medium::Email, "a@example.org"), verified(Medium::Phone, "+4915123456789")];
    let subjects =
        ["https://a", "https://b"].map(|issuer| Subject { issuer: issuer.into(), subject: "'s 1".into() }).to_vec();
    let (owner, bots) = (Some(account("owner").id), vec![account("bot").id]);
    let given = Account {
        addresses: addresses.clone(),
        subjects: subjects.clone(),
        owner,
        bots,
        deactivated: true,
        ..account("alice")
    };
    let alice = put(store, given.clone()).await.unwrap();
    assert_eq!(alice, Account { revision: 1, ..given });
    for key in alice.keys() {
        assert_eq!(store.account(&key).await.unwrap().as_ref(), Some(&alice), "{key}");
    }
    let with_address = Account { addresses: addresses[1..].to_vec(), ..account("bob") };
    let with_subject = Account { subjects: subjects[1..].to_vec(), ..account("carol") };
    assert_eq!(put(store, with_address.clone()).await, Err(StoreError::Taken(Index::Address)));
    assert_eq!(put(store, with_subject.clone()).await, Err(StoreError::Taken(Index::Subject)));

    let alice = put(store, Account { addresses: Vec::new(), ..alice }).await.unwrap();
    put(store, with_address).await.unwrap();
    store.commit(vec![Change::DeleteAccount(alice.id, alice.revision)]).await.unwrap();
    assert_eq!(store.account(&AccountKey::Subject(subjects[0].clone())).await.unwrap(), None);
    put(store, with_subject).await.unwrap();
}

pub async fn an_update_does_not_revive_a_deleted_token(store: &dyn Store) {
    let (first, later) = (token(1, 1, 10), Token { expires_at: Timestamp::MAX, ..token(1, 1, 10) });
    store.commit(vec![first.clone().into(), Change::UpdateToken(later.clone().into())]).await.unwrap();
    assert_eq!(store.token(&first.digest).await.unwrap(), Some(later.clone()));
    store.commit(vec![Change::DeleteToken(first.digest), Change::DeleteToken(first.digest)]).await.unwrap();
    assert_eq!(store.commit(vec![Change::UpdateToken(later.into())]).await, Err(StoreError::Stale));
    assert_eq!(store.tokens(&first.holder(), 10).await.unwrap(), []);
    store.commit(Vec::new()).await.unwrap();
}

pub async fn a_ticket_is_made_changed_and_taken_by_one_of_many(store: &dyn Store) {
    let ticket = |revision, millis| Ticket {
        digest: Digest([1; 32]),
        revision,
        content: Sealed("sealed".into()),
        expires_at: Timestamp::from_millis(millis),
    };
    let digest = Digest([1; 32]);
    for (change, refusal, left) in [
        (Change::PutTicket(ticket(0, 5)), StoreError::Taken(Index::Ticket), Some(ticket(1, 5))),
        (Change::PutTicket(ticket(1, 20)), StoreError::Stale, Some(ticket(2, 20))),
        (Change::DeleteTicket(digest, 2), StoreError::Stale, None),
    ] {
        let results = join_all((0..20).map(|_| store.commit(vec![change.clone()]))).await;
        assert_eq!(results.iter().filter(|result| result.as_ref().err() == Some(&refusal)).count(), 19);
        store.sweep(Timestamp::from_millis(if left == Some(ticket(1, 5)) { 5 } else { 20 }), 10).await.unwrap();
        assert_eq!(store.ticket(&digest).await.unwrap(), left);
    }
    store.commit(vec![Change::PutTicket(ticket(0, 5))]).await.unwrap();
    assert_eq!(store.sweep(Timestamp::from_millis(6), 10).await.unwrap(), 1);
    assert_eq!(store.ticket(&digest).await.unwrap(), None);

    store.commit(vec![Change::PutTicket(ticket(0, 5)), token(1, 1, 5).into()]).await.unwrap();
    assert_eq!(store.sweep_tickets(Timestamp::from_millis(6), 10).await.unwrap(), 1);
    assert!(store.ticket(&digest).await.unwrap().is_none() && store.token(&digest).await.unwrap().is_some());
}
