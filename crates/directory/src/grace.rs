//! A password policy may let an expired password bind a few more times. Each bind uses one up, and after the last the
//! user cannot change the password. So the connection of such a bind is kept for the change.

use std::time::{Duration, Instant};

use chatauth_model::keys::Digest;
use chatauth_model::passwords::Password;
use parking_lot::Mutex;

use super::connection::Connection;

/// As long as the page that asks for a new password works.
const KEPT_FOR: Duration = Duration::from_mins(10);
const MOST_KEPT: usize = 32;

/// The oldest first.
#[derive(Default)]
pub struct GraceBinds(Mutex<Vec<Bind>>);

struct Bind {
    secret: Digest,
    at: Instant,
    connection: Connection,
}

fn secret_of(dn: &str, password: &Password) -> Digest {
    Digest::of([dn, password.expose()].join("\0").as_bytes())
}

impl GraceBinds {
    pub fn keep(&self, dn: &str, password: &Password, connection: Connection) {
        let (mut binds, secret) = (self.0.lock(), secret_of(dn, password));
        binds.retain(|bind| bind.secret != secret);
        if binds.len() >= MOST_KEPT {
            binds.remove(0);
        }
        binds.push(Bind { secret, at: Instant::now(), connection });
    }

    /// A connection that this password has bound.
    pub fn take(&self, dn: &str, password: &Password) -> Option<Connection> {
        self.sweep();
        let (mut binds, secret) = (self.0.lock(), secret_of(dn, password));
        let place = binds.iter().position(|bind| bind.secret == secret)?;
        let mut connection = binds.remove(place).connection;
        connection.is_open().then_some(connection)
    }

    pub fn has(&self, dn: &str, password: &Password) -> bool {
        self.sweep();
        let secret = secret_of(dn, password);
        self.0.lock().iter().any(|bind| bind.secret == secret)
    }

    pub fn sweep(&self) {
        self.0.lock().retain(|bind| bind.at.elapsed() < KEPT_FOR);
    }
}
