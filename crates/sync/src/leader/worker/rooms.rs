//! Makes, takes over and renames the rooms on one chat server, and follows their upgrades.

use std::time::{Duration, Instant};

use chatauth_identity::records::Stored;

use super::{Halt, Worker, unless_down};
use crate::context::fingerprint;
use crate::notes::Changed;
use crate::records::{ChatUser, Room};
use crate::report::{Action, Problem};
use crate::rooms::WantedRoom;
use crate::target::{Failure, Kind, Target};

/// After this long at the rooms, sign-outs get their turn.
const TURN: Duration = Duration::from_millis(250);

impl Worker {
    /// Returns false if it had to stop for something more urgent. The next call goes on there.
    pub(super) async fn open_rooms(&self, target: &mut dyn Target) -> Result<bool, Halt> {
        let (context, list, first) = (&self.engine.context, self.engine.rooms(), self.state.borrow().next_room);
        let (rooms, started) = (context.rooms(self.kind, &list).await?, Instant::now());
        for (index, (wanted, room)) in list.rooms.iter().zip(rooms).enumerate().skip(first) {
            self.state.borrow_mut().next_room = index;
            if self.queue.borrow().has_urgent() || started.elapsed() > TURN {
                return Ok(false);
            }
            self.state.borrow_mut().room_problems.remove(&index);
            if let Some(room) = &room
                && let Err(failure) = self.follow_upgrade(target, wanted, room).await?
            {
                self.note_room_failure(index, &failure).await?;
            } else if !wanted.is_gone()
                && room.is_none_or(|room| !room.is_as_wanted(self.kind, wanted))
                && let Err(failure) = self.open_room(target, wanted).await?
            {
                self.note_room_failure(index, &failure).await?;
            }
        }
        let rooms = context.room_ids(self.kind, &list).await?;
        let mut state = self.state.borrow_mut();
        (state.rooms, state.next_room) = (rooms, 0);
        Ok(true)
    }

    async fn follow_upgrade(
        &self,
        target: &mut dyn Target,
        wanted: &WantedRoom,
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
        records.commit(vec![records.put(&wanted.key(self.kind), &upgraded)?]).await?;
        self.note_change(None, (Action::Room, wanted.name.clone()));
        Ok(Ok(()))
    }

    async fn open_room(&self, target: &mut dyn Target, wanted: &WantedRoom) -> Result<Result<(), Failure>, Halt> {
        let (context, key) = (&self.engine.context, wanted.key(self.kind));
        let records = context.records();
        let stored = records.get::<Room>(&key).await?;
        let mut room = if let Some(room) = &stored.value {
            room.clone()
        } else {
            let former = self.former_room(wanted).await?;
            let marker = format!("{:016x}", fingerprint(format!("{key} {}", context.identity.now()).as_bytes()));
            let room = former.as_ref().and_then(|former| former.value.clone());
            let room =
                room.unwrap_or(Room { marker, id: None, name: wanted.name.clone(), taken_over: None, group: None });
            let moved = former.and_then(|former| records.remove(&former));
            records.commit(moved.into_iter().chain([records.replace(&stored, &room)?]).collect()).await?;
            room
        };
        if let Some(id) = room.to_take_over(self.kind, wanted) {
            match unless_down(target.take_over(id).await)? {
                Ok(()) => (room.id, room.taken_over) = (Some(id.to_owned()), Some(id.to_owned())),
                Err(Failure::NoRoom) => {
                    return Ok(Err(Failure::Refused(format!("there is no room {id} to take over"))));
                }
                Err(failure) => return Ok(Err(Failure::Refused(format!("cannot take over {id}: {failure}")))),
            }
        }
        room.group = wanted.found.as_ref().and_then(|found| found.id.clone());
        let id = match unless_down(target.open_room(&room.marker, &wanted.name, room.id.as_deref()).await)? {
            Ok(id) => id,
            Err(failure) => return Ok(Err(failure)),
        };
        records.commit(vec![records.put(&key, &Room { id: Some(id), name: wanted.name.clone(), ..room })?]).await?;
        self.note_change(None, (Action::Room, wanted.name.clone()));
        Ok(Ok(()))
    }

    /// The record of this room from before its groups changed. A room in the settings is known by its name. One under a
    /// subtree is known by its group's id, since another group there may have had the name.
    async fn former_room(&self, wanted: &WantedRoom) -> Result<Option<Stored<Room>>, Halt> {
        let (context, list, mut former) = (&self.engine.context, self.engine.rooms(), None);
        let is_in_use = |key: &str| list.rooms.iter().any(|room| !room.is_gone() && room.key(self.kind) == key);
        let each = |key: String, room: Room| {
            let is_same = match &wanted.found {
                Some(found) => found.id.is_some() && found.id == room.group,
                None => room.name == wanted.name && (room.group.is_none() || wanted.has_group_named(&room.name)),
            };
            if is_same && !is_in_use(&key) {
                former = Some(key);
            }
        };
        context.records().each(&format!("{}:", self.kind.name), each).await?;
        let Some(key) = former else { return Ok(None) };
        Ok(Some(context.records().get(&key).await?))
    }

    /// A room that was deleted in the chat server is made again by the next run.
    pub(super) async fn note_room_failure(&self, index: usize, failure: &Failure) -> Result<(), Halt> {
        let (records, list) = (self.engine.context.records(), self.engine.rooms());
        let room = &list.rooms[index];
        if *failure == Failure::NoRoom {
            let stored = records.get::<Room>(&room.key(self.kind)).await?;
            // Tinode may be wrong, and then the marker finds the room again.
            let change = match stored.value.clone().filter(|_| self.kind == Kind::TINODE) {
                Some(known) => Some(records.replace(&stored, &Room { id: None, taken_over: None, ..known })?),
                None => records.remove(&stored),
            };
            records.commit(change.into_iter().collect()).await?;
        }
        let problem = Problem::serious(self.kind.name, format!("{}: {failure}", room.name));
        self.state.borrow_mut().room_problems.insert(index, problem);
        Ok(())
    }
}
