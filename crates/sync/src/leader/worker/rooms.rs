//! Makes and renames the rooms on one chat server, and follows their upgrades.

use chatauth_identity::records::Stored;

use super::{Halt, Worker, unless_down};
use crate::context::{fingerprint, room_key};
use crate::notes::Changed;
use crate::records::{ChatUser, Room};
use crate::report::{Action, Problem};
use crate::settings::RoomSettings;
use crate::target::{Failure, Kind, Target};

impl Worker {
    /// Returns false if it had to stop for something more urgent.
    pub(super) async fn open_rooms(&self, target: &mut dyn Target) -> Result<bool, Halt> {
        let context = &self.engine.context;
        self.state.borrow_mut().room_problems.clear();
        for (index, (wanted, room)) in context.settings.rooms.iter().zip(context.rooms(self.kind).await?).enumerate() {
            if self.queue.borrow().has_urgent() {
                return Ok(false);
            }
            if let Some(room) = &room
                && let Err(failure) = self.follow_upgrade(target, wanted, room).await?
            {
                self.note_room_failure(index, &failure).await?;
            } else if room.is_none_or(|room| room.id.is_none() || room.name != wanted.name)
                && let Err(failure) = self.open_room(target, wanted).await?
            {
                self.note_room_failure(index, &failure).await?;
            }
        }
        let rooms = context.room_ids(self.kind).await?;
        self.state.borrow_mut().rooms = rooms;
        Ok(true)
    }

    async fn follow_upgrade(
        &self,
        target: &mut dyn Target,
        wanted: &RoomSettings,
        room: &Room,
    ) -> Result<Result<(), Failure>, Halt> {
        let (records, Some(old)) = (self.engine.context.records(), &room.id) else { return Ok(Ok(())) };
        let new = match unless_down(target.replacement_of(old).await)? {
            Ok(Some(new)) => new,
            outcome => return Ok(outcome.map(drop)),
        };
        let mut members = Vec::new();
        let each = |key, user: ChatUser| members.extend(user.rooms.contains_key(old).then_some(key));
        records.each(&ChatUser::key(self.kind, ""), each).await?;
        for key in members {
            let stored = records.get::<ChatUser>(&key).await?;
            let Some(mut user) = stored.value.clone() else { continue };
            // They may have been invited along, so the new room is theirs to lose, as well as to join.
            user.rooms.remove(old);
            user.rooms.insert(new.clone(), false);
            let changed = Changed { account: user.account, is_urgent: false };
            records.commit(vec![records.replace(&stored, &user)?, changed.put(records)?]).await?;
        }
        let upgraded = Room { id: Some(new), ..room.clone() };
        records.commit(vec![records.put(&room_key(self.kind, &wanted.group), &upgraded)?]).await?;
        self.note_change(None, (Action::Room, wanted.name.clone()));
        Ok(Ok(()))
    }

    async fn open_room(&self, target: &mut dyn Target, wanted: &RoomSettings) -> Result<Result<(), Failure>, Halt> {
        let (context, key) = (&self.engine.context, room_key(self.kind, &wanted.group));
        let records = context.records();
        let stored = records.get::<Room>(&key).await?;
        let room = if let Some(room) = &stored.value {
            room.clone()
        } else {
            let former = self.former_room(&wanted.name).await?;
            let marker = format!("{:016x}", fingerprint(format!("{key} {}", context.identity.now()).as_bytes()));
            let room = former.as_ref().and_then(|former| former.value.clone());
            let room = room.unwrap_or(Room { marker, id: None, name: wanted.name.clone() });
            let moved = former.and_then(|former| records.remove(&former));
            records.commit(moved.into_iter().chain([records.replace(&stored, &room)?]).collect()).await?;
            room
        };
        let id = match unless_down(target.open_room(&room.marker, &wanted.name, room.id.as_deref()).await)? {
            Ok(id) => id,
            Err(failure) => return Ok(Err(failure)),
        };
        records.commit(vec![records.put(&key, &Room { id: Some(id), name: wanted.name.clone(), ..room })?]).await?;
        self.note_change(None, (Action::Room, wanted.name.clone()));
        Ok(Ok(()))
    }

    /// The room of this name whose group is no longer in the settings, as after the group was renamed.
    async fn former_room(&self, name: &str) -> Result<Option<Stored<Room>>, Halt> {
        let (context, mut former) = (&self.engine.context, None);
        let keys: Vec<String> = context.settings.rooms.iter().map(|room| room_key(self.kind, &room.group)).collect();
        let each = |key, room: Room| {
            if room.name == name && !keys.contains(&key) {
                former = Some(key);
            }
        };
        context.records().each(&format!("{}:", self.kind.name), each).await?;
        let Some(key) = former else { return Ok(None) };
        Ok(Some(context.records().get(&key).await?))
    }

    /// A room that was deleted in the chat server is made again by the next run.
    pub(super) async fn note_room_failure(&self, index: usize, failure: &Failure) -> Result<(), Halt> {
        let (records, room) = (self.engine.context.records(), &self.engine.context.settings.rooms[index]);
        if *failure == Failure::NoRoom {
            let stored = records.get::<Room>(&room_key(self.kind, &room.group)).await?;
            // Tinode may be wrong, and then the marker finds the room again.
            let change = match stored.value.clone().filter(|_| self.kind == Kind::TINODE) {
                Some(known) => Some(records.replace(&stored, &Room { id: None, ..known })?),
                None => records.remove(&stored),
            };
            records.commit(change.into_iter().collect()).await?;
        }
        let problem = Problem::minor(self.kind.name, format!("{}: {failure}", room.name));
        self.state.borrow_mut().room_problems.insert(index, problem);
        Ok(())
    }
}
