//! One connection to one server, and the operations that we send over it.

use std::collections::HashSet;
use std::net::SocketAddr;
use std::panic::AssertUnwindSafe;

use chatauth_model::passwords::Password;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use ldap3::controls::RawControl;
use ldap3::exop::{PasswordModify, WhoAmI};
use ldap3::{
    Ldap, LdapConnAsync, LdapConnSettings, LdapError, LdapResult, Mod, ResultEntry, Scope, SearchOptions, StdStream,
};
use tokio::net::TcpStream;

use super::encryption::Encryption;
use super::entry::Entry;
use super::fault::Fault;
use super::settings::ServerUrl;
use super::verdict::PASSWORD_POLICY;

/// Asks for no attributes at all.
pub const NOTHING: &[&str] = &["1.1"];

/// What a search returned.
pub struct Listing {
    pub entries: Vec<Entry>,
    /// A size limit cut the list short.
    pub truncated: bool,
}

/// The socket is driven by whichever task is using it, not by a task of its own. That saves two
/// thread switches for each operation, and dropping a connection closes it at once.
pub struct Connection {
    ldap: Ldap,
    /// `None` once the connection has ended.
    driver: Option<BoxFuture<'static, ldap3::result::Result<()>>>,
    /// Kept until the first answer, since TLS 1.3 reports a refused client certificate only then.
    unproven: Option<Encryption>,
    pub peer: Option<SocketAddr>,
}

pub async fn look_up(url: &ServerUrl) -> Result<Vec<SocketAddr>, Fault> {
    let found = tokio::net::lookup_host((url.host().trim_matches(['[', ']']), url.port())).await;
    Ok(found.map_err(|error| Fault::Lookup(error.to_string()))?.collect())
}

pub async fn dial(address: SocketAddr) -> Result<std::net::TcpStream, Fault> {
    let connect = async {
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        stream.into_std()
    };
    connect.await.map_err(|error| Fault::Connect(error.to_string()))
}

impl Connection {
    /// Speaks LDAP over `stream`. With `tls` the connection is encrypted, or it fails.
    pub fn over<'a>(
        stream: std::net::TcpStream,
        url: &'a ServerUrl,
        tls: Option<&'a Encryption>,
    ) -> BoxFuture<'a, Result<Self, Fault>> {
        Box::pin(async move {
            let peer = stream.peer_addr().ok();
            let mut settings = LdapConnSettings::new().set_std_stream(StdStream::Tcp(stream));
            if let Some(tls) = tls {
                settings = settings.set_config(tls.config.clone()).set_starttls(!url.is_ldaps());
            }
            let opened = contain(LdapConnAsync::from_url_with_settings(settings, &url.0)).await?;
            let (socket, ldap) = opened.map_err(|error| match tls {
                Some(tls) => tls.explain_handshake(&error),
                None => error.into(),
            })?;
            Ok(Self { ldap, driver: Some(socket.drive().boxed()), unproven: tls.cloned(), peer })
        })
    }

    /// Notices a connection that the server closed while it lay idle.
    pub fn is_open(&mut self) -> bool {
        self.driver.take_if(|driver| AssertUnwindSafe(driver).catch_unwind().now_or_never().is_some());
        self.driver.is_some()
    }

    pub async fn exchange<'a, T, F>(&'a mut self, operation: impl FnOnce(&'a mut Ldap) -> F) -> Result<T, Fault>
    where
        F: Future<Output = Result<T, LdapError>>,
    {
        let closed = || Fault::Broken("the server closed it".to_owned());
        // Taken out meanwhile, so that an operation which is abandoned halfway closes the connection.
        let mut driver = self.driver.take().ok_or_else(closed)?;
        let answer = operation(&mut self.ldap);
        let outcome = contain(async {
            tokio::select! {
                biased;
                answer = answer => Ok(answer),
                ended = &mut driver => Err(ended),
            }
        });
        let outcome = match outcome.await? {
            Ok(answer) => {
                self.driver = answer.is_ok().then_some(driver);
                answer.map_err(Fault::from)
            }
            Err(ended) => Err(ended.map_or_else(Fault::from, |()| closed())),
        };
        match self.unproven.take() {
            Some(tls) => outcome.map_err(|fault| tls.explain_first_request(fault)),
            None => outcome,
        }
    }

    pub async fn bind(&mut self, dn: &str, password: &Password) -> Result<LdapResult, Fault> {
        self.exchange(|ldap| ldap.with_controls(password_policy()).simple_bind(dn, password.expose())).await
    }

    /// Checks that the server answers. A refusal counts as an answer.
    pub async fn ping(&mut self) -> Result<(), Fault> {
        self.exchange(|ldap| ldap.extended(WhoAmI)).await.map(drop)
    }

    /// The entry at `dn`, if it exists and matches `filter`.
    pub async fn read(
        &mut self,
        dn: &str,
        filter: &str,
        attributes: &[impl AsRef<str> + Send + Sync],
    ) -> Result<Option<Entry>, Fault> {
        let listing = self.search(dn, Scope::Base, filter, attributes, 1).await?;
        Ok(listing.and_then(|listing| listing.entries.into_iter().next()))
    }

    /// `None` if the server does not hold `base`. References are skipped, never followed.
    pub async fn search(
        &mut self,
        base: &str,
        scope: Scope,
        filter: &str,
        attributes: &[impl AsRef<str> + Send + Sync],
        limit: i32,
    ) -> Result<Option<Listing>, Fault> {
        self.send_search(base, scope, filter, attributes.iter().map(AsRef::as_ref).collect(), limit).await
    }

    fn send_search<'a>(
        &'a mut self,
        base: &'a str,
        scope: Scope,
        filter: &'a str,
        attributes: Vec<&'a str>,
        limit: i32,
    ) -> BoxFuture<'a, Result<Option<Listing>, Fault>> {
        Box::pin(async move {
            let options = SearchOptions::new().sizelimit(limit);
            // Not `Ldap::search`, which never frees a search's message id: a kept connection would grow for ever.
            let (entries, result) = self
                .exchange(|ldap| async move {
                    let mut stream =
                        ldap.with_search_options(options).streaming_search(base, scope, filter, attributes).await?;
                    let mut entries = Vec::new();
                    while let Some(item) = stream.next().await? {
                        entries.extend(Entry::parse(item));
                    }
                    Ok((entries, stream.finish().await))
                })
                .await?;
            match result.rc {
                code @ (0 | 4) => Ok(Some(Listing { entries, truncated: code == 4 })),
                // Referral, no such object.
                10 | 32 => Ok(None),
                _ => Err(Fault::of_result(&result, Fault::Search)),
            }
        })
    }

    /// All that the server sends, references included, and its result whatever that is.
    pub async fn search_with(
        &mut self,
        controls: Vec<RawControl>,
        (base, scope): (&str, Scope),
        filter: &str,
        attributes: &[impl AsRef<str> + Send + Sync],
    ) -> Result<(Vec<ResultEntry>, LdapResult), Fault> {
        self.exchange(|ldap| async move {
            let mut stream = ldap.with_controls(controls).streaming_search(base, scope, filter, attributes).await?;
            let mut items = Vec::new();
            while let Some(item) = stream.next().await? {
                items.push(item);
            }
            Ok((items, stream.finish().await))
        })
        .await
    }

    /// Removes these attributes, whether or not the entry has them.
    pub async fn clear(&mut self, dn: &str, attributes: &[&str]) -> Result<LdapResult, Fault> {
        let changes = attributes.iter().map(|name| Mod::Replace(*name, HashSet::new())).collect();
        self.exchange(|ldap| ldap.modify(dn, changes)).await
    }

    /// RFC 3062, which lets the server hash the password and apply its policy.
    pub async fn modify_password(
        &mut self,
        dn: &str,
        old: Option<&Password>,
        password: &Password,
    ) -> Result<LdapResult, Fault> {
        let request = PasswordModify {
            user_id: Some(dn),
            old_pass: old.map(Password::expose),
            new_pass: Some(password.expose()),
        };
        Ok(self.exchange(|ldap| ldap.with_controls(password_policy()).extended(request)).await?.1)
    }

    pub async fn replace_unicode_pwd(&mut self, dn: &str, password: &Password) -> Result<LdapResult, Fault> {
        self.exchange(|ldap| ldap.modify(dn, vec![Mod::Replace(b"unicodePwd".to_vec(), unicode_pwd(password))])).await
    }

    /// To AD this is the user's own change and not a reset, whoever sends it.
    pub async fn change_unicode_pwd(&mut self, dn: &str, old: &Password, new: &Password) -> Result<LdapResult, Fault> {
        let name = || b"unicodePwd".to_vec();
        let changes = vec![Mod::Delete(name(), unicode_pwd(old)), Mod::Add(name(), unicode_pwd(new))];
        self.exchange(|ldap| ldap.modify(dn, changes)).await
    }
}

/// AD takes a password as UTF-16 text in double quotes.
fn unicode_pwd(password: &Password) -> HashSet<Vec<u8>> {
    HashSet::from([format!("\"{}\"", password.expose()).encode_utf16().flat_map(u16::to_le_bytes).collect()])
}

fn password_policy() -> RawControl {
    RawControl { ctype: PASSWORD_POLICY.to_owned(), crit: false, val: None }
}

/// ldap3 panics on some replies that it cannot parse.
async fn contain<T>(work: impl Future<Output = T>) -> Result<T, Fault> {
    AssertUnwindSafe(work).catch_unwind().await.map_err(|_| Fault::Broken("the reply was not LDAP".to_owned()))
}
