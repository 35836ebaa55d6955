use chatauth_model::keys::{Digest, Sealed};
use chatauth_model::time::Timestamp;
use chatauth_model::{Features, Grant, Holder, Level, TinodeGrant, Token};

use super::{account, put};
use crate::testing::uid;
use crate::{Change, Store};

pub fn token(number: u8, holder: u64, expires_at: u64) -> Token {
    let features = Features { validated: true, no_login: false };
    Token {
        digest: Digest([number; 32]),
        sha256: Sealed("sealed".into()),
        grant: Grant::Tinode(TinodeGrant {
            uid: uid(holder),
            level: Some(Level::Root),
            features,
            sent_to: Some("tel:+49".into()),
        }),
        expires_at: Timestamp::from_millis(expires_at),
    }
}

async fn present(store: &dyn Store) -> Vec<u8> {
    let mut numbers = Vec::new();
    for number in 1..10 {
        numbers.extend(store.token(&Digest([number; 32])).await.unwrap().map(|_| number));
    }
    numbers
}

pub async fn revoking_ends_only_that_holders_tokens(store: &dyn Store) {
    store.commit([token(1, 1, 10), token(2, 1, 10), token(3, 2, 10)].map(Change::from).into()).await.unwrap();
    assert_eq!(store.tokens(&Holder::Uid(uid(1)), 1).await.unwrap().len(), 1);
    let revoke = Change::RevokeTokens(Holder::Uid(uid(1)));
    store.commit(vec![token(4, 1, 10).into(), revoke, token(5, 1, 10).into()]).await.unwrap();
    assert_eq!(present(store).await, [3, 5]);
    assert_eq!(store.tokens(&Holder::Uid(uid(1)), 10).await.unwrap(), [token(5, 1, 10)]);
}

pub async fn a_refused_commit_revokes_nothing(store: &dyn Store) {
    put(store, account("alice")).await.unwrap();
    store.commit(vec![token(1, 1, 10).into()]).await.unwrap();
    let changes = vec![Change::RevokeTokens(Holder::Uid(uid(1))), account("alice").into()];
    store.commit(changes).await.unwrap_err();
    assert_eq!(present(store).await, [1]);
}

pub async fn a_sweep_removes_only_expired_tokens(store: &dyn Store) {
    store.commit([1, 2, 3, 4].map(|n| token(n, 1, n.into()).into()).into()).await.unwrap();
    store.commit(vec![token(1, 1, 300).into()]).await.unwrap();
    for swept in [1, 1, 0] {
        assert_eq!(store.sweep(Timestamp::from_millis(4), 1).await.unwrap(), swept);
    }
    assert_eq!(present(store).await, [1, 4]);
    assert_eq!(store.tokens(&Holder::Uid(uid(1)), 10).await.unwrap().len(), 2);
}
