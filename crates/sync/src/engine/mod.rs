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
use futures_util::future::join_all;

use crate::context::Context;
use crate::rooms::RoomList;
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
    rooms: RefCell<Rc<RoomList>>,
    /// By a directory's index: why the groups under its subtrees are not known.
    pub subtree_failures: RefCell<HashMap<usize, String>>,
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
        let directories = Directories::new(&settings, false)?;
        Ok(Self {
            rooms: Rc::new(RoomList::new(&context.settings.rooms, &directories)).into(),
            subtree_failures: RefCell::default(),
            directories,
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
        Source::all(&self.directories, &self.context.settings, &self.rooms())
    }

    pub fn rooms(&self) -> Rc<RoomList> {
        Rc::clone(&self.rooms.borrow())
    }

    /// Reads the groups under the subtrees of each directory that `is_due`.
    pub async fn refresh_rooms(&self, is_due: impl Fn(usize) -> bool) {
        let refresh = async |(index, directory)| match RoomList::search(directory, &self.context.settings.rooms).await {
            Ok(groups) => {
                self.rooms.replace_with(|rooms| Rc::new(rooms.with_found(index, groups, &self.directories)));
                self.subtree_failures.borrow_mut().remove(&index);
            }
            Err(cause) => drop(self.subtree_failures.borrow_mut().insert(index, cause)),
        };
        join_all(self.directories.iter().enumerate().filter(|(index, _)| is_due(*index)).map(refresh)).await;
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
