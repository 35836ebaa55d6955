//! Our root session in Tinode. It opens when it is needed, and opens again after Tinode has closed it.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Duration;

use chatauth_identity::ServiceAccount;
use chatauth_identity::model::Uid;
use chatauth_tinode::{Connection, Error, Server};
use tokio::sync::Mutex;

use crate::target::Failure;

/// Tinode makes no such user.
const NOBODY: &str = "usrAQAAAAAAAAA";
const LOGIN_ADVICE: &str = "check that tinode.conf hands its logins to this chatauth, which must be running, and that \
                            any plugin's service_addr leads to tinode.plugin.listen";
pub(crate) const PLUGIN_NOT_CALLED: &str = "Tinode does not call the plugin, so its tokens outlast a sign-out; put the \
                                            \"plugins\" block that chatauth prints at its start into tinode.conf, and \
                                            restart Tinode";
const KEEP_ALIVE_EVERY: Duration = Duration::from_secs(1);

/// Where the secret for a login comes from.
pub(crate) enum Secrets {
    Of(Arc<ServiceAccount>),
    /// For `doctor`, which has it from the running service.
    One(String),
}

pub(crate) struct RootSession {
    server: Server,
    secrets: Secrets,
    connection: Mutex<Option<Connection>>,
    token_serial: Cell<Option<u16>>,
}

impl RootSession {
    pub fn new(server: Server, secrets: Secrets) -> Self {
        Self { server, secrets, connection: Mutex::new(None), token_serial: Cell::new(None) }
    }

    pub fn server(&self) -> &Server {
        &self.server
    }

    /// Tinode's `token.serial_num`, as of our last login.
    pub fn token_serial(&self) -> Option<u16> {
        self.token_serial.get()
    }

    /// `work` runs a second time if the session turns out to be closed. If we cannot log in, that is an outage.
    pub async fn with<T>(&self, work: impl AsyncFn(&mut Connection) -> Result<T, Error>) -> Result<T, Error> {
        let mut slot = self.connection.lock().await;
        loop {
            // It is put back only after a whole exchange, since the caller may be cut off.
            let (mut connection, is_fresh) = match slot.take() {
                Some(connection) => (connection, false),
                None => (Box::pin(self.log_in()).await?, true),
            };
            match work(&mut connection).await {
                Err(Error::Unavailable(_) | Error::Refused { code: 401, .. }) if !is_fresh => {}
                outcome @ Err(Error::Unavailable(_) | Error::Refused { code: 401, .. }) => return outcome,
                outcome => {
                    *slot = Some(connection);
                    return outcome;
                }
            }
        }
    }

    /// Only a Tinode that knows our own user is asked, since we could not log in to another.
    pub async fn knows(&self, uid: Uid) -> Result<bool, Error> {
        Ok(self.with(async |connection| connection.user(&format!("usr{uid}")).await).await?.is_some())
    }

    pub async fn ping(&self) -> Result<(), Failure> {
        Ok(self.with(async |connection| connection.user(NOBODY).await).await.map(drop)?)
    }

    pub async fn set_suspended(&self, uid: &str, is_suspended: bool) -> Result<(), Failure> {
        match self.with(async |connection| connection.set_suspended(&format!("usr{uid}"), is_suspended).await).await {
            Err(Error::Refused { code: 404, .. }) => Err(Failure::NoUser),
            outcome => Ok(outcome?),
        }
    }

    pub async fn check_plugin(&self) -> Result<(), Failure> {
        let is_called = self.with(Connection::calls_plugin).await?;
        is_called.then_some(()).ok_or_else(|| Failure::Refused(PLUGIN_NOT_CALLED.to_owned()))
    }

    /// Never returns.
    pub async fn keep_alive(&self) {
        loop {
            tokio::time::sleep(KEEP_ALIVE_EVERY).await;
            self.connection.lock().await.take_if(|connection| !connection.keep_alive());
        }
    }

    async fn log_in(&self) -> Result<Connection, Error> {
        let advised = |error: Error, advice| match error {
            Error::Unavailable(cause) => Error::Unavailable(format!("{cause}; {advice}")),
            refusal => Error::Unavailable(format!("{refusal}; {advice}")),
        };
        let connected = self.server.connect().await;
        let mut connection = connected.map_err(|error| advised(error, "check sync.tinode.url, api_key and ca_file"))?;
        let secret = match &self.secrets {
            Secrets::One(secret) => secret.clone(),
            Secrets::Of(account) => {
                let secret =
                    account.secret().await.map_err(|error| format!("cannot make a secret for our login: {error}"));
                secret.map_err(Error::Unavailable)?.expose().to_owned()
            }
        };
        let logged_in = connection.login(&secret).await.map_err(|error| match error {
            Error::Refused { code: 404, .. } => Error::Unavailable(
                "it does not know chatauth's own user, so its database is failing, or this is another Tinode or \
                 another database. Only if you meant to change either, run: chatauth account unlink 'chatauth#sync'"
                    .to_owned(),
            ),
            Error::Refused { code: 403, .. } => {
                Error::Unavailable("it has suspended chatauth's own user; let another root user resume it".to_owned())
            }
            error => advised(error, LOGIN_ADVICE),
        })?;
        if !logged_in.is_root {
            return Err(Error::Unavailable(
                "it made no root user for us; set allow_new_accounts in tinode.conf".to_owned(),
            ));
        }
        self.token_serial.set(logged_in.token_serial);
        let listed = connection.be_seen().await;
        listed.map(|()| connection).map_err(|error| advised(error, "chatauth's own user cannot work there"))
    }
}
