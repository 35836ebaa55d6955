//! The chatauth that a real chat server asks, and the checks that hold behind every XMPP server.

use std::net::SocketAddr;

use serde_json::{Value, json};

use crate::support::consumer::Consumer;
use crate::support::server::Server;
use crate::support::site::Site;
use crate::support::tinode::{Router, Tinode, uid};
use crate::support::xmpp::Session;

/// A password as its owner types it, and what `SASLprep` makes of it.
pub const SPELLINGS: [(&str, &str); 6] = [
    ("no\u{a0}break space", "no break space"),
    ("a \u{fb01}ne ligature", "a fine ligature"),
    ("ｆｕｌｌ-width-１２", "full-width-12"),
    ("soft\u{ad}hyphen", "softhyphen"),
    ("zero\u{200b}width", "zero width"),
    ("joined-👩\u{200d}💻", "joined-👩💻"),
];

pub struct Service {
    pub server: Server,
    pub site: Site,
    pub caller: Consumer,
}

impl Service {
    /// It requires a caller's key, and has the local account `dave` with the password `dave1234`.
    pub async fn start(settings: Value) -> Self {
        let site = Site::new().with(settings).with(json!({"local_accounts": true, "require_caller": true}));
        let caller = Consumer::create(&site, "peer", "chat").await;
        site.add_account("dave", "dave1234").await;
        Self { server: site.start().await, site, caller }
    }

    pub fn tinode(&self) -> Tinode {
        Tinode::new(self.server.http().authorized(&self.caller.basic()), Router::Separate)
    }

    pub async fn suspend(&self, login: &str) {
        self.site.run(&["account", "suspend", login]).await.success();
    }

    /// Some clients apply `SASLprep` themselves, so either spelling may reach the XMPP server.
    pub async fn check_every_spelling_logs_in(&self, xmpp: SocketAddr) {
        let mut refused = Vec::new();
        for (number, (typed, prepared)) in SPELLINGS.into_iter().enumerate() {
            let (by_tinode, by_command) = (format!("tinode{number}"), format!("command{number}"));
            self.tinode().sign_up(&uid(number), &format!("{by_tinode}:{typed}")).await;
            self.site.add_account(&by_command, typed).await;
            for user in [by_tinode, by_command] {
                for password in [typed, prepared] {
                    if Session::log_in(xmpp, &user, password).await.is_err() {
                        refused.push((user.clone(), password));
                    }
                }
                assert!(Session::log_in(xmpp, &user, &format!("{typed}!")).await.is_err(), "{user}");
            }
        }
        assert_eq!(refused, []);
    }

    /// Gives the session that `dave` still has.
    pub async fn check_a_suspension_stops_only_new_logins(&self, xmpp: SocketAddr) -> Session {
        let mut session = Session::log_in(xmpp, "dave", "dave1234").await.unwrap();
        self.suspend("dave").await;
        assert!(Session::log_in(xmpp, "dave", "dave1234").await.is_err());
        assert!(session.is_open().await);
        session
    }

    pub async fn check_an_outage_looks_like_a_wrong_password(self, xmpp: SocketAddr) {
        self.site.add_account("olga", "olga1234").await;
        Session::log_in(xmpp, "olga", "olga1234").await.unwrap();
        let wrong = Session::log_in(xmpp, "olga", "olga1235").await.unwrap_err();
        self.server.stop().await;
        assert_eq!(Session::log_in(xmpp, "olga", "olga1234").await.unwrap_err(), wrong);
    }
}
