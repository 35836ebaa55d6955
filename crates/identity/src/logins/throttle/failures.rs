//! Slows guessing down. Only failures count, and a name that nobody has counts like any other.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::Throttle;
use crate::audit::{Event, Source};
use crate::keys::Digest;
use crate::model::{Account, AccountKey, Login};
use crate::store::Window;
use crate::visitor::network_of;
use crate::{AccountError, LoginError, Unavailable};

const LONGEST_WAIT: Duration = Duration::from_secs(5);

/// Lets only as many checks of one login run at once as it has failures left. The others wait, in
/// order, to see how those end: guesses then meet the lock, and right passwords get their turn.
#[derive(Default)]
struct Gate {
    queue: tokio::sync::Mutex<()>,
    running: AtomicU32,
    ended: Notify,
}

/// A gate exists only while requests for its login do.
#[derive(Default)]
pub(super) struct Gates(Mutex<HashMap<Digest, (Arc<Gate>, usize)>>);

struct Visit<'a> {
    gates: &'a Gates,
    key: Digest,
    gate: Arc<Gate>,
    is_running: bool,
}

impl Gates {
    fn visit(&self, key: Digest) -> Visit<'_> {
        let mut gates = self.0.lock();
        let (gate, visitors) = gates.entry(key).or_default();
        *visitors += 1;
        Visit { gates: self, key, gate: Arc::clone(gate), is_running: false }
    }
}

impl Drop for Visit<'_> {
    fn drop(&mut self) {
        if self.is_running {
            self.gate.running.fetch_sub(1, Ordering::SeqCst);
            self.gate.ended.notify_one();
        }
        let mut gates = self.gates.0.lock();
        if let Some((_, visitors)) = gates.get_mut(&self.key) {
            *visitors -= 1;
            if *visitors == 0 {
                gates.remove(&self.key);
            }
        }
    }
}

impl Throttle {
    /// Runs `check`, a test of something that the person behind `login` should know, unless that login is locked.
    pub(crate) async fn throttled<T>(
        &self,
        source: &Source,
        login: &Login,
        check: impl Future<Output = Result<T, LoginError>>,
    ) -> Result<T, LoginError> {
        let settings = &self.settings;
        if !settings.enabled {
            return check.await;
        }
        let [key, of_codes] = self.login_counters(login);
        let address = source.address.map(|address| self.address_counter("failures", address));
        let keys: Vec<Digest> = [key, of_codes].into_iter().chain(address).collect();
        let allowance = || async {
            let counters = self.db.counters(&keys, self.db.now()).await?;
            let [of_login, wrong_codes, of_address] = [0, 1, 2].map(|place| counters.get(place).copied().flatten());
            let unsaved = self.local_counters.read(&[key], self.db.now()).pop().flatten();
            let of_login = [of_login, wrong_codes, unsaved]
                .into_iter()
                .flatten()
                .max_by_key(|counter| (counter.count, counter.last_at));
            let checks = settings.allowance(of_login, of_address, self.db.now()).map_err(LoginError::Throttled)?;
            Ok::<_, LoginError>((checks, of_login.is_some()))
        };
        let mut visit = self.gates.visit(key);
        let wait = async {
            let _first_in_line = visit.gate.queue.lock().await;
            loop {
                // Read first: a check that ends in between is then counted twice, never not at all.
                let running = visit.gate.running.load(Ordering::SeqCst);
                if running < allowance().await?.0 {
                    visit.gate.running.fetch_add(1, Ordering::SeqCst);
                    visit.is_running = true;
                    return Ok(());
                }
                visit.gate.ended.notified().await;
            }
        };
        let crowded = |_| Err(LoginError::from(Unavailable::new("too many logins with this name are waiting")));
        tokio::time::timeout(LONGEST_WAIT, wait).await.unwrap_or_else(crowded)?;
        let outcome = check.await;
        if matches!(outcome, Err(LoginError::Unavailable(_))) {
            return outcome;
        }
        // The gate does not see other replicas' checks. If those have locked the login, this one tells nothing.
        let (_, had_failed) = allowance().await?;
        match &outcome {
            Ok(_) if had_failed => self.forget_failures(&[key, of_codes]).await?,
            Err(error) if error.is_wrong_guess() => {
                let window = Window::FromLast(settings.forget_after.0.max(settings.longest_lock.0));
                // A store that reads but cannot write would otherwise allow any number of guesses.
                self.db.count(key, self.db.now(), window).await.inspect_err(|_| {
                    self.local_counters.count(key, self.db.now(), window);
                })?;
                if matches!(error, LoginError::WrongCode | LoginError::SpentCode) {
                    self.db.count(of_codes, self.db.now(), window).await?;
                }
                if let Some(address) = address {
                    self.db.count(address, self.db.now(), Window::FromFirst(settings.address_window.0)).await?;
                }
            }
            _ => {}
        }
        outcome
    }

    /// Counts a request against its address's budget for this minute, on this replica. The error says how long to wait.
    pub fn count_request(&self, address: IpAddr, per_minute: u32) -> Result<(), Duration> {
        let now = self.db.now();
        let counter = self.local_counters.count(
            self.address_counter("requests", address),
            now,
            Window::FromFirst(Duration::from_mins(1)),
        );
        if counter.count > per_minute { Err(now.until(counter.expires_at)) } else { Ok(()) }
    }

    /// The login's failures in a row, unless they have locked it. Asking is no attempt.
    pub async fn check_unlocked(&self, login: &Login) -> Result<u32, LoginError> {
        let counters = self.db.counters(&self.login_counters(login), self.db.now()).await?;
        let worst = counters.into_iter().flatten().max_by_key(|counter| (counter.count, counter.last_at));
        let worst = worst.filter(|_| self.settings.enabled);
        self.settings.allowance(worst, None, self.db.now()).map_err(LoginError::Throttled)?;
        Ok(worst.map_or(0, |counter| counter.count))
    }

    /// Lifts the lock of an account's login, and forgets its failures.
    pub async fn unlock(&self, source: &Source, key: &AccountKey) -> Result<Account, AccountError> {
        let mut event = Event::begin(source, "account.unlock", key);
        let work = async {
            let account = self.db.existing_account(key).await?;
            event.concerns_account(&account);
            self.forget_failures(&self.login_counters(&account.login)).await?;
            Ok(account)
        };
        let result = work.await;
        event.finish(result)
    }

    /// After a login got a new password, at which nobody has guessed yet. Wrong codes stay counted, or whoever can
    /// reset the password could guess at the second factor without end.
    pub(crate) async fn forget_wrong_passwords(&self, login: &Login) {
        if let Err(cause) = self.forget_failures(&self.login_counters(login)[..1]).await {
            tracing::warn!(cause = cause.to_string(), "a new password may still be locked");
        }
    }

    async fn forget_failures(&self, keys: &[Digest]) -> Result<(), Unavailable> {
        for key in keys {
            self.local_counters.forget(key);
            self.db.forget(key).await?;
        }
        Ok(())
    }

    /// The counters of all failures, and of wrong codes alone. Keyed, because people now and then type their
    /// password as their login.
    fn login_counters(&self, login: &Login) -> [Digest; 2] {
        let skeleton: String;
        let name = if self.binds_without_search {
            // No search has named the entry, and servers ignore more of a DN than we fold away.
            skeleton = login.as_str().to_uppercase().chars().filter(|c| c.is_alphanumeric()).collect();
            &skeleton
        } else {
            login.as_str()
        };
        ["login", "second factor"].map(|purpose| self.keys.digest(purpose, name.as_bytes()))
    }

    /// One IPv6 subscriber has a whole /64.
    pub(crate) fn address_counter(&self, purpose: &str, address: IpAddr) -> Digest {
        match network_of(address) {
            IpAddr::V4(address) => self.keys.digest(purpose, &address.octets()),
            IpAddr::V6(address) => self.keys.digest(purpose, &address.octets()),
        }
    }

    pub(crate) fn sweep(&self) {
        self.local_counters.sweep(self.db.now());
    }
}

#[cfg(test)]
mod tests {
    use futures_util::future::join_all;

    use super::*;
    use crate::Identity;
    use crate::Secret;
    use crate::passwords::Password;
    use crate::testing::{Core, SOURCE};

    async fn fail(core: &Core, name: &str, times: usize) {
        for _ in 0..times {
            assert!(core.login(name, "wrong").await.unwrap_err().is_wrong_guess());
        }
    }

    async fn login_from(core: &Core, address: &str, name: &str, password: &str) -> Result<(), LoginError> {
        let source = Source { address: Some(address.parse().unwrap()), ..SOURCE.clone() };
        let secret = Secret::Password { login: name.to_owned(), password: Password::new(password) };
        core.identity.logins.login(&source, &secret).await.map(drop)
    }

    #[tokio::test]
    async fn locks_double_up_to_a_limit_for_known_and_unknown_logins_alike() {
        let core = Core::start().await;
        core.add("alice", |_| ()).await;
        for name in ["alice", "nobody"] {
            fail(&core, name, 4).await;
            for seconds in [30, 60, 120, 240, 480, 900, 900] {
                fail(&core, &name.to_uppercase(), 1).await;
                let lock = Duration::from_secs(seconds);
                assert_eq!(core.login(name, "right password").await.unwrap_err(), LoginError::Throttled(lock));
                core.clock.advance(lock);
            }
        }
        core.login("alice", "right password").await.unwrap();
        fail(&core, "alice", 5).await;
    }

    #[tokio::test]
    async fn guesses_sent_at_once_get_no_more_checks_than_guesses_sent_in_turn() {
        let core = Core::start().await;
        core.add("alice", |_| ()).await;
        let logins = join_all((0..50).map(|_| core.login("alice", "right password"))).await;
        assert!(logins.iter().all(Result::is_ok));
        let guesses = join_all((0..200).map(|_| core.login("alice", "wrong"))).await;
        assert_eq!(guesses.iter().filter(|guess| matches!(guess, Err(LoginError::WrongPassword))).count(), 5);
        assert!(core.identity.throttle.gates.0.lock().is_empty());
    }

    #[tokio::test]
    async fn a_check_tells_nothing_if_another_replica_locks_the_login_meanwhile() {
        let core = Core::start().await;
        let other = Identity::start(Core::settings(), core.store.clone(), &core.key, core.clock.clone()).await.unwrap();
        for (name, verdict) in [("alice", Ok(())), ("bob", Err(LoginError::WrongPassword))] {
            let slow_check = async {
                fail(&core, name, 5).await;
                verdict
            };
            let answer = other.throttle.throttled(SOURCE, &Login::parse(name).unwrap(), slow_check).await;
            assert_eq!(answer, Err(LoginError::Throttled(Duration::from_secs(30))));
        }
    }

    #[tokio::test]
    async fn a_suspect_address_gets_one_guess_a_login_and_locks_nobody_else_out() {
        for block_addresses in [false, true] {
            let mut settings = Core::settings();
            settings.throttle.block_addresses = block_addresses;
            let core = Core::with(settings).await;
            core.add("alice", |_| ()).await;
            for number in 0..300 {
                login_from(&core, &format!("2001:db8::{number}"), &format!("user{number}"), "wrong").await.unwrap_err();
            }
            assert!(matches!(login_from(&core, "2001:db8::1", "user1", "wrong").await, Err(LoginError::Throttled(_))));
            assert_eq!(login_from(&core, "2001:db8:1::1", "user1", "wrong").await, Err(LoginError::UnknownLogin));
            assert_eq!(login_from(&core, "2001:db8::1", "alice", "right password").await.is_err(), block_addresses);
            core.clock.advance(Duration::from_mins(10));
            login_from(&core, "2001:db8::1", "alice", "right password").await.unwrap();
        }
    }
}
