use super::case::Case;
use super::runner::{Protocol, play_all};
use crate::support::site::Store;
use crate::support::totp::Authenticator;

struct Bridges;

impl Protocol for Bridges {
    /// `${totp PERIODS SEED}` is the code so many periods from now.
    fn placeholder(&self, name: &str, argument: &str) -> Option<String> {
        let (periods, seed) = argument.split_once(' ').filter(|_| name == "totp")?;
        Some(Authenticator { secret: seed.to_owned() }.code(periods.parse().unwrap()))
    }
}

on_each_store!(every_case_holds);
async fn every_case_holds(store: Store) {
    play_all(store, &Case::all("bridges"), async |_| Bridges).await;
}
