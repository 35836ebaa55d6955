//! The connections that live on sync's thread. Logins have their own, so they never wait behind a run.

mod lag;
mod photos;
mod source;

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use chatauth_identity::directory::Directories;
use chatauth_identity::model::AccountId;
use chatauth_identity::outgoing::TinodeServerSettings;
use chatauth_identity::time::Timestamp;

use crate::context::Context;
use crate::target::{ChatServer, Kind, Target};
use crate::targets::{HeldSessions, RootSession, Secrets, Tinode};
use photos::Photos;
pub(crate) use source::Source;

pub(crate) struct Engine {
    pub context: Arc<Context>,
    pub directories: Directories,
    pub photos: Photos,
    pub tinode: Option<Rc<RootSession>>,
    /// Root sessions on the other nodes of Tinode's cluster.
    pub nodes: Vec<Rc<RootSession>>,
    /// Counts the runs before which a directory may have changed.
    pub looks: Rc<Cell<u64>>,
    /// When each account was let back in. It is kept while a directory server that lags could still show them as gone.
    returns: RefCell<HashMap<AccountId, Timestamp>>,
}

impl Engine {
    /// Makes no connection.
    pub fn new(context: Arc<Context>) -> Result<Self, String> {
        let identity = &context.identity;
        let settings: Vec<_> = identity.directories().iter().map(|directory| directory.settings().clone()).collect();
        let server = context.settings.tinode.as_ref().map(TinodeServerSettings::server).transpose()?;
        let session = |server| Rc::new(RootSession::new(server, Secrets::Of(Arc::clone(&identity.service_account))));
        Ok(Self {
            directories: Directories::new(&settings, false)?,
            photos: Photos::new(settings.len()),
            tinode: server.map(session),
            nodes: context.settings.nodes()?.into_iter().map(session).collect(),
            looks: Rc::default(),
            returns: RefCell::default(),
            context,
        })
    }

    pub fn targets(&self) -> Result<Vec<ChatServer>, String> {
        let tinode = self.tinode.iter().map(|session| {
            (Kind::TINODE, Box::new(Tinode::new(&self.context, session, &self.nodes)) as Box<dyn Target>)
        });
        let held = self
            .context
            .holders
            .iter()
            .map(|(kind, holder)| (*kind, Box::new(HeldSessions::new(holder, &self.looks)) as _));
        Ok(tinode.chain(self.context.settings.targets_by_name()?).chain(held).collect())
    }

    pub fn token_serial(&self) -> Option<u16> {
        self.tinode.as_ref()?.token_serial()
    }

    pub fn sources(&self) -> Vec<Source<'_>> {
        Source::all(&self.directories, &self.context.settings.rooms)
    }

    /// Brings the photos' fingerprints up to date, in the background if that takes long.
    pub async fn refresh_photos(self: &Rc<Self>) {
        if self.context.kinds.iter().any(|kind| kind.keeps_state) && self.photos.begin() {
            let engine = Rc::clone(self);
            let refresh = tokio::task::spawn_local(async move {
                engine.photos.refresh(&engine.directories, engine.context.identity.now()).await;
            });
            let _ = tokio::time::timeout(photos::PATIENCE, refresh).await;
        }
    }
}
