//! The promises of [`Store`], run against every store.

mod accounts;
mod clients;
mod others;
mod records;
mod search;
mod tokens;

use chatauth_model::time::Timestamp;
use chatauth_model::{Account, AccountKey, Credential};

use super::{Change, Store, StoreError};
use crate::testing::login;

/// Makes a test of each promise for each store, which starts out empty.
macro_rules! suite {
    ($($module:ident :: $promise:ident),* $(,)?) => {
        mod embedded {
            $(#[tokio::test]
            async fn $promise() {
                let folder = tempfile::tempdir().unwrap();
                let store = crate::embedded::EmbeddedStore::open(folder.path()).unwrap();
                super::$module::$promise(&store).await;
            })*
        }

        mod postgres {
            $(#[tokio::test]
            #[ignore = "needs PostgreSQL"]
            async fn $promise() {
                super::$module::$promise(&crate::postgres::scratch::store().await).await;
            })*
        }
    };
}

suite!(
    accounts::an_account_is_found_whole_by_each_of_its_keys,
    accounts::a_taken_key_refuses_the_whole_commit,
    accounts::a_changed_or_deleted_account_frees_its_keys,
    accounts::an_entry_has_one_account_and_a_displaced_login_none,
    accounts::a_stale_revision_is_refused,
    accounts::a_key_can_move_between_accounts_in_one_commit,
    accounts::of_racing_claims_to_one_key_one_wins,
    accounts::of_racing_saves_of_one_account_one_wins,
    accounts::pages_list_every_account_once_in_order,
    accounts::the_first_key_fingerprint_stays,
    clients::an_address_or_subject_belongs_to_one_account,
    clients::an_update_does_not_revive_a_deleted_token,
    clients::a_ticket_is_made_changed_and_taken_by_one_of_many,
    others::a_consumer_has_a_unique_name_and_key,
    others::racing_counts_are_all_counted,
    others::a_counter_ends_with_its_window,
    others::a_snapshot_shows_one_moment_in_order,
    records::a_record_is_found_whole_by_its_kind_and_key,
    records::pages_list_the_records_of_a_kind_and_prefix_once_in_byte_order,
    records::a_change_to_a_record_needs_what_it_expects,
    records::of_racing_saves_of_one_record_one_wins,
    records::an_account_and_records_are_committed_together_or_not_at_all,
    records::a_record_goes_with_its_present_owner_alone,
    records::a_record_that_races_with_its_owners_deletion_is_not_left_behind,
    records::a_sweep_removes_only_expired_records,
    records::a_snapshot_shows_the_exported_records_of_its_moment_in_order,
    records::a_lease_has_one_holder_until_it_is_given_up_or_runs_out,
    search::a_search_finds_any_part_in_any_case_and_takes_it_literally,
    search::a_search_sees_each_change_at_once,
    tokens::revoking_ends_only_that_holders_tokens,
    tokens::a_refused_commit_revokes_nothing,
    tokens::a_sweep_removes_only_expired_tokens,
);

fn account(name: &str) -> Account {
    let hash = serde_json::from_str("\"$argon2id$stand-in\"").unwrap();
    Account::new(login(name), Credential::Password(hash), Timestamp::from_millis(1_800_000_000_123))
}

/// Saves the account and returns it as stored.
async fn put(store: &dyn Store, account: Account) -> Result<Account, StoreError> {
    let key = AccountKey::Id(account.id);
    store.commit(vec![Change::from(account)]).await?;
    Ok(store.account(&key).await?.unwrap())
}
